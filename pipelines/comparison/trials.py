"""Trials of the wind and current retrievals across a swath, from the statistics of its pixels.

A trial is a *patch* of 8 × 8 pixels under one steady wind. Its σ⁰ are drawn with the variance,
skew and neighbours' correlation of ``swath_statistics``, and go through the real retrieval, with a
background that is as wrong as a simulated forecast. Patches lie on one grid: a row of them for each
direction of the wind, and a column for each bin of cross-track distance. Empty pixels between them
keep one from swaying another. North is along the track.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipelines.comparison.winds import angle_difference_deg
from pipelines.run.statistical.errors import gamma_from_normal
from pipelines.run.winds.ancillary import FORECAST_ERROR_M_S
from processor.currents.retrieval import Waves, WindEstimate, ambiguity_doppler_cost, solve_currents
from processor.currents.views import RadialViews
from processor.maps.response import middle_beam
from processor.winds.inversion import Models, model_sigma0
from processor.winds.retrieval import AncillaryData, Fields, invert_cells, select_winds, wind_vector
from processor.winds.views import Views
from scatsim.backscatter.wave_doppler import coherence_time_s
from scatsim.geometry.sphere import RADIUS_M
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.sizing.velocity import predict_velocity

DIRECTIONS = 32
PATCH = 8
_PITCH = PATCH + 3  # The window in which ambiguities are chosen reaches three pixels.

# The long name and the unit of each figure of a trial.
WIND_FIGURES = {
    "speed_rms_m_s": ("rms error of the chosen wind's speed", "m s-1"),
    "speed_bias_m_s": ("mean error of the chosen wind's speed", "m s-1"),
    "direction_rms_deg": ("rms error of the chosen wind's direction", "degree"),
    "nearest_direction_rms_deg": ("rms error of the nearest ambiguity's direction", "degree"),
    "vector_rms_m_s": ("rms length of the chosen wind's vector error", "m s-1"),
    "right_ambiguity": ("share in which the chosen ambiguity is the nearest", "1"),
    "flagged": ("share of the winds that have a flag", "1"),
    "retrieved": ("share of the pixels that have a wind", "1"),
}
CURRENT_FIGURES = {
    "speed_with_doppler_rms_m_s": ("speed_rms_m_s, if velocities help to choose", "m s-1"),
    "direction_with_doppler_rms_deg": ("direction_rms_deg, if velocities help to choose", "degree"),
    "radial_velocity_error_m_s": ("rms predicted error of one look's radial velocity", "m s-1"),
    **{
        f"current_{way}{case}_rms_m_s": (f"rms error of the current {way} the track{how}", "m s-1")
        for case, how in (("", ", with retrieved winds"), ("_known_wind", ", if the wind is known"))
        for way in ("along", "across")
    },
}


class _Sea(NamedTuple):
    """The true wind in each pixel, and the σ⁰ (view, pixel) that it gives."""

    speed_m_s: np.ndarray
    from_deg: np.ndarray
    sigma0: np.ndarray


@dataclass(frozen=True)
class Trials:
    """All that the trials need. Every task carries it.

    Attributes
    ----------
    statistics : Dataset, (channel, look, bin, column)
        The variables of ``swath_statistics``, at the ``PATCH`` distances within each bin.
    range_looks_factor : float
        The factor by which the range window raises the variance of a mean over many cells.
    currents : bool
        Whether the instrument has usable pulse pairs.
    """

    instrument: Instrument
    statistics: xr.Dataset
    models: Models
    pixel_m: float
    range_looks_factor: float
    currents: bool
    seed: int

    @property
    def shape(self) -> tuple[int, int]:
        return DIRECTIONS * _PITCH, self.statistics.sizes["bin"] * _PITCH

    @property
    def beams(self) -> list[Beam]:
        """The beam that stands for each view."""
        channels = np.repeat(range(len(self.instrument.channels)), 2)
        return [self.instrument.beams[middle_beam(self.instrument, each)] for each in channels]

    def spread(self, values: xr.DataArray) -> np.ndarray:
        """Lay one of the statistics out as (view, pixel), with NaN between the patches."""
        by_view = values.broadcast_like(self.statistics["looks"]).transpose(
            "channel", "look", "bin", "column"
        )
        grid = np.full((len(self.beams), DIRECTIONS, _PITCH, values.sizes["bin"], _PITCH), np.nan)
        grid[:, :, :PATCH, :, :PATCH] = by_view.values.reshape(len(grid), 1, 1, -1, PATCH)
        return grid.reshape(len(grid), -1)

    def by_patch(self, values: np.ndarray) -> np.ndarray:
        """Give each pixel the value (direction, bin) of its patch."""
        return values.repeat(_PITCH, axis=0).repeat(_PITCH, axis=1).ravel()

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean in each bin of some values (..., pixel), leaving out NaN."""
        by_bin = values.astype(float).reshape(-1, self.statistics.sizes["bin"], _PITCH)
        with np.errstate(invalid="ignore"):
            return np.nansum(by_bin, axis=(0, 2)) / np.isfinite(by_bin).sum(axis=(0, 2))

    def rms(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self.mean(values**2))


def run_trials(trials: Trials, speed_m_s: float) -> dict[str, np.ndarray]:
    """Retrieve winds of one speed from every direction, and measure the errors in each bin.

    Returns
    -------
    dict
        An array (bin,) for each of ``WIND_FIGURES``, and with currents for ``CURRENT_FIGURES`` too.
    """
    random = np.random.default_rng([trials.seed, round(1000 * speed_m_s)])
    patches = DIRECTIONS, trials.statistics.sizes["bin"]
    # Each patch has a direction of its own, within its row's part of the compass.
    turns = (np.arange(DIRECTIONS)[:, None] + random.random(patches)) / DIRECTIONS
    views, sea = _draw_views(trials, speed_m_s, trials.by_patch(360 * turns), random)
    forecast_error = random.normal(0, FORECAST_ERROR_M_S, (*patches, 2)) @ [1, 1j]
    background = wind_vector(sea.speed_m_s, sea.from_deg) + trials.by_patch(forecast_error)
    ancillary = AncillaryData(np.zeros(views.sigma0.shape), background)
    found = invert_cells(views, trials.models, trials.instrument.carrier_hz, ancillary)
    figures = _wind_figures(trials, _selected(trials, found), sea)
    if trials.currents:
        figures |= _current_figures(trials, views, found, sea, random)
    return figures


def _draw_views(
    trials: Trials, speed_m_s: float, from_deg: np.ndarray, random: np.random.Generator
) -> tuple[Views, _Sea]:
    """Draw each look's σ⁰, as a gamma-distributed power of echo and noise, less the mean noise."""
    table = {str(name): trials.spread(each) for name, each in trials.statistics.data_vars.items()}
    terms = np.array([1 / table["looks"], table["cross_variance"], table["noise_variance"]])
    polarization = tuple(beam.polarization for beam in trials.beams)
    angles_deg = table["incidence_angle"], _look_azimuth_deg(trials)
    unmeasured = Views(polarization, table["nesz"], *angles_deg, terms)
    speeds_m_s = np.full(from_deg.shape, speed_m_s)
    sigma0 = model_sigma0(unmeasured, trials.models, speeds_m_s, from_deg).astype(float)

    variance, power = unmeasured.variance_at(sigma0), sigma0 + table["nesz"]
    of_fading = terms[0] * sigma0**2 / variance  # Neighbours share their fading, and little noise.
    normal = random.standard_normal((len(sigma0), *trials.shape))
    for axis, name in ((1, "correlation_along"), (2, "correlation_across")):
        _correlate(normal, np.nan_to_num(of_fading * table[name]).reshape(normal.shape), axis)
    seen = (random.random(sigma0.shape) < table["covered"]) & np.isfinite(variance)
    measured = np.full(sigma0.shape, np.nan)
    gamma = gamma_from_normal(normal.reshape(seen.shape)[seen], (power**2 / variance)[seen])
    measured[seen] = power[seen] * gamma - table["nesz"][seen]
    return Views(polarization, measured, *angles_deg, terms), _Sea(speeds_m_s, from_deg, sigma0)


def _scan_rad(trials: Trials) -> np.ndarray:
    """The scan angle α (view, pixel) from the track's line: sin α = sin(x/R)/sin(ρ/R).

    x is the distance from the track, ρ the ground range, and R the Earth's radius. A pixel at the
    very edge is seen only for a moment, from just before and just after it is abeam.
    """
    across_rad = trials.spread(trials.statistics["distance_km"]) * 1e3 / RADIUS_M
    sine = np.sin(across_rad) / np.sin(_ground_range_rad(trials))
    depth = np.array([[b.elevation_footprint_m / b.sight.ground_range_m] for b in trials.beams])
    return np.arcsin(np.clip(sine, depth / 4 - 1, 1 - depth / 4))


def _ground_range_rad(trials: Trials) -> np.ndarray:
    """The angle (view, pixel) at the Earth's centre between the nadir and a pixel, when seen."""
    incidence_rad = np.radians(trials.spread(trials.statistics["incidence_angle"]))
    return incidence_rad - np.array([[beam.look_rad] for beam in trials.beams])


def _look_azimuth_deg(trials: Trials) -> np.ndarray:
    """The bearing a (view, pixel) of each look at the ground: tan a = tan α·cos(ρ/R)."""
    fore_deg = np.degrees(np.arctan(np.tan(_scan_rad(trials)) * np.cos(_ground_range_rad(trials))))
    is_aft = np.arange(len(fore_deg))[:, None] % 2 == 1
    return np.where(is_aft, 180 - fore_deg, fore_deg)


def _correlate(normal: np.ndarray, correlation: np.ndarray, axis: int) -> None:
    """Make unit Gaussians correlate with their predecessors along an axis, in place."""
    values, shares = np.moveaxis(normal, axis, 0), np.moveaxis(correlation, axis, 0)
    for index in range(1, len(values)):
        share = shares[index]
        values[index] = share * values[index - 1] + np.sqrt(1 - share**2) * values[index]


def _selected(trials: Trials, found: Fields) -> Fields:
    """The winds that the retrieval chooses on the grid of patches, as a list of pixels again."""
    on_grid = {name: each.reshape(*trials.shape, *each.shape[1:]) for name, each in found.items()}
    winds = select_winds(on_grid)
    return {name: each.reshape(-1, *each.shape[2:]) for name, each in winds.items()}


def _wind_figures(trials: Trials, winds: Fields, sea: _Sea) -> dict[str, np.ndarray]:
    true = wind_vector(sea.speed_m_s, sea.from_deg)
    directions_deg = winds["ambiguity_from_direction"]
    misses = abs(wind_vector(winds["ambiguity_speed"], directions_deg) - true[:, None])
    nearest = np.fmin(misses, np.inf).argmin(axis=1)
    nearest_deg = np.take_along_axis(directions_deg, nearest[:, None], axis=1)[:, 0]
    chosen = winds["eastward_wind"] + 1j * winds["northward_wind"]
    has_wind = np.isfinite(chosen)

    def share(condition: np.ndarray) -> np.ndarray:
        return trials.mean(np.where(has_wind, condition, np.nan))

    turn_deg = angle_difference_deg(winds["wind_from_direction"], sea.from_deg)
    return {
        "speed_rms_m_s": trials.rms(winds["wind_speed"] - sea.speed_m_s),
        "speed_bias_m_s": trials.mean(winds["wind_speed"] - sea.speed_m_s),
        "direction_rms_deg": trials.rms(turn_deg),
        "nearest_direction_rms_deg": trials.rms(angle_difference_deg(nearest_deg, sea.from_deg)),
        "vector_rms_m_s": trials.rms(abs(chosen - true)),
        "right_ambiguity": share(winds["selected_ambiguity"] == nearest),
        "flagged": share(winds["quality"] != 0),
        "retrieved": trials.mean(has_wind) * (_PITCH / PATCH) ** 2,
    }


def _current_figures(
    trials: Trials, views: Views, found: Fields, sea: _Sea, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Measure the waves of a sea with no current, so that any current that is found is an error."""
    instrument, waves = trials.instrument, Waves(trials.instrument.carrier_hz)
    noise_gain = 10 ** (instrument.errors.receiver.noise_offset_db / 10)
    lasts_s = coherence_time_s(sea.speed_m_s[0], instrument.wavelength_m)
    error_m_s, scan_rad = np.full(sea.sigma0.shape, np.nan), _scan_rad(trials)
    for view, (beam, seen) in enumerate(zip(trials.beams, views.seen, strict=True)):
        look = scan_rad[view, seen], sea.sigma0[view, seen] / noise_gain, lasts_s, trials.pixel_m
        error_m_s[view, seen] = predict_velocity(
            instrument, beam, *look, range_looks_factor=trials.range_looks_factor
        ).error_m_s

    def measuring(velocity_m_s: np.ndarray) -> RadialViews:
        angles_deg = views.incidence_deg, views.azimuth_deg
        return RadialViews(views.polarization, velocity_m_s, error_m_s, *angles_deg)

    noise = measuring(error_m_s * random.standard_normal(error_m_s.shape))
    radial = measuring(noise.velocity_m_s + waves.radial_m_s(noise, sea.speed_m_s, sea.from_deg))
    ambiguities = found["ambiguity_speed"], found["ambiguity_from_direction"]
    doppler_cost = ambiguity_doppler_cost(radial, waves, *ambiguities)
    winds = _selected(trials, found | {"doppler_cost": doppler_cost})
    names = "wind_speed", "wind_from_direction", "speed_error", "direction_error"
    solved = {
        "": solve_currents(radial, waves, WindEstimate(*(winds[name] for name in names))),
        "_known_wind": solve_currents(noise),
    }
    helped = _wind_figures(trials, winds, sea)
    return {
        "speed_with_doppler_rms_m_s": helped["speed_rms_m_s"],
        "direction_with_doppler_rms_deg": helped["direction_rms_deg"],
        "radial_velocity_error_m_s": trials.rms(error_m_s),
    } | {
        f"current_{way}{case}_rms_m_s": trials.rms(currents[name])
        for case, currents in solved.items()
        for way, name in (("along", "northward_current"), ("across", "eastward_current"))
    }


def binned(statistics: xr.Dataset) -> xr.Dataset:
    """Sample ``swath_statistics`` at ``PATCH`` distances in each bin across the swath.

    The result has the dimensions ``bin`` and ``column`` instead of ``cross_track_km``, which
    becomes the middle of each bin. Bins are 50 km wide, or less in a narrow swath.
    """
    is_seen = (statistics["covered"] >= 0.5).any(("channel", "look"))
    reach_km = float(abs(statistics["cross_track_km"]).where(is_seen, 0).max())
    width_km = next((width for width in (50, 25, 10, 5) if reach_km >= 12 * width), 2)
    half = max(1, math.ceil(reach_km / width_km - 0.25))  # A sliver makes no bin.
    middle_km = xr.DataArray((np.arange(-half, half) + 0.5) * width_km, dims="bin")
    within_km = xr.DataArray(((np.arange(PATCH) + 0.5) / PATCH - 0.5) * width_km, dims="column")
    sampled = statistics.sel(cross_track_km=middle_km + within_km, method="nearest")
    return sampled.rename(cross_track_km="distance_km").assign_coords(cross_track_km=middle_km)
