"""A user's own wind model, from a function or a labelled table, on the built-in models' nodes."""

import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scatsim.backscatter.wind_models import (
    DIRECTIONS_DEG,
    SPEED_STEP_M_S,
    WindModel,
    table_speeds_m_s,
)
from scatsim.exceptions import InputError
from scatsim.files.inputs import note_input, source_files

if TYPE_CHECKING:
    import xarray as xr

# The four arguments of a model, each with the other spellings of its dimension in a table.
_AXES = {
    "speed_m_s": "(wind)?speed(ms)?|wspd|u10",
    "relative_direction_deg": "(rel(ative)?)?(wind)?(dir(ection)?|azimuth)(deg)?|phi",
    "incidence_deg": "inc(idence)?(angle)?(deg)?|theta",
    "polarization": "pol(ari[sz]ation)?",
}
_SIGNATURE = f"model({', '.join(_AXES)})"
_POLARIZATIONS = ("VV", "HH")
_FUNCTION_INCIDENCES_DEG = np.arange(5.0, 86)
_FUNCTION_TOP_M_S = 50
_FASTEST_M_S = 150
_MOST_ASYMMETRY = 0.01
# The factor to m/s or to degrees, for a coordinate's units in lower case without punctuation.
_SPEED_UNITS = {"|ms1?|met(er|re)s?(per)?s(ec(ond)?)?1?": 1.0, "kts?|knots?": 1852 / 3600}
_ANGLE_UNITS = {"|deg(rees?)?": 1.0, "rad(ians?)?": 180 / np.pi}


class UserWindModel:
    """A user's model as plain tables, which travel to the workers with the settings.

    Two models are equal when their tables are, so ``digest`` identifies a version of a function.
    """

    def __init__(
        self, name: str, tables: dict[str, WindModel | str], path: Path | None = None
    ) -> None:
        """``tables`` has, for each polarisation, its table or the reason that there is none."""
        self.name, self.path, self._tables = name, path, tables
        total = hashlib.sha256()
        for polarization, model in sorted(tables.items()):
            if isinstance(model, WindModel):
                total.update(repr((polarization, model.least_speed_m_s)).encode())
                total.update(model.incidence_deg.tobytes() + model.table.tobytes())
        self.digest = total.hexdigest()

    def table(self, polarization: str) -> WindModel:
        """The table for a beam's polarisation."""
        found = self._tables.get(polarization, "it is not among the model's polarisations")
        if isinstance(found, str):
            raise InputError(
                f"model: a beam is {polarization}, and {self.name} has no σ⁰ for that: {found}"
            )
        return found

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{self.name}, sha256 {self.digest}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserWindModel) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self.digest)


def tabulate_function(function: Callable[..., Any]) -> UserWindModel:
    """Tabulate ``function(speed_m_s, relative_direction_deg, incidence_deg, polarization)``.

    It is called once for each incidence and polarisation, with three flat arrays of one length.
    Where it raises an exception, or gives NaN or a negative σ⁰, it is taken not to hold. If it
    holds nowhere, its own exception is passed on.
    """
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    try:
        inspect.signature(function).bind(*_AXES)
    except TypeError:
        raise InputError(f"{name} must take four arguments, as in {_SIGNATURE}") from None
    except ValueError:  # A compiled function may have no signature to read.
        pass
    speeds_m_s = table_speeds_m_s(_FUNCTION_TOP_M_S)
    tables: dict[str, WindModel | str] = {}
    failures: list[Exception] = []
    for polarization in _POLARIZATIONS:
        values, failure = _evaluate(function, name, speeds_m_s, polarization)
        nodes = _FUNCTION_INCIDENCES_DEG, DIRECTIONS_DEG, speeds_m_s
        tables[polarization] = _on_standard_nodes(name, values, *nodes)
        if failure and isinstance(tables[polarization], str):
            tables[polarization] = f"it raises {failure!r}"
            failures.append(failure)
    if len(failures) == len(_POLARIZATIONS):
        raise failures[0]
    return _assembled(name, tables)


def _evaluate(
    function: Callable[..., Any], name: str, speeds_m_s: np.ndarray, polarization: str
) -> tuple[np.ndarray, Exception | None]:
    """σ⁰ (incidence, direction, speed), NaN where the function raised, and its last exception."""
    speed, direction = (each.ravel() for each in np.meshgrid(speeds_m_s, DIRECTIONS_DEG))
    values, failure = np.full((_FUNCTION_INCIDENCES_DEG.size, speed.size), np.nan), None
    for plane, incidence_deg in zip(values, _FUNCTION_INCIDENCES_DEG, strict=True):
        incidence = np.full(speed.size, incidence_deg)
        try:
            with np.errstate(all="ignore"):
                result = function(speed.copy(), direction.copy(), incidence, polarization)
        except Exception as error:
            failure = error
            continue
        result = np.ma.asarray(result)
        if result.shape != speed.shape or result.dtype.kind not in "fiu":
            raise InputError(
                f"{name} returned {result.dtype} values of the shape {result.shape} for arguments "
                f"of the shape {speed.shape}; return one real, linear σ⁰ for each element"
            )
        plane[:] = np.ma.filled(result.astype(float), np.nan)
    return values.reshape(-1, DIRECTIONS_DEG.size, speeds_m_s.size), failure


def read_table(path: Path) -> UserWindModel:
    """Read a netCDF file that holds a table with the four dimensions of a model."""
    from scatsim.files.netcdf import open_netcdf

    with open_netcdf(path) as dataset:
        try:
            table = _only_table(dataset, path.name).load()
        except (OSError, RuntimeError) as error:
            raise InputError(f"{path}: is damaged ({error}); copy or write it again") from None
    return _from_table(table, path.name, path)


def tabulate_array(given: "xr.DataArray | xr.Dataset") -> UserWindModel:
    """Convert a table in memory that has the four dimensions of a model."""
    files = [note_input(path) for path in sorted(source_files(given))]
    table = _only_table(given, "the Dataset") if hasattr(given, "data_vars") else given
    name = "a table" if table.name is None else f"the table {table.name}"
    return _from_table(table.compute(), name, files[0] if files else None)


def _only_table(dataset: Any, name: str) -> "xr.DataArray":
    tables = [each for each in dataset.data_vars.values() if each.ndim >= 3]
    if len(tables) > 1 and "sigma0" in dataset.data_vars:
        return dataset["sigma0"]
    if len(tables) != 1:
        raise InputError(
            f"{name} must have one variable with the dimensions {', '.join(_AXES)}, or else call "
            f"it sigma0; it has {', '.join(map(str, dataset.data_vars)) or 'no variable'}"
        )
    return tables[0]


def _from_table(table: Any, name: str, path: Path | None) -> UserWindModel:
    table = _with_standard_axes(table, name)
    speed_m_s = _coordinate(table, "speed_m_s", _SPEED_UNITS, name)
    direction_deg = _coordinate(table, "relative_direction_deg", _ANGLE_UNITS, name)
    incidence_deg = _coordinate(table, "incidence_deg", _ANGLE_UNITS, name)
    if speed_m_s[0] < 0 or speed_m_s[-1] < 1 or speed_m_s[-1] > _FASTEST_M_S:
        raise InputError(f"{name}: speed_m_s must span winds between 0 and {_FASTEST_M_S} m/s")
    if incidence_deg[0] < 0 or not np.pi / 2 < incidence_deg[-1] <= 90:
        raise InputError(f"{name}: incidence_deg must be in degrees, between 0 and 90")
    values = table.to_numpy().astype(float)
    if _letters(table.attrs.get("units", "")).startswith(("db", "decibel")):
        values = 10 ** (values / 10)
    values, direction_deg = _fold_directions(values, direction_deg, name)
    tables: dict[str, WindModel | str] = {}
    for label, own in zip(table["polarization"].to_numpy().tolist(), values, strict=True):
        text = (label.decode() if isinstance(label, bytes) else str(label)).strip().upper()
        polarization = 2 * text if text in ("V", "H") else text
        if polarization in _POLARIZATIONS:
            nodes = incidence_deg, direction_deg, speed_m_s
            tables[polarization] = _on_standard_nodes(name, own, *nodes)
    if not tables:
        raise InputError(f'{name}: its coordinate polarization must hold "VV" or "HH"')
    return _assembled(name, tables, path)


def _letters(text: object) -> str:
    return re.sub(r"[\W_]", "", str(text).lower()).replace("¹", "1")


def _with_standard_axes(table: Any, name: str) -> Any:
    """The table as (polarization, incidence, direction, speed), each axis in rising order."""
    for axis, spellings in _AXES.items():
        found = [each for each in table.coords if re.fullmatch(spellings, _letters(each))]
        if len(found) != 1 or table[found[0]].ndim > 1:
            raise InputError(
                f"{name} needs the dimensions {', '.join(_AXES)}, each with its coordinate; "
                f"it has no one coordinate for {axis}"
            )
        table = table.rename({found[0]: axis}) if found[0] != axis else table
        if table[axis].ndim == 0:
            table = table.expand_dims(axis)
        elif table[axis].dims != (axis,):
            table = table.swap_dims({table[axis].dims[0]: axis})
    others = [each for each in table.dims if each not in _AXES]
    if any(table.sizes[each] > 1 for each in others) or table.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers, on no dimensions but {', '.join(_AXES)}")
    return table.squeeze(others).sortby(list(_AXES)).transpose(*reversed(_AXES))


def _coordinate(table: Any, axis: str, scales: dict[str, float], name: str) -> np.ndarray:
    """An axis's nodes, in m/s or degrees."""
    nodes, units = table[axis].to_numpy(), table[axis].attrs.get("units", "")
    scale = next((scales[key] for key in scales if re.fullmatch(key, _letters(units))), None)
    if scale is None:
        raise InputError(f"{name}: {axis} is in {units!r}; convert it to m/s or degrees")
    if nodes.dtype.kind not in "fiu" or nodes.size < 2 or not (np.diff(nodes) > 0).all():
        raise InputError(f"{name}: {axis} needs two or more numbers, all different")
    return np.round(nodes.astype(float) * scale, 5)


def _fold_directions(
    values: np.ndarray, direction_deg: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Fold a table over the whole circle into 0° to 180°, since σ⁰ is even in direction."""
    folded_deg = np.round(abs((direction_deg + 180) % 360 - 180), 3)
    nodes_deg, first, index = np.unique(folded_deg, return_index=True, return_inverse=True)
    widest_deg = np.diff(np.r_[-nodes_deg[0], nodes_deg, 360 - nodes_deg[-1]]).max()
    if widest_deg > 90:
        raise InputError(
            f"{name}: relative_direction_deg runs from {direction_deg[0]:g} to "
            f"{direction_deg[-1]:g}; it must cover 0° (upwind) to 180°, in degrees"
        )
    half = values[:, :, first]
    if (abs(values - half[:, :, index]) > _MOST_ASYMMETRY * abs(values) + 1e-12).any():
        raise InputError(
            f"{name}: differs between the left and the right of upwind, and a wind model must "
            "not; give the mean of the two halves, from 0° to 180°"
        )
    return half, nodes_deg


def _assembled(
    name: str, tables: dict[str, WindModel | str], path: Path | None = None
) -> UserWindModel:
    if all(isinstance(each, str) for each in tables.values()):
        raise InputError(f"{name} cannot serve: {next(iter(tables.values()))}")
    return UserWindModel(name, tables, path)


def _on_standard_nodes(
    name: str,
    values: np.ndarray,
    incidence_deg: np.ndarray,
    direction_deg: np.ndarray,
    speed_m_s: np.ndarray,
) -> WindModel | str:
    """Resample σ⁰ (incidence, direction, speed) where it holds, or say why it holds nowhere."""
    if (values < 0).sum() > np.isfinite(values).sum() / 2:
        return 'its σ⁰ is mostly negative; give linear σ⁰, or set a table\'s units to "dB"'
    incidences, speeds = _largest_valid_block((np.isfinite(values) & (values >= 0)).all(axis=1))
    incidence_deg, speed_m_s = incidence_deg[incidences], speed_m_s[speeds]
    if min(incidence_deg.size, speed_m_s.size) < 2 or speed_m_s[-1] < 1:
        return "it needs a finite σ⁰, not below 0, in all directions at two incidences and speeds"
    values = values[incidences, :, speeds]
    if not np.ptp(values, axis=2).any():
        return "its σ⁰ does not change with the wind's speed"
    # Mirror the table about upwind and downwind, so that its slope there is zero.
    if not np.array_equal(direction_deg, DIRECTIONS_DEG):
        mirrored_deg = np.r_[-direction_deg, direction_deg, 360 - direction_deg]
        direction_deg, index = np.unique(mirrored_deg, return_index=True)
        values = np.tile(values, (1, 3, 1))[:, index]
    steps = np.ceil(np.diff(incidence_deg) - 1e-3).clip(1).astype(int)
    places = np.r_[0, np.cumsum(steps)]  # Intervals of over 1° are cut into equal parts.
    wanted = (
        np.interp(np.arange(places[-1] + 1), places, incidence_deg),
        DIRECTIONS_DEG,
        table_speeds_m_s(speed_m_s[-1] - 0.49 * SPEED_STEP_M_S),
    )
    for axis, nodes in enumerate((incidence_deg, direction_deg, speed_m_s)):
        values = _resample(values, nodes, wanted[axis], axis)
    table = np.ascontiguousarray(np.maximum(values, 0), np.float32)
    return WindModel(name, wanted[0], table, max(float(speed_m_s[0]), SPEED_STEP_M_S))


def _largest_valid_block(valid: np.ndarray) -> tuple[slice, slice]:
    """The largest block of ``valid`` (incidence, speed) that begins at the usual lowest speed."""
    if not valid.any():
        return slice(0), slice(0)
    lowest = int(np.median(valid.argmax(axis=1)[valid.any(axis=1)]))
    counts = np.cumprod(valid[:, lowest:], axis=1).sum(axis=1)
    _, first, stop = max(
        (counts[first:stop].min() * (stop - first), first, stop)
        for stop in range(1, len(counts) + 1)
        for first in range(stop)
    )
    return slice(first, stop), slice(lowest, lowest + counts[first:stop].min())


def _resample(values: np.ndarray, nodes: np.ndarray, wanted: np.ndarray, axis: int) -> np.ndarray:
    """Interpolate by cubics that do not overshoot. Kinks would make false minima in a retrieval."""
    if nodes.shape == wanted.shape and np.allclose(nodes, wanted):
        return values
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(nodes, values, axis)(np.clip(wanted, nodes[0], nodes[-1]))
