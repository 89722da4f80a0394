"""Judging a map against the truth. docs/how-to/comparison.md defines every figure."""
