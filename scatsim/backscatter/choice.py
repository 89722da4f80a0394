"""Which wind model a scene or a retrieval uses."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from scatsim.backscatter.wind_models import BANDS_HZ, WindModel, built_in_model, read_knmi_table
from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion


@dataclass(frozen=True)
class ModelChoice:
    """A built-in model's name, or the paths of KNMI tables. With neither, the band's model."""

    name: str | None = None
    table_vv: str | None = None
    table_hh: str | None = None

    def __post_init__(self) -> None:
        if self.name and self.tables:
            raise InputError("model: give either a model, or table_vv and table_hh; remove one")
        if self.name and self.name not in BANDS_HZ:
            raise InputError(
                f"model: {self.name!r} is unknown; {suggestion(self.name, [*BANDS_HZ])}"
            )

    @property
    def tables(self) -> dict[str, Path]:
        paths = {"VV": self.table_vv, "HH": self.table_hh}
        return {polarization: Path(path) for polarization, path in paths.items() if path}

    def model(self, polarization: str, frequency_hz: float) -> WindModel:
        if tables := self.tables:
            if polarization not in tables:
                key = f"table_{polarization.lower()}"
                raise InputError(f"{key}: is missing, and a beam is {polarization}; add it")
            return _table(tables[polarization])
        fitting = (name for name, (low, high) in BANDS_HZ.items() if low <= frequency_hz <= high)
        if (name := self.name or next(fitting, None)) is None:
            known = ", ".join(f'"{name}" ({_band(name)})' for name in BANDS_HZ)
            raise InputError(
                f"model: no built-in wind model is for {frequency_hz / 1e9:g} GHz; give table_vv "
                f"or table_hh, or set model regardless to one of {known}"
            )
        return built_in_model(name, polarization)

    def band_doubt(self, polarization: str, frequency_hz: float) -> str | None:
        """A warning, if the choice may be for another band. A table is taken to be for Ku."""
        band = self.name or "nscat-4ds"
        if not (self.name or self.tables) or BANDS_HZ[band][0] <= frequency_hz <= BANDS_HZ[band][1]:
            return None
        return (
            f"{self.model(polarization, frequency_hz).name} is taken to be for {_band(band)}, and "
            f"the instrument is at {frequency_hz / 1e9:g} GHz"
        )


def _band(name: str) -> str:
    low_hz, high_hz = BANDS_HZ[name]
    return f"{low_hz / 1e9:g} to {high_hz / 1e9:g} GHz"


def _table(path: Path) -> WindModel:
    """Each process reads a table once, and again whenever its file changes."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return _read(path, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=4)
def _read(path: Path, *stamp: int) -> WindModel:
    return read_knmi_table(path)
