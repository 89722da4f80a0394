"""The azimuth resolution of SeaWinds and of the paper's Ku design, in maps of one scene.

Point targets hold every wavelength equally, so their images give a map's transfer function.
Resolution is half the wavelength at which it falls to a half. For an ideal dwell that is (19).
"""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from scatsim import load_instrument
from scatsim.geometry import earth
from scatsim.instrument.antenna import AZIMUTH, TWO_WAY_HALF_POWER_U, UNIFORM
from scatsim.sizing.equations import Sizing, nominal_beam
from scatsim.sizing.timing import orbit_timings
from validation import runs
from validation.rows import Row, within

_CROSS_TRACK_KM, _PIXEL_KM, _SPACING_KM, _TARGETS = 700, 0.5, 110, 6
_KM_PER_DEGREE = 110.574  # Of latitude, at the equator.
_PER_M = np.geomspace(1 / 400e3, 1 / 1e3, 300)  # Spatial frequencies.


def rows(quick: bool) -> Iterator[Row]:
    count = 2 if quick else _TARGETS
    latitudes_deg = (np.arange(count) - (count - 1) / 2) * _SPACING_KM / _KM_PER_DEGREE
    scene = runs.region(_SPACING_KM, count * _SPACING_KM, cross_track_km=_CROSS_TRACK_KM)
    scene["target"] = [{"lat": lat, "lon": 0, "rcs_dbsm": 60} for lat in latitudes_deg.tolist()]
    found_m = {}
    for name, paper in (("seawinds", "25"), ("ku", "1 to 3")):
        retrieved = runs.map_of(scene, name, noise=False, grid_km=_PIXEL_KM).isel(channel=-1)
        instrument = load_instrument(name)
        sizing = Sizing(instrument, nominal_beam(instrument))
        measured, predicted = np.mean(
            [
                _transfers(retrieved.isel(look=look), earth.from_lonlat(0, lat), sizing)
                for look in (1, 2)
                for lat in latitudes_deg
            ],
            axis=0,
        )
        found_m[name] = np.array([_resolution_m(measured), _resolution_m(predicted)])
        quantity = f"`{name}` azimuth resolution, about {_CROSS_TRACK_KM} km from the track"
        yield within(quantity, "km", *found_m[name] / 1e3, percent=10, paper=paper)
    gain, design = found_m["seawinds"] / found_m["ku"]
    quantity = "Gain of `ku` over `seawinds`"
    yield Row(quantity, "", gain, 10, math.inf, "at least 10", "10", design, digits=1)


def _transfers(look: xr.Dataset, target_m: np.ndarray, sizing: Sizing) -> tuple[np.ndarray, ...]:
    """Along the scan: the transfer function in one target's image, and the one predicted there."""
    target_y_m = _KM_PER_DEGREE * 1e3 * earth.to_lonlat(target_m)[1]
    look = look.isel(y=np.abs(look["y"].to_numpy() - target_y_m) < _SPACING_KM * 1e3 / 2)
    offset_m = earth.from_lonlat(look["lon"].to_numpy(), look["lat"].to_numpy()) - target_m
    distance_m = earth.length(offset_m)
    nearest = np.unravel_index(distance_m.argmin(), distance_m.shape)
    bearing_rad = math.radians(look["look_azimuth"][nearest])
    east, north = earth.east_north(target_m)
    along_m = offset_m @ (east * math.cos(bearing_rad) - north * math.sin(bearing_rad))
    near = distance_m < _SPACING_KM * 1e3 / 2
    profile, edges_m = np.histogram(
        along_m[near], 4400, weights=look["sigma0"].to_numpy()[near].astype(float)
    )
    # The real part, about the target's true place: a misplaced image counts as a blurred one.
    waves = np.cos(np.pi * np.outer(_PER_M, edges_m[1:] + edges_m[:-1]))
    sine = abs(float(look["cross_track_distance"][nearest])) / sizing.sight.ground_range_m
    return waves @ profile / profile.sum(), _predicted(sizing, math.asin(min(sine, 1)))


def _predicted(sizing: Sizing, scan_rad: float) -> np.ndarray:
    """The cell's response, then the ground that a cell is spread over, then the pixel."""
    cell_m = sizing.azimuth_resolution_m(scan_rad)
    along_m = sizing.beam.azimuth_footprint_m * np.linspace(-2, 2, 801)
    u = 2 * TWO_WAY_HALF_POWER_U * along_m / sizing.beam.azimuth_footprint_m
    apart = TWO_WAY_HALF_POWER_U * sizing.steered_separation
    power = (UNIFORM.cut(AZIMUTH, u - apart) * UNIFORM.cut(AZIMUTH, u + apart)) ** 2
    spread_m = sizing.footprint_speed_m_s * orbit_timings(sizing.instrument)[0].bri_s[0]
    if sizing.has_doppler:
        power, spread_m = power * np.sinc(along_m / cell_m) ** 2, cell_m / 2
    transfer = np.cos(2 * np.pi * np.outer(_PER_M, along_m)) @ power / power.sum()
    return transfer * np.sinc(_PER_M * spread_m) * np.sinc(_PER_M * _PIXEL_KM * 1e3)


def _resolution_m(transfer: np.ndarray) -> float:
    under = int(np.argmax(transfer < 0.5))
    pair = [under, under - 1]
    return float(0.5 / np.interp(0.5, transfer[pair], _PER_M[pair])) if under else math.nan
