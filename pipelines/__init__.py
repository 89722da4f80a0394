"""What joins the stages. Only the names in ``__all__`` are public, and each loads on first use."""

from importlib import import_module
from typing import Any

_MODULES = {
    "simulate": "verbs.simulation",
    "Simulation": "verbs.simulation",
    "synthesize": "verbs.stages",
    "process": "verbs.processing",
    "batch": "batches.driver",
    "compare": "comparison.metrics",
    "export_geotiff": "report.geotiff",
    "side_by_side": "verbs.side_by_side",
    "design": "verbs.sizing",
    "ptrf": "verbs.sizing",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
