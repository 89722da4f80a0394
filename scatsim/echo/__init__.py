"""Patches to raw echoes, equation (A4)."""
