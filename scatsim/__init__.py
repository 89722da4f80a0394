"""The world and the radar. Only the names in ``__all__`` are public."""

from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.problems import InputError, ScatsimWarning
from scatsim.version import VERSION as __version__

__all__ = ["InputError", "Instrument", "ScatsimWarning", "__version__", "load_instrument"]
