"""What joins the stages. Only the names in ``__all__`` are public, and each loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scatsim import _check_not_hidden

if TYPE_CHECKING:
    from pipelines.batches.driver import batch
    from pipelines.comparison.metrics import compare
    from pipelines.report.geotiff import export_geotiff
    from pipelines.verbs.processing import process
    from pipelines.verbs.result import Simulation
    from pipelines.verbs.side_by_side import side_by_side
    from pipelines.verbs.simulation import simulate
    from pipelines.verbs.sizing import design, ptrf
    from pipelines.verbs.stages import synthesize
    from pipelines.verbs.sweeping import sweep
    from pipelines.verbs.winds import retrieve_winds

__all__ = [
    "Simulation",
    "batch",
    "compare",
    "design",
    "export_geotiff",
    "process",
    "ptrf",
    "retrieve_winds",
    "side_by_side",
    "simulate",
    "sweep",
    "synthesize",
]

_MODULES = {
    "Simulation": "verbs.result",
    "batch": "batches.driver",
    "compare": "comparison.metrics",
    "design": "verbs.sizing",
    "export_geotiff": "report.geotiff",
    "process": "verbs.processing",
    "ptrf": "verbs.sizing",
    "retrieve_winds": "verbs.winds",
    "side_by_side": "verbs.side_by_side",
    "simulate": "verbs.simulation",
    "sweep": "verbs.sweeping",
    "synthesize": "verbs.stages",
}


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


if not TYPE_CHECKING:  # Type checkers would take any misspelt name for one of these.

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        _check_not_hidden()
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
