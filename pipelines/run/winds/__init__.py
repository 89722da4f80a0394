"""Winds from a map or from measured views, tile by tile."""
