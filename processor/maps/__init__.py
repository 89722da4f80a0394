"""Cells to multilooked maps."""
