"""The manual, with the code that builds it and runs its examples."""
