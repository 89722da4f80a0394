"""One run: its plan, its chain, its tiles and its truth."""
