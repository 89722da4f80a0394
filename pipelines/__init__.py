"""What joins the stages. Only the names in ``__all__`` are public, and each loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scatsim import _check_not_hidden

if TYPE_CHECKING:
    from pipelines.api.assessment import assess
    from pipelines.api.chain import cell_response, form_cells, multilook, range_compress
    from pipelines.api.currents import retrieve_currents
    from pipelines.api.echoes import process, synthesize
    from pipelines.api.images import reconstruct
    from pipelines.api.missions import coverage, passes
    from pipelines.api.simulation import Simulation, side_by_side, simulate
    from pipelines.api.sizing import design, ptrf
    from pipelines.api.sweeping import sweep
    from pipelines.api.winds import retrieve_winds
    from pipelines.batches.driver import batch
    from pipelines.comparison.metrics import compare
    from pipelines.report.geotiff import export_geotiff
    from pipelines.report.osi_saf import export_osi_saf

__all__ = [
    "Simulation",
    "assess",
    "batch",
    "cell_response",
    "compare",
    "coverage",
    "design",
    "export_geotiff",
    "export_osi_saf",
    "form_cells",
    "multilook",
    "passes",
    "process",
    "ptrf",
    "range_compress",
    "reconstruct",
    "retrieve_currents",
    "retrieve_winds",
    "side_by_side",
    "simulate",
    "sweep",
    "synthesize",
]

_MODULES = {
    "Simulation": "api.simulation",
    "assess": "api.assessment",
    "batch": "batches.driver",
    "cell_response": "api.chain",
    "compare": "comparison.metrics",
    "coverage": "api.missions",
    "design": "api.sizing",
    "export_geotiff": "report.geotiff",
    "export_osi_saf": "report.osi_saf",
    "form_cells": "api.chain",
    "multilook": "api.chain",
    "passes": "api.missions",
    "process": "api.echoes",
    "ptrf": "api.sizing",
    "range_compress": "api.chain",
    "retrieve_currents": "api.currents",
    "reconstruct": "api.images",
    "retrieve_winds": "api.winds",
    "side_by_side": "api.simulation",
    "simulate": "api.simulation",
    "sweep": "api.sweeping",
    "synthesize": "api.echoes",
}


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


if not TYPE_CHECKING:  # Type checkers would take any misspelt name for one of these.

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        _check_not_hidden()
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
