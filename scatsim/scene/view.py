"""The view lives in ``scatsim.geometry.view``."""

from scatsim.geometry.view import View

__all__ = ["View"]
