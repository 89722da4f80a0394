"""The built-in scene files, and the scripts that make their rasters."""
