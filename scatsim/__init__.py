"""Simulate and process the raw echoes of a conically scanning scatterometer.

Only the names in ``__all__`` are public, and each loads on first use. This module is the front
door, and the only one in this package that reaches up to ``pipelines``.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import scatsim.files  # noqa: F401  (It must come before anything loads HDF5.)
from scatsim.version import VERSION as __version__

if TYPE_CHECKING:
    from pipelines import (
        Simulation,
        assess,
        batch,
        cell_response,
        compare,
        coverage,
        design,
        export_geotiff,
        export_osi_saf,
        form_cells,
        multilook,
        passes,
        process,
        ptrf,
        range_compress,
        reconstruct,
        retrieve_currents,
        retrieve_winds,
        side_by_side,
        simulate,
        sweep,
        synthesize,
    )
    from scatsim.exceptions import InputError, ScatsimWarning
    from scatsim.instrument.load import load_instrument
    from scatsim.instrument.model import Instrument
    from scatsim.scene.load import load_scene
    from scatsim.scene.model import Scene

__all__ = [
    "InputError",
    "Instrument",
    "ScatsimWarning",
    "Scene",
    "Simulation",
    "__version__",
    "assess",
    "batch",
    "cell_response",
    "compare",
    "coverage",
    "design",
    "export_geotiff",
    "export_osi_saf",
    "form_cells",
    "load_instrument",
    "load_scene",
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

_OWN = {
    "Instrument": "instrument.model",
    "load_instrument": "instrument.load",
    "Scene": "scene.model",
    "load_scene": "scene.load",
    "InputError": "exceptions",
    "ScatsimWarning": "exceptions",
}


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


def _check_not_hidden() -> None:
    """scatsim's other two packages have names that a user's project may well use."""
    home = Path(__file__).resolve().parents[1]
    for name in ("pipelines", "processor"):
        spec = find_spec(name)
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if found and Path(found).resolve() != home / name / "__init__.py":
            raise ImportError(
                f"{found} hides scatsim's own package {name!r}; rename yours, or take its folder "
                "off the import path",
                name=name,
            )


def _command_line() -> None:
    try:
        _check_not_hidden()
    except ImportError as error:
        raise SystemExit(f"error: {error}") from None
    import_module("pipelines.cli").main()


if not TYPE_CHECKING:  # Type checkers would take any misspelt name for one of these.

    def __getattr__(name: str) -> Any:
        if name in _OWN:
            return getattr(import_module(f"{__name__}.{_OWN[name]}"), name)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        _check_not_hidden()
        return getattr(import_module("pipelines"), name)
