"""Wind models: the sea's σ⁰ from wind speed, relative direction and incidence, held as tables."""

import json
import tomllib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.polynomial import polyval, polyval2d

from scatsim.exceptions import InputError
from scatsim.numerics.compiled import bilinear, exact_kernel

# All tables have KNMI's steps. Speeds begin at one step, and directions at upwind.
SPEED_STEP_M_S = 0.2
DIRECTIONS_DEG = np.linspace(0, 180, 73)
_DIRECTIONS_RAD = np.radians(DIRECTIONS_DEG)[:, None]
_KNMI_SHAPE = (51, 73, 250)

# The first model in each band is its default.
BANDS_HZ = {
    "nscat-4ds": (12e9, 18e9),
    "nscat-1": (12e9, 18e9),
    "cmod5n": (4e9, 8e9),
    "aquarius": (1e9, 2e9),
}


class _FlatTable(NamedTuple):
    values: np.ndarray
    directions: int
    speeds: int
    incidence_rad: np.ndarray


class _Points(NamedTuple):
    speed_m_s: np.ndarray
    direction_rad: np.ndarray
    incidence_rad: np.ndarray


@dataclass(frozen=True)
class WindModel:
    """The sea's σ⁰ in one polarisation, as a table.

    Attributes
    ----------
    name : str
        What products and messages call the model.
    incidence_deg : (incidence,)
        The table's incidence angles, in rising order.
    table : float32, (incidence, direction, speed)
        Linear σ⁰ at ``DIRECTIONS_DEG`` and at multiples of ``SPEED_STEP_M_S``.
    least_speed_m_s : float
        The lowest speed at which the model holds. Below it the table repeats that speed's σ⁰.
    """

    name: str
    incidence_deg: np.ndarray
    table: np.ndarray
    least_speed_m_s: float = SPEED_STEP_M_S

    @property
    def top_speed_m_s(self) -> float:
        return self.table.shape[2] * SPEED_STEP_M_S

    @cached_property
    def falls_with_speed(self) -> np.ndarray:
        """Whether, at each incidence, σ⁰ anywhere fails to rise with the speed."""
        return np.asarray((self.table[..., 1:] <= self.table[..., :-1]).any(axis=(1, 2)))

    def sigma0(
        self, speed_m_s: np.ndarray, direction_rad: np.ndarray, incidence_rad: np.ndarray
    ) -> np.ndarray:
        """Interpolate the table linearly. A point beyond its edge takes the value at the edge.

        Parameters
        ----------
        speed_m_s : (point,)
            Wind speed at 10 m.
        direction_rad : (point,)
            The look azimuth less the bearing that the wind comes from, so 0 looks upwind.
        incidence_rad : (point,)
            Incidence angle.

        Returns
        -------
        float32, (point,)
            Linear σ⁰, or NaN where an argument is not finite.
        """
        points = _Points(
            *(np.asarray(each, np.float32) for each in (speed_m_s, direction_rad, incidence_rad))
        )
        _, directions, speeds = self.table.shape
        nodes_rad = np.radians(self.incidence_deg).astype(np.float32)
        sigma0 = np.full(points.speed_m_s.size, np.nan, np.float32)
        _interpolate(_FlatTable(self.table.ravel(), directions, speeds, nodes_rad), points, sigma0)
        return sigma0


@cache
def built_in_model(name: str, polarization: str) -> WindModel:
    """Tabulate one of the models in ``BANDS_HZ`` for "VV" or "HH"."""
    if name == "nscat-4ds":
        return _nscat4ds(polarization)
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    if (coefficients := tomllib.loads(text)[name].get(polarization)) is None:
        raise InputError(
            f"model: {name} is for VV alone, and a beam is {polarization}; give a model "
            "of your own, or use VV"
        )
    if name == "cmod5n":
        return _cmod5n(coefficients)
    if name == "aquarius":
        return _aquarius(coefficients)
    # Beyond 55° the HH polynomials depart from NSCAT-4DS by 1.5 to 3 dB.
    return _nscat1(coefficients, 66 if polarization == "VV" else 55)


def read_knmi_table(path: Path) -> WindModel:
    """Read a KNMI table, which is one Fortran record of float32 in either byte order."""
    length = 4 * int(np.prod(_KNMI_SHAPE))
    try:
        data = path.read_bytes() if path.stat().st_size == length + 8 else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    for order, mark in (("little", "<"), ("big", ">")):
        if data[:4] == data[-4:] == np.array(length, f"{mark}i4").tobytes():
            table = np.frombuffer(data[4:-4], f"{mark}f4").astype(np.float32)
            if not (np.isfinite(table) & (table >= 0)).all():
                raise InputError(f"{path}: read as {order}-endian, is not linear σ⁰; copy it again")
            return WindModel(path.name, np.arange(16.0, 67), table.reshape(_KNMI_SHAPE))
    raise InputError(
        f"{path}: is not a KNMI wind table, which is one Fortran record of 250 × 73 × 51 float32 "
        f"values in {length + 8:,} bytes; unpack it, or copy it again"
    )


def table_speeds_m_s(top_m_s: float) -> np.ndarray:
    """The speeds of a table that ends at ``top_m_s``."""
    return SPEED_STEP_M_S * np.arange(1, round(top_m_s / SPEED_STEP_M_S) + 1)


def series_bases(terms: tuple[int, ...], shape: tuple[int, ...]) -> list[np.ndarray]:
    """The basis functions, as (node, term), of each axis of the series that holds NSCAT-4DS.

    σ⁰ in dB is Σ cᵢⱼₖ·Tᵢ(incidence)·cos(j·direction)·Tₖ(ln speed), where the T are Chebyshev
    polynomials over the table's range.
    """
    incidences, directions, speeds = shape
    log_speed = np.log(np.arange(1, speeds + 1)) / np.log(speeds)
    return [
        chebvander(np.linspace(-1, 1, incidences), terms[0] - 1),
        np.cos(np.outer(np.linspace(0, np.pi, directions), range(terms[1]))),
        chebvander(2 * log_speed - 1, terms[2] - 1),
    ]


def apply_along_axes(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Multiply each of an array's three axes by its own matrix."""
    return np.einsum("ia,jb,kc,abc->ijk", *matrices, values, optimize=True)


def _nscat4ds(polarization: str) -> WindModel:
    """Evaluate the series that fit_nscat4ds.py fitted to KNMI's tables."""
    text = Path(__file__).with_name("nscat4ds.json").read_text(encoding="utf-8")
    coefficients = np.array(json.loads(text)[polarization])
    table_db = apply_along_axes(series_bases(coefficients.shape, _KNMI_SHAPE), coefficients)
    table = np.exp(table_db * (np.log(10) / 10)).astype(np.float32, order="C")
    return WindModel("NSCAT-4DS fit", np.arange(16.0, 67), table)


def _cmod5n(coefficients: list[float]) -> WindModel:
    """Hersbach (2010): σ⁰ = B₀(1 + B₁ cos φ + B₂ cos 2φ)^1.6."""
    c = [np.nan, *coefficients]  # The paper counts from 1.
    incidence_deg = np.arange(16, 66.1, 0.5)
    speed, x = table_speeds_m_s(50), (incidence_deg[:, None, None] - 40) / 25
    s, knee = polyval(x, c[7:9]) * speed, polyval(x, c[12:14])
    rise = 1 / (1 + np.exp(-np.maximum(s, knee)))
    rise *= (s / np.maximum(s, knee)) ** (knee * (1 - rise))
    mean = rise ** polyval(x, c[9:12]) * 10 ** (polyval(x, c[1:5]) + polyval(x, c[5:7]) * speed)
    turn = 0.5 + x - np.tanh(4 * (x + c[16] + c[17] * speed))
    first = (c[14] * (1 + x) - c[15] * speed * turn) / (1 + np.exp(0.34 * (speed - c[18])))
    y, y0, n = speed / polyval(x, c[21:24]) + 1, c[19], c[20]
    y = np.where(y < y0, y0 - (y0 - 1) / n + (y - 1) ** n / (n * (y0 - 1) ** (n - 1)), y)
    second = (polyval(x, c[27:29]) * y - polyval(x, c[24:27])) * np.exp(-y)
    shape = 1 + first * np.cos(_DIRECTIONS_RAD) + second * np.cos(2 * _DIRECTIONS_RAD)
    return WindModel("CMOD5.n", incidence_deg, (mean * shape**1.6).astype(np.float32))


def _nscat1(coefficients: dict, top_incidence_deg: int) -> WindModel:
    """Wentz and Smith (1999): σ⁰ = A₀(1 + A₁ cos φ + A₂ cos 2φ)."""
    incidence_deg = np.arange(16.0, top_incidence_deg + 1)
    speed, theta = np.broadcast_arrays(table_speeds_m_s(20), incidence_deg[:, None, None])
    gain_db, power, growth = polyval(theta - 40, np.array(coefficients["a0"]))
    mean = 10 ** (gain_db / 10) * speed**power * np.exp(growth * speed)
    first = polyval2d(speed, theta - 40, coefficients["a1"])
    second = speed * (theta - 10) * polyval2d(speed, theta - 10, coefficients["a2"])
    table = mean * (1 + first * np.cos(_DIRECTIONS_RAD) + second * np.cos(2 * _DIRECTIONS_RAD))
    return WindModel("NSCAT-1", incidence_deg, table.astype(np.float32))


def _aquarius(beams: list[dict]) -> WindModel:
    """Meissner et al. (2014): σ⁰ = Σ Bₖ cos kφ at three incidences, linear in dB between."""
    speed = table_speeds_m_s(22)
    harmonics = speed * np.array([polyval(speed, np.array(b["harmonics"]).T) for b in beams])
    tables = np.cos(_DIRECTIONS_RAD * np.arange(3)) @ harmonics
    place = np.linspace(0, 2, 21)
    below = np.minimum(place.astype(int), 1)
    table = tables[below] * (tables[below + 1] / tables[below]) ** (place - below)[:, None, None]
    incidence_deg = np.interp(place, range(3), [beam["incidence_deg"] for beam in beams])
    return WindModel("Aquarius", incidence_deg, table.astype(np.float32))


@exact_kernel
def _interpolate(table: _FlatTable, points: _Points, sigma0: np.ndarray) -> None:
    """Fill ``sigma0`` by trilinear interpolation, and leave it alone where a point is not finite.

    σ⁰ = σ⁰ᵢ + (θ − θᵢ)/(θᵢ₊₁ − θᵢ)·(σ⁰ᵢ₊₁ − σ⁰ᵢ), where σ⁰ᵢ is bilinear in direction and speed at
    the table's incidence θᵢ. The direction is folded into 0 to π.
    """
    flat, directions, speeds, incidences = table
    speed, direction, incidence = points
    plane = directions * speeds
    last_direction, last_speed = np.float32(directions - 1), np.float32(speeds - 1)
    i, low, high = 0, np.float32(np.inf), np.float32(0)
    for point in range(speed.size):
        if not np.isfinite(speed[point] + direction[point] + incidence[point]):
            continue
        theta = min(max(incidence[point], incidences[0]), incidences[-1])
        if not low <= theta < high:  # Neighbouring points mostly lie between the same incidences.
            i = 0
            while i < incidences.size - 2 and incidences[i + 1] <= theta:
                i += 1
            low, high = incidences[i], incidences[i + 1]
        cycles = direction[point] * np.float32(0.5 / np.pi)
        row = abs(cycles - np.rint(cycles)) * (last_direction + last_direction)
        column = speed[point] * np.float32(1 / SPEED_STEP_M_S) - np.float32(1)
        column = min(max(column, np.float32(0)), last_speed)
        j, k = min(int(row), directions - 2), min(int(column), speeds - 2)
        row_part, column_part = row - np.float32(j), column - np.float32(k)
        first = (i * directions + j) * speeds + k
        lower = bilinear(flat, first, speeds, row_part, column_part)
        upper = bilinear(flat, first + plane, speeds, row_part, column_part)
        sigma0[point] = lower + (theta - low) / (high - low) * (upper - lower)
