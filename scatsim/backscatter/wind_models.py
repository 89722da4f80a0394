"""Wind models: the sea's σ⁰ from wind speed, relative direction and incidence, held as tables."""

import json
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval, polyval2d

from scatsim.backscatter.chebyshev_series import along_each_axis, bases
from scatsim.exceptions import InputError
from scatsim.numerics.bilinear import bilinear
from scatsim.numerics.compiled import exact_kernel

# All tables have KNMI's steps. Speeds begin at one step, and directions at upwind.
SPEED_STEP_M_S = 0.2
_DIRECTIONS_RAD = np.radians(np.linspace(0, 180, 73))[:, None]
_KNMI_SHAPE = (51, 73, 250)

# The first model in each band is its default.
BANDS_HZ = {
    "nscat-4ds": (12e9, 18e9),
    "nscat-1": (12e9, 18e9),
    "cmod5n": (4e9, 8e9),
    "aquarius": (1e9, 2e9),
}


@dataclass(frozen=True)
class WindModel:
    name: str
    incidence_deg: np.ndarray
    table: np.ndarray  # Linear σ⁰ as float32: (incidence, direction, speed).

    @property
    def top_speed_m_s(self) -> float:
        return self.table.shape[2] * SPEED_STEP_M_S

    def sigma0(
        self, speed_m_s: np.ndarray, direction_rad: np.ndarray, incidence_rad: np.ndarray
    ) -> np.ndarray:
        """σ⁰ for flat arrays, clamped to the table. A direction of 0 looks into the wind."""
        speed, direction, incidence = (
            np.asarray(a, np.float32) for a in (speed_m_s, direction_rad, incidence_rad)
        )
        incidences = np.radians(self.incidence_deg).astype(np.float32)
        sigma0 = np.full(speed.size, np.nan, np.float32)
        _look_up(
            self.table.ravel(), self.table.shape, incidences, speed, direction, incidence, sigma0
        )
        return sigma0


@cache
def built_in_model(name: str, polarization: str) -> WindModel:
    if name == "nscat-4ds":
        return _nscat4ds(polarization)
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    if (coefficients := tomllib.loads(text)[name].get(polarization)) is None:
        raise InputError(
            f"model: {name} is for VV alone, and a beam is {polarization}; give table_vv and "
            "table_hh, or use VV"
        )
    if name == "cmod5n":
        return _cmod5n(coefficients)
    if name == "aquarius":
        return _aquarius(coefficients)
    # Beyond 55° the HH polynomials depart from NSCAT-4DS by 1.5 to 3 dB.
    return _nscat1(coefficients, 66 if polarization == "VV" else 55)


def read_knmi_table(path: Path) -> WindModel:
    """One Fortran record of float32, in either byte order."""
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


def _speeds_m_s(top_m_s: float) -> np.ndarray:
    return SPEED_STEP_M_S * np.arange(1, round(top_m_s / SPEED_STEP_M_S) + 1)


def _nscat4ds(polarization: str) -> WindModel:
    """A series fitted to KNMI's tables by fit_nscat4ds.py."""
    text = Path(__file__).with_name("nscat4ds.json").read_text(encoding="utf-8")
    coefficients = np.array(json.loads(text)[polarization])
    table_db = along_each_axis(bases(coefficients.shape, _KNMI_SHAPE), coefficients)
    table = np.exp(table_db * (np.log(10) / 10)).astype(np.float32, order="C")
    return WindModel("NSCAT-4DS fit", np.arange(16.0, 67), table)


def _cmod5n(coefficients: list[float]) -> WindModel:
    """Hersbach (2010): σ⁰ = B₀(1 + B₁ cos φ + B₂ cos 2φ)^1.6."""
    c = [np.nan, *coefficients]  # The paper counts from 1.
    incidence_deg = np.arange(16, 66.1, 0.5)
    speed, x = _speeds_m_s(50), (incidence_deg[:, None, None] - 40) / 25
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
    speed, theta = np.broadcast_arrays(_speeds_m_s(20), incidence_deg[:, None, None])
    gain_db, power, growth = polyval(theta - 40, np.array(coefficients["a0"]))
    mean = 10 ** (gain_db / 10) * speed**power * np.exp(growth * speed)
    first = polyval2d(speed, theta - 40, coefficients["a1"])
    second = speed * (theta - 10) * polyval2d(speed, theta - 10, coefficients["a2"])
    table = mean * (1 + first * np.cos(_DIRECTIONS_RAD) + second * np.cos(2 * _DIRECTIONS_RAD))
    return WindModel("NSCAT-1", incidence_deg, table.astype(np.float32))


def _aquarius(beams: list[dict]) -> WindModel:
    """Meissner et al. (2014): σ⁰ = Σ Bₖ cos kφ at three incidences; straight in dB between."""
    speed = _speeds_m_s(22)
    harmonics = speed * np.array([polyval(speed, np.array(b["harmonics"]).T) for b in beams])
    tables = np.cos(_DIRECTIONS_RAD * np.arange(3)) @ harmonics
    place = np.linspace(0, 2, 21)
    below = np.minimum(place.astype(int), 1)
    table = tables[below] * (tables[below + 1] / tables[below]) ** (place - below)[:, None, None]
    incidence_deg = np.interp(place, range(3), [beam["incidence_deg"] for beam in beams])
    return WindModel("Aquarius", incidence_deg, table.astype(np.float32))


@exact_kernel
def _look_up(
    flat: np.ndarray,
    shape: tuple[int, ...],
    incidences: np.ndarray,
    speed: np.ndarray,
    direction: np.ndarray,
    incidence: np.ndarray,
    sigma0: np.ndarray,
) -> None:
    _, directions, speeds = shape
    plane = directions * speeds
    last_direction, last_speed = np.float32(directions - 1), np.float32(speeds - 1)
    i, low, high = 0, np.float32(np.inf), np.float32(0)
    for point in range(speed.size):
        if not np.isfinite(speed[point] + direction[point] + incidence[point]):
            continue
        theta = min(max(incidence[point], incidences[0]), incidences[-1])
        if not low <= theta < high:  # Neighbouring points mostly share their rows of the table.
            i = 0
            while i < incidences.size - 2 and incidences[i + 1] <= theta:
                i += 1
            low, high = incidences[i], incidences[i + 1]
        turns = direction[point] * np.float32(0.5 / np.pi)
        b = abs(turns - np.rint(turns)) * (last_direction + last_direction)
        c = speed[point] * np.float32(1 / SPEED_STEP_M_S) - np.float32(1)
        c = min(max(c, np.float32(0)), last_speed)
        j, k = min(int(b), directions - 2), min(int(c), speeds - 2)
        b, c = b - np.float32(j), c - np.float32(k)
        first = (i * directions + j) * speeds + k
        lower = bilinear(flat, first, speeds, b, c)
        upper = bilinear(flat, first + plane, speeds, b, c)
        sigma0[point] = lower + (theta - low) / (high - low) * (upper - lower)
