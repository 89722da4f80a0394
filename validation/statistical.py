"""The statistical method against raw echoes: bias, K_p and neighbours' correlation, and winds.

Each design flies over even ground, once with echoes and once without. The swath is cut into bands
50 km wide. Its two sides, the two looks, and channels that differ only in polarisation are pooled,
and the band that agrees worst is shown.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import scatsim
from pipelines.api.flow import retrieve_map
from pipelines.engine.execution import Execution
from pipelines.run.options import Options
from pipelines.run.plan import Run, plan_run
from pipelines.run.statistical.table import swath_statistics, twin_channel
from pipelines.run.tasks import SimulatedEchoes
from processor.maps.dataset import map_dataset
from processor.maps.gridding import sum_cells
from processor.maps.sums import RunningTotal
from processor.winds.quality import FLAGS
from scatsim.geometry.grid import TrackGrid
from scatsim.instrument.model import Instrument
from validation import runs
from validation.hardware import TIMINGS, random_design
from validation.rows import Row, within

_BAND_KM = 50
_MOST_BANDS = 60  # For each channel.
_COARSE_KM = 12.5
_MOST_BIAS_ERROR_DB = 0.025  # A band's standard error, beyond which its bias cannot be judged.
_LEAST_WEIGHT = 0.1  # Of a pixel that counts. One burst gives its middle 1.
_SEEDS = 8  # The statistical method is run with this many, so that its own scatter is small.
_RANDOM_DESIGNS = 6
_WINDOWS = ("none", "hamming", "none")
_SNR_DB = (10, 0)  # Random designs take these in turn.
_STORM_SEEDS = 2
_WIND_METRICS = ("wind_speed_rms_m_s", "wind_direction_rms_deg")


@dataclass(frozen=True)
class Flight:
    """One design over even ground."""

    label: str
    instrument: Instrument | str
    pixel_km: float
    duration_s: float
    sigma0_db: float = -20
    options: dict[str, Any] = field(default_factory=dict)
    start_lat: float = 0

    def scene(self) -> dict[str, Any]:
        swath = {"duration_s": self.duration_s, "start_lat": self.start_lat}
        return {"swath": swath, "layer": [{"kind": "uniform", "sigma0_db": self.sigma0_db}]}

    def run(self) -> Run:
        options: dict[str, Any] = {"grid_km": self.pixel_km, "seed": runs.SEED, **self.options}
        return plan_run(self.scene(), self.instrument, **options)


PRESETS = (
    Flight("ku", "ku", 2, 20),
    Flight("ku-winds", "ku-winds", 3, 16, -25, start_lat=50),
    Flight("l-band", "l-band", 3, 20),
    Flight("smap", "smap", 3, 30, start_lat=-60),
    Flight("ka-doppler", "ka-doppler", 2, 12),
    Flight("seawinds", "seawinds", 12.5, 200),
)


class Bands(NamedTuple):
    """What a map shows in each band. Each array is (band,)."""

    pixels: np.ndarray
    mean: np.ndarray  # Over the true σ⁰.
    kp: np.ndarray
    predicted_kp: np.ndarray  # The rms of what the map's own variances give.
    across: np.ndarray  # The correlation of the errors of neighbours across the track.
    along: np.ndarray
    mean_error: np.ndarray  # The scatter of one map's ``mean``, if there are several maps.


def rows(quick: bool) -> Iterator[Row]:
    if quick:
        yield from _coast_rows("seawinds", 5)
        return
    for flight in (*PRESETS, *map(random_flight, range(_RANDOM_DESIGNS))):
        yield from flight_rows(flight, *echo_maps(flight))
    yield from _region_rows()
    yield from _storm_rows()
    yield from _coast_rows("seawinds", 5)
    yield from _coast_rows("ku-winds", 2.5)
    yield from _coast_rows("ku-winds", 12.5)
    yield from _velocity_rows()


def random_flight(number: int) -> Flight:
    """A random design, with pixels a quarter of its footprint, and at most 15,000 bursts."""
    rng = np.random.default_rng([runs.SEED, number])
    while True:
        instrument = random_design(rng, TIMINGS[number % len(TIMINGS)], range(1, 33))
        bursts_per_s = len(instrument.beams) / (instrument.bri_ms * 1e-3)
        beam = instrument.beams[0]
        footprint_km = min(beam.azimuth_footprint_m, beam.elevation_footprint_m) / 1e3
        pixel_km = float(f"{np.clip(footprint_km / 4, 1, 6):.1g}")
        # A band then has about 5,000 pixels in all.
        duration_s = 4 * pixel_km**2
        samples = duration_s * instrument.sample_rate_hz * len(instrument.beams)
        if duration_s * bursts_per_s < 15e3 and samples < 1e8:
            break
    label = (
        f"random no. {number} ({instrument.frequency_ghz:g} GHz, {instrument.incidence_deg:.0f}°, "
        f"{instrument.timing}, {instrument.pulse_count} pulses)"
    )
    options: dict[str, Any] = {"window": _WINDOWS[number // 2 % len(_WINDOWS)]}
    flight = Flight(label, instrument, pixel_km, duration_s, -20, options, rng.uniform(-70, 70))
    nesz = float(swath_statistics(flight.run())["nesz"].median())
    return replace(flight, sigma0_db=round(runs.decibels(nesz)) + _SNR_DB[number % 2])


def echo_maps(flight: Flight) -> list[xr.Dataset]:
    """The maps that one set of echoes gives, on the flight's grid and on one of 12.5 km."""
    run = flight.run()
    grids = [run.acquisition.grid]
    if flight.pixel_km < _COARSE_KM:
        fine = run.acquisition.grid
        assert isinstance(fine, TrackGrid)
        ratio = flight.pixel_km / _COARSE_KM
        sizes: dict[str, Any] = {
            "columns": 2 * math.ceil(fine.columns * ratio / 2),
            "rows": int(fine.rows * ratio),
        }
        grids.append(replace(fine, pixel_m=1e3 * _COARSE_KM, **sizes))
    source, totals = SimulatedEchoes(run), [RunningTotal() for _ in grids]
    for chunk in run.chunks():
        for cells in run.processor(*source.read(chunk)):
            for total, grid in zip(totals, grids, strict=True):
                total.add(sum_cells(cells, grid))
    pairs = zip(totals, grids, strict=True)
    return [map_dataset(total.total(), grid, run.instrument, {}) for total, grid in pairs]


def statistical_maps(flight: Flight, pixel_km: float, count: int) -> list[xr.Dataset]:
    options: dict[str, Any] = {
        "grid_km": pixel_km,
        "method": "statistical",
        "workers": 1,
        **flight.options,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scatsim.ScatsimWarning)  # Of the design, as the echoes did.
        run = plan_run(flight.scene(), flight.instrument, **options)
    with Execution.of(Options(workers=1)) as execution:
        return [retrieve_map(replace(run, seed=runs.SEED + n), execution) for n in range(count)]


def flight_rows(flight: Flight, echoes: xr.Dataset, *coarse: xr.Dataset) -> Iterator[Row]:
    instrument, sigma0 = scatsim.load_instrument(flight.instrument), 10 ** (flight.sigma0_db / 10)
    measured = bands([echoes], instrument, sigma0)
    drawn = bands(statistical_maps(flight, flight.pixel_km, _SEEDS), instrument, sigma0)
    yield from _compared(f"{flight.label}, {flight.pixel_km:g} km", measured, drawn)
    for each in coarse:
        chain = bands([each], instrument, sigma0)
        drawn = bands(statistical_maps(flight, _COARSE_KM, 1), instrument, sigma0)
        label = f"{flight.label}, {_COARSE_KM:g} km: K_p over the processor's prediction"
        is_seen = chain.pixels > 0
        yield from _kp_rows(label, drawn.predicted_kp / chain.predicted_kp, is_seen, is_seen)


def _kp_rows(
    label: str, ratios: np.ndarray, is_seen: np.ndarray, judged: np.ndarray
) -> Iterator[Row]:
    """At the swath's edge, K_p turns on the sliver of the last pixels that the beam covers."""
    is_edge = is_seen & np.roll(is_seen, 1) & ~np.roll(is_seen, -1)
    band, ratio = _worst(ratios, 1, judged & ~is_edge)
    yield within(f"{label}, {band}", "", ratio, 1, percent=10, digits=3)
    if (judged & is_edge).any():
        _, ratio = _worst(ratios, 1, judged & is_edge)
        yield Row.reported(f"{label}, in the band at the swath's edge", "", ratio, digits=3)


def _bias_rows(label: str, measured: Bands, drawn: Bands, judged: np.ndarray) -> Iterator[Row]:
    """Where the echoes are too few to show 0.05 dB in a band, the whole swath is judged instead."""
    bias_db = 10 * np.log10(drawn.mean / measured.mean)
    error_db = 10 / math.log(10) * drawn.mean_error[judged]
    band, worst_db = _worst(bias_db, 0, judged)
    quantity = f"{label}: bias from the echoes'"
    shown: dict[str, Any] = {"standard_error": float(np.sqrt(np.mean(error_db**2))), "digits": 3}
    if shown["standard_error"] < _MOST_BIAS_ERROR_DB:
        yield within(f"{quantity}, {band}", "dB", worst_db, 0, absolute=0.05, **shown)
        return
    yield Row.reported(f"{quantity}, {band}", "dB", worst_db, **shown)
    shown["standard_error"] /= math.sqrt(judged.sum())
    mean_db = float(bias_db[judged].mean())
    yield within(f"{quantity}, mean of the bands", "dB", mean_db, 0, absolute=0.05, **shown)


def _compared(label: str, measured: Bands, drawn: Bands) -> Iterator[Row]:
    # A sliver at the swath's edge has too few pixels to measure anything from.
    judged = measured.pixels > np.median(measured.pixels[measured.pixels > 0]) / 4
    yield from _bias_rows(label, measured, drawn, judged)
    ratios, is_seen = drawn.kp / measured.kp, measured.pixels > 0
    yield from _kp_rows(f"{label}: K_p over the echoes'", ratios, is_seen, judged)
    differences = np.array([drawn.across - measured.across, drawn.along - measured.along])
    larger = np.take_along_axis(differences, np.abs(differences).argmax(axis=0)[None], 0)[0]
    band, difference = _worst(larger, 0, judged)
    quantity = f"{label}: neighbours' correlation less the echoes', {band}"
    yield within(quantity, "", difference, 0, absolute=0.1, digits=3)


def _worst(values: np.ndarray, ideal: float, judged: np.ndarray) -> tuple[str, float]:
    """The band that is farthest from the ideal, in words, and its value. NaN is worst."""
    index = int(np.argmax(np.where(judged, np.abs(values - ideal), -1)))
    start_km = index % _MOST_BANDS * _BAND_KM
    return f"worst of {judged.sum()} at {start_km} to {start_km + _BAND_KM} km", float(
        values[index]
    )


def bands(maps: list[xr.Dataset], instrument: Instrument, sigma0: float) -> Bands:
    """Measure some maps of even ground whose true σ⁰ is known."""
    names = [
        "sigma0",
        "weight",
        "looks",
        "cross_variance",
        "noise_variance",
        "cross_track_distance",
    ]
    looks = xr.concat(
        [each[names] for each in maps], "run", data_vars="all", coords="minimal", compat="override"
    )
    looks = looks.isel(look=[1, 2]).transpose("run", "channel", "look", "y", "x", ...)
    looks = looks.where(looks["weight"] >= _LEAST_WEIGHT)
    error = looks["sigma0"].to_numpy().astype(float) / sigma0 - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = 1 / looks["looks"] + looks["cross_variance"] / sigma0
        predicted = (variance + looks["noise_variance"] / sigma0**2).to_numpy()
    twins = np.array([twin_channel(instrument, channel) for channel in range(error.shape[1])])
    distance_km = np.abs(looks["cross_track_distance"].mean(("run", "channel", "look")).to_numpy())
    if "track" in looks["x"].attrs.get("long_name", ""):
        distance_km = np.abs(looks["x"].to_numpy())
    band = np.nan_to_num(distance_km / 1e3 // _BAND_KM).astype(int)
    index = np.broadcast_to(twins[:, None, None, None] * _MOST_BANDS + band, error.shape)

    def mean(values: np.ndarray, within: Any = ...) -> np.ndarray:
        known, size = np.isfinite(values), _MOST_BANDS * len(twins)
        own = index[within][known]
        with np.errstate(invalid="ignore"):
            return np.bincount(own, values[known], size) / np.bincount(own, minlength=size)

    # Errors are scaled by their predicted size, so that a few thin pixels do not rule the result.
    scaled = error / np.sqrt(predicted)
    across = mean(scaled[..., 1:] * scaled[..., :-1], np.s_[..., 1:]) / mean(scaled**2)
    along = mean(scaled[..., 1:, :] * scaled[..., :-1, :], np.s_[..., 1:, :]) / mean(scaled**2)
    pixels = np.bincount(index[np.isfinite(error)], minlength=_MOST_BANDS * len(twins))
    kp = np.sqrt(mean(error**2)), np.sqrt(mean(predicted))
    each = np.array([mean(error[run], run) for run in range(len(error))])
    scatter = each.std(axis=0, ddof=min(1, len(each) - 1))
    return Bands(pixels, 1 + mean(error), *kp, across, along, scatter)


def _region_rows() -> Iterator[Row]:
    """A descending pass over a region beside the track, whose grid lies aslant to the swath."""
    scene = {
        "region": {"center_lat": 60, "center_lon": 180, "width_km": 70, "height_km": 200},
        "overpass": {"cross_track_km": 0, "direction": "descending"},
        "layer": [{"kind": "uniform", "sigma0_db": -15}],
    }
    instrument, found = scatsim.load_instrument("ku"), []
    for method, count in (("fast", 2), ("statistical", 8)):
        options: dict[str, Any] = {"grid_km": 2, "method": method, "workers": 1}
        made = (scatsim.simulate(scene, seed=runs.SEED + n, **options) for n in range(count))
        found.append(bands([each.retrieved for each in made], instrument, 10**-1.5))
    yield from _compared("ku, 2 km, a region under the track at 60° N", *found)


def _storm_rows() -> Iterator[Row]:
    def rms_errors(method: str, count: int) -> np.ndarray:
        options: dict[str, Any] = {"grid_km": 5, "winds": True, "method": method, "workers": 1}
        made = (
            scatsim.simulate("storm", "ku-winds", seed=runs.SEED + n, **options).metrics
            for n in range(count)
        )
        return np.sqrt(np.mean([[float(each[n]) ** 2 for n in _WIND_METRICS] for each in made], 0))

    ratios = rms_errors("statistical", 4 * _STORM_SEEDS) / rms_errors("fast", _STORM_SEEDS)
    for name, ratio in zip(("speed", "direction"), ratios, strict=True):
        quantity = f"storm, ku-winds, 5 km: rms error of {name} over the echoes'"
        yield within(quantity, "", ratio, 1, percent=10, digits=3)


def _coast_rows(instrument: str, pixel_km: float) -> Iterator[Row]:
    """A straight shore that lies aslant. Both methods weigh its land, with no fading."""
    degrees = np.linspace(-2, 2, 400)
    places = {"lat": degrees, "lon": degrees}
    land = xr.DataArray(1.0 * (degrees > 0.3 * degrees[:, None]), places, ("lat", "lon"), "land")
    scene = {
        "region": {"center_lat": 0, "center_lon": 0, "width_km": 100, "height_km": 50},
        "overpass": {"cross_track_km": 400},
        "coastline": {"path": land.assign_attrs(standard_name="land_area_fraction")},
        "layer": [
            {"kind": "wind", "speed_m_s": 8, "from_direction_deg": 30},
            {"kind": "uniform", "sigma0_db": -10, "over": "land"},
        ],
    }
    options: dict[str, Any] = {"grid_km": pixel_km, "winds": True, "workers": 1}
    ours, theirs = (
        scatsim.simulate(scene, instrument, method=method, **options).winds
        for method in ("statistical", "expected")
    )
    assert ours is not None
    assert theirs is not None
    label = f"a shore, {instrument}, {pixel_km:g} km"
    difference = float(np.sqrt(((ours["land_fraction"] - theirs["land_fraction"]) ** 2).mean()))
    quantity = f"{label}: rms difference of the land fraction from the expected map's"
    yield within(quantity, "", difference, 0, absolute=0.05, digits=3)
    flagged = [(each["quality"] & FLAGS["land"] > 0).sum("x").mean() for each in (ours, theirs)]
    quantity = f"{label}: reach of the land flag less the expected map's"
    yield within(quantity, "pixels", float(flagged[0] - flagged[1]), 0, absolute=1)


def _velocity_rows() -> Iterator[Row]:
    """A steady current under a steady wind. Each look's scatter is taken about a plane."""
    scene = {
        "region": {"center_lat": 30, "center_lon": -60, "width_km": 120, "height_km": 150},
        "layer": [{"kind": "wind", "speed_m_s": 7, "from_direction_deg": 30}],
        "current": {"east_m_s": 1.0, "north_m_s": -0.5},
    }
    options: dict[str, Any] = {"grid_km": 5, "velocities": True, "workers": 1, "seed": runs.SEED}
    scatter, mean = [], []
    for method in ("statistical", "fast"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "current: method statistical")
            made = scatsim.simulate(scene, "ka-doppler", method=method, **options).retrieved
        velocity = made["radial_velocity"].to_numpy()[0, 1:]
        plane = np.column_stack(
            [np.ones(velocity[0].size), *np.indices(velocity[0].shape).reshape(2, -1)]
        )
        scatter.append(math.sqrt(np.linalg.lstsq(plane, velocity.reshape(2, -1).T)[1].sum()))
        mean.append(velocity.mean(axis=(1, 2)))
    label = "a current, ka-doppler, 5 km: radial velocity"
    yield within(f"{label}'s scatter over the echoes'", "", scatter[0] / scatter[1], 1, percent=10)
    yield Row.reported(
        f"{label} less the echoes', worse look", "m/s", max(mean[0] - mean[1], key=abs), digits=3
    )
