"""The world and the radar. Only the names in ``__all__`` are public; each loads on first use."""

from importlib import import_module
from typing import Any

from scatsim.version import VERSION as __version__

_MODULES = {
    "Instrument": "instrument.model",
    "load_instrument": "instrument.load",
    "Scene": "scene.model",
    "load_scene": "scene.load",
    "InputError": "exceptions",
    "ScatsimWarning": "exceptions",
}

__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
