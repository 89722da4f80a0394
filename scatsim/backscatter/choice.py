"""Which wind model a scene or a retrieval uses."""

import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import InstanceOf, PlainSerializer, PlainValidator

from scatsim.backscatter.user_models import UserWindModel as UserWindModel
from scatsim.backscatter.user_models import read_table, tabulate_array, tabulate_function
from scatsim.backscatter.wind_models import BANDS_HZ, WindModel, built_in_model, read_knmi_table
from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion

_KA_BAND_HZ = 26.5e9, 40e9
_LENT_TO_KA_BAND = "nscat-4ds"


def is_model_file(given: object) -> bool:
    """Whether a model is given as the path of a table, and not by name or in memory."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    path = Path(given.strip())
    like_a_path = len(path.parts) > 1 or path.suffix.lower().startswith((".nc", ".cdf", ".h5"))
    return str(path).lower() not in BANDS_HZ and (like_a_path or os.path.isfile(path))  # noqa: PTH113


def resolve_wind_model(given: Any, key: str = "wind_model") -> str | UserWindModel:
    """Check a wind model in any of the forms that a user may give it.

    Parameters
    ----------
    given : str, Path, DataArray, Dataset or callable
        A built-in model's name, a table with the dimensions ``speed_m_s``,
        ``relative_direction_deg``, ``incidence_deg`` and ``polarization``, the netCDF file of
        such a table, or a function of those four that gives linear σ⁰.
    key : str
        The name of the argument or setting, with which messages begin.

    Returns
    -------
    str or UserWindModel
        A built-in model's name in lower case, or else the tabulated model. Either may be
        resolved again.
    """
    try:
        return _resolve(given)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _resolve(given: Any) -> str | UserWindModel:
    if isinstance(given, UserWindModel):
        return given
    if is_model_file(given):
        return read_table(Path(given).expanduser().absolute())
    if isinstance(given, str):
        if (name := given.strip().lower()) not in BANDS_HZ:
            hint = suggestion(name, [*BANDS_HZ])
            raise InputError(f"{given!r} is unknown, and is no netCDF file; {hint}")
        return name
    if hasattr(given, "coords"):
        return tabulate_array(given)
    if callable(given):
        return tabulate_function(given)
    raise InputError(
        f"needs a name, a netCDF file, a DataArray or a function, not {type(given).__name__}"
    )


def _serialize(model: str | UserWindModel, info: Any) -> Any:
    return repr(model) if info.mode == "json" and not isinstance(model, str) else model


# The type of a setting that holds a wind model.
WindModelField = Annotated[
    Literal["nscat-4ds", "nscat-1", "cmod5n", "aquarius"] | str | InstanceOf[UserWindModel],
    PlainValidator(_resolve),
    PlainSerializer(_serialize),
]


@dataclass(frozen=True)
class ModelChoice:
    """What ``resolve_wind_model`` gave, or the paths of KNMI tables, or else the band's model."""

    name: str | UserWindModel | None = None
    table_vv: str | None = None
    table_hh: str | None = None

    def __post_init__(self) -> None:
        if self.name and self.tables:
            raise InputError("model: give either a model, or table_vv and table_hh; remove one")
        if self.name:
            object.__setattr__(self, "name", resolve_wind_model(self.name, "model"))

    @property
    def tables(self) -> dict[str, Path]:
        """The KNMI tables, by polarisation."""
        paths = {"VV": self.table_vv, "HH": self.table_hh}
        return {polarization: Path(path) for polarization, path in paths.items() if path}

    @property
    def files(self) -> list[Path]:
        """Every file that the model comes from."""
        own = self.name.path if isinstance(self.name, UserWindModel) else None
        return [own] if own else list(self.tables.values())

    def model(self, polarization: str, frequency_hz: float) -> WindModel:
        """The table for one beam."""
        if isinstance(self.name, UserWindModel):
            return self.name.table(polarization)
        if tables := self.tables:
            if polarization not in tables:
                key = f"table_{polarization.lower()}"
                raise InputError(f"{key}: is missing, and a beam is {polarization}; add it")
            return _knmi_table(tables[polarization])
        fitting = (name for name, (low, high) in BANDS_HZ.items() if low <= frequency_hz <= high)
        if self.borrowing_note(frequency_hz):
            return built_in_model(_LENT_TO_KA_BAND, polarization)
        if (name := self.name or next(fitting, None)) is None:
            known = ", ".join(f'"{name}" ({_band(name)})' for name in BANDS_HZ)
            raise InputError(
                f"model: no built-in wind model is for {frequency_hz / 1e9:g} GHz; give a netCDF "
                f"table or a function as the model, or set model regardless to one of {known}"
            )
        return built_in_model(name, polarization)

    def borrowing_note(self, frequency_hz: float) -> str | None:
        """What a run's summary must say if, for want of any other, Ka band has the Ku model."""
        if self.name or self.tables or not _KA_BAND_HZ[0] <= frequency_hz <= _KA_BAND_HZ[1]:
            return None
        return (
            f"No Ka-band wind model is built in, so σ⁰ at {frequency_hz / 1e9:g} GHz is borrowed "
            "from the Ku-band NSCAT-4DS; a wind layer's model takes one of your own."
        )

    def band_warning(self, polarization: str, frequency_hz: float) -> str | None:
        """A warning if the model was made for another band.

        A KNMI table is taken to be for Ku band, and a user's own model to be for the instrument's.
        """
        if isinstance(self.name, UserWindModel) or not (self.name or self.tables):
            return None
        band = self.name or "nscat-4ds"
        if BANDS_HZ[band][0] <= frequency_hz <= BANDS_HZ[band][1]:
            return None
        return (
            f"{self.model(polarization, frequency_hz).name} is taken to be for {_band(band)}, and "
            f"the instrument is at {frequency_hz / 1e9:g} GHz"
        )


def _band(name: str) -> str:
    low_hz, high_hz = BANDS_HZ[name]
    return f"{low_hz / 1e9:g} to {high_hz / 1e9:g} GHz"


def _knmi_table(path: Path) -> WindModel:
    """Each process reads a table once, and again whenever its file changes."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return _read_once(path, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=4)
def _read_once(path: Path, *file_stamp: int) -> WindModel:
    return read_knmi_table(path)
