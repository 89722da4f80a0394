"""Any field from a file or an array: where it lies, what it is, and its values."""
