"""What joins the stages. Only the names in ``__all__`` are public, and each loads on first use."""

from importlib import import_module
from typing import Any

_MODULES = {
    "simulate": "simulation",
    "Simulation": "simulation",
    "synthesize": "stages",
    "process": "stages",
    "batch": "batches.driver",
    "compare": "comparison.metrics",
    "export_geotiff": "geotiff",
    "side_by_side": "several",
    "design": "sizing",
    "ptrf": "sizing",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
