"""What the sea and the air do to a radar wave."""
