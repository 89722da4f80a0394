"""Checks of scatsim against its paper. A development package: it is not in the wheel."""
