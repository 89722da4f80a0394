"""What the radar looks at."""
