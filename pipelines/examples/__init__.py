"""Batch files that can be run by name."""

from pathlib import Path

EXAMPLES = Path(__file__).parent
