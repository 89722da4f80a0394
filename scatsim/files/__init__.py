"""Whole-file writes, netCDF and settings files."""
