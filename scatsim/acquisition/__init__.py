"""When and where the radar looks, and the raw format."""
