"""Judging a map against the truth. docs/comparison.md defines every figure."""
