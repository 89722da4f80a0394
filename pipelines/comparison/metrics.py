"""One pass over a map and its truth, a block at a time."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.blocks import SIDE, Pixels, Window, read, widened, windows
from pipelines.comparison.blur import Response, blur
from pipelines.comparison.correlation import BOX_SIDES, Correlation
from pipelines.comparison.inputs import (
    LOOKS,
    MapLike,
    channel_names,
    check_map,
    opened,
    settings_of,
)
from pipelines.comparison.moments import (
    DESCRIPTIONS,
    SUMS,
    Bins,
    enough_even,
    is_even,
    pixel_terms,
    predicted_variance,
    statistics,
    without_outliers,
)
from pipelines.comparison.regrid import Truth, TruthLike, opened_truth
from pipelines.comparison.resolution import Transfer
from pipelines.comparison.winds import compare_winds
from scatsim.exceptions import InputError
from scatsim.files.settings import check
from scatsim.geometry.grid import grid_from_settings, pixel_size_m
from scatsim.instrument.model import Instrument
from scatsim.rasters.advice import Dialect, speaking
from scatsim.rasters.band import Raster
from scatsim.rasters.settings import Sigma0File

_LOG_KP_LIMIT = 10
_VARIANCES = ("looks", "cross_variance", "noise_variance")
_GEOMETRY = ("weight", "azimuth_resolution", "look_azimuth", "cross_track_distance")


def compare(retrieved: MapLike, truth: TruthLike, **keys: Any) -> xr.Dataset:
    """Judge a σ⁰ map against the truth. Each is a path or a dataset.

    The truth may be any raster of σ⁰ that a scene can read, and takes the same ``keys``:
    ``variable``, ``units``, ``time``, ``select``, ``crs`` and ``nodata``.

    Scalars cover all channels of the combined look. Variables that end in ``_by_level``,
    ``_by_cross_track`` and ``_by_look`` break them down. A figure that does not exist is NaN.

    A map of winds is judged instead against the true wind in its run's truth.
    """
    with opened(retrieved, "map") as (found, _):
        holds_winds = "wind_speed" in found.variables and "sigma0" not in found.variables
    if holds_winds and not isinstance(truth, xr.DataArray):
        return compare_winds(retrieved, truth)
    given = check(Sigma0File, {k: v for k, v in keys.items() if v is not None}, "truth")
    with speaking(Dialect("call", "compare(…, ")):
        return compare_tallied(retrieved, truth, None, given)


def compare_tallied(
    retrieved: MapLike,
    truth: TruthLike,
    tallies: Sequence["Tally"] | None,
    keys: Sigma0File | None = None,
) -> xr.Dataset:
    """The same from tallies that together cover the map, if there are any."""
    with opened(retrieved, "map") as (found, name), opened_truth(truth) as (true, truth_name):
        check_map(found, name, ("sigma0", *_VARIANCES, *_GEOMETRY))
        comparison = _Comparison(found, name, true, truth_name, keys)
        for window in () if tallies else windows(found.sizes["y"], found.sizes["x"]):
            comparison.add(window)
    for part in tallies or ():
        comparison.tally.merge(part)
    if comparison.tally.seen.any() and not comparison.tally.pixels:
        raise InputError(f"{truth_name}: has no data where {name} has; name this map's truth")
    return comparison.dataset()


def tally(retrieved: xr.Dataset, truth: xr.Dataset, blocks: Iterable[Window]) -> "Tally":
    """The sums over some blocks of a map."""
    comparison = _Comparison(retrieved, "map", truth, "truth")
    for window in blocks:
        comparison.add(window)
    return comparison.tally


@dataclass(frozen=True)
class _Block:
    """(y, x): one look of a block of the map, and what it should have shown."""

    found: np.ndarray
    true: np.ndarray
    blurred: np.ndarray
    variance: np.ndarray  # Predicted at the blurred truth.
    even: np.ndarray
    azimuth_deg: np.ndarray
    cross_track_m: np.ndarray


class Tally:
    """The sums from which every metric follows. Those of separate blocks add."""

    def __init__(self, channels: int) -> None:
        self.seen, self.pixels = np.zeros((channels, len(LOOKS))), 0
        self.by_kp = [Bins(len(SUMS), 0.5, _LOG_KP_LIMIT) for _ in self.seen.flat]
        self.by_level, self.by_cross_track = Bins(len(SUMS), 2.0, 100), Bins(len(SUMS), 20.0, 6000)
        self.overall, self.along_scan = Transfer(), Transfer()
        self.correlations = Correlation(), Correlation()  # Of all pixels, and of the even ones.

    def merge(self, other: "Tally") -> None:
        self.seen += other.seen
        self.pixels += other.pixels
        for ours, theirs in zip(self._parts(), other._parts(), strict=True):
            ours.merge(theirs)

    def _parts(self) -> list[Any]:
        bins = [*self.by_kp, self.by_level, self.by_cross_track]
        return [*bins, self.overall, self.along_scan, *self.correlations]

    def add(self, channel: int, look: int, block: _Block, per_metre: np.ndarray) -> None:
        seen = np.isfinite(block.found)
        kept = seen & np.isfinite(block.true)
        self.seen[channel, look] += seen.sum()
        self.pixels += int(kept.sum())
        fields = block.found, block.true, block.blurred, block.variance, block.even
        found, true, blurred, variance, even = (values[kept] for values in fields)
        terms = pixel_terms(found, true, blurred, variance, even)
        with np.errstate(all="ignore"):
            log_kp, level_db = np.log2(np.sqrt(variance) / blurred), 10 * np.log10(true)
            errors = np.where(kept, (block.found - block.blurred) / np.sqrt(block.variance), np.nan)
        log_kp = np.clip(np.nan_to_num(log_kp), -_LOG_KP_LIMIT, _LOG_KP_LIMIT)
        self.by_kp[channel * len(LOOKS) + look].add(log_kp, terms)
        if look:
            self.along_scan.add(block.found, block.true, per_metre, block.azimuth_deg)
            return
        self.by_level.add(level_db, terms)
        self.by_cross_track.add(block.cross_track_m[kept] / 1e3, terms)
        self.overall.add(block.found, block.true, per_metre)
        for correlation, counted in zip(self.correlations, (kept, block.even), strict=True):
            correlation.add(np.where(counted & np.isfinite(errors), errors, np.nan))


class _Comparison:
    def __init__(
        self,
        found: xr.Dataset,
        name: str,
        true: xr.Dataset | Raster,
        truth_name: str,
        keys: Sigma0File | None = None,
    ) -> None:
        settings = settings_of(found, name)
        instrument = check(Instrument, settings["instrument"], name)
        processing = settings.get("window", "none"), bool(settings.get("range_only"))
        self.found, self.channels = found, channel_names(found)
        self.shape = found.sizes["y"], found.sizes["x"]
        self.pixel_m = pixel_size_m(grid_from_settings(settings["grid"]))
        self.truth = Truth(true, truth_name, found, self.pixel_m, keys)
        self.responses = [Response.of(instrument, each, *processing) for each in self.channels]
        self.fades = found.attrs.get("method", settings.get("method")) != "expected"
        self.tally = Tally(len(self.channels))

    def add(self, window: Window) -> None:
        per_metre = None
        for channel in range(len(self.channels)):
            if not np.isfinite(read(self.found, "sigma0", window, channel=channel, look=0)).any():
                continue
            if per_metre is None:
                pixels = Pixels.of(self.found, window, self.pixel_m)
                per_metre = pixels.per_metre()
                pixel_m = pixels.size_m if pixels.size_m > 0 else self.pixel_m
            for look, block in enumerate(self._looks(channel, window, per_metre, pixel_m)):
                self.tally.add(channel, look, block, per_metre)

    def _looks(
        self, channel: int, window: Window, per_metre: np.ndarray, pixel_m: float
    ) -> list[_Block]:
        found, weight, resolution_m, azimuth_deg, cross_track_m, *variances = (
            read(self.found, name, window, channel=channel)
            for name in ("sigma0", *_GEOMETRY, *_VARIANCES)
        )
        response = self.responses[channel]
        halo = min(math.ceil(1.2 * response.reach_m / pixel_m) + 1, SIDE)
        outer, inner = widened(window, halo, self.shape)
        wide = self.truth(channel, outer)
        true, corner = wide[:, *inner], (inner[0].start, inner[1].start)
        fore, aft = (
            blur(wide[n], corner, response, resolution_m[n], azimuth_deg[n], per_metre, pixel_m)
            for n in (1, 2)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            share = weight / (weight[1] + weight[2])
            both = share[1] * fore + share[2] * aft
            blurred = np.array([each[0] / each[2] for each in (both, fore, aft)], float)
        blurred = np.where(np.isfinite(blurred), blurred, true)
        # Fore and aft are independent, and each fades about its own σ⁰. Over the sea they differ,
        # which does not make the combined look uneven.
        variance, even = np.zeros(found.shape), np.ones(found.shape, bool)
        for look, integrals in ((1, fore), (2, aft)):
            variance[look] = predicted_variance(integrals, *(term[look] for term in variances))
            variance[0] += np.where(share[look] > 0, share[look] ** 2 * variance[look], 0)
            even[look] = is_even(integrals, variance[look])
            even[0] &= even[look] | ~(share[look] > 0)
        fields = found, true, blurred, variance, even, azimuth_deg, cross_track_m
        return [_Block(*parts) for parts in zip(*fields, strict=True)]

    def dataset(self) -> xr.Dataset:
        tally = self.tally
        combined = tally.by_kp[:: len(LOOKS)]
        even = enough_even(np.sum([bins.sums for bins in combined], axis=(0, 2)))
        correlation = tally.correlations[even] if self.fades else Correlation()
        breakdowns = self._breakdowns(even)
        resolution, grid_limited = _resolution(tally, float(breakdowns["bias_blurred_db"]))
        notes = list(self.truth.notes)
        if not self.fades:
            notes.append("An expected map has no fading or noise: its errors are systematic.")
        elif not even:
            notes.append("Few pixels are locally even, so Kp is from all, and may be overstated.")
        if grid_limited:
            notes.append("The pixel size limits the effective resolution.")
        parts = [breakdowns, resolution, _correlation(correlation)]
        metrics = xr.merge(parts, join="exact", compat="identical", combine_attrs="override")
        return metrics.assign(truth_regridded=self.truth.regridded).assign_attrs(
            notes="\n".join(notes)
        )

    def _breakdowns(self, even: bool) -> xr.Dataset:
        tally = self.tally
        levels_db, by_level = tally.by_level.filled()
        distances_km, by_cross_track = tally.by_cross_track.filled()
        by_look = np.stack([without_outliers(bins, even) for bins in tally.by_kp], axis=1)
        by_look = by_look.reshape(-1, *tally.seen.shape)
        tables = {
            "": ((), by_look[:, :, 0].sum(axis=1)),
            "_by_level": (("level_db",), by_level),
            "_by_cross_track": (("cross_track_km",), by_cross_track),
            "_by_look": (("channel", "look"), by_look),
        }
        variables: dict[str, Any] = {
            name + suffix: (dimensions, value, {"long_name": DESCRIPTIONS[name]})
            for suffix, (dimensions, sums) in tables.items()
            for name, value in statistics(sums, even, self.fades).items()
        }
        coverage = tally.seen / math.prod(self.shape)
        variables["coverage"] = ((), coverage[:, 0].mean())
        variables["coverage_by_look"] = (("channel", "look"), coverage)
        coordinates = {
            "level_db": levels_db,
            "cross_track_km": distances_km,
            "channel": self.channels,
            "look": list(LOOKS),
        }
        return xr.Dataset(variables, coordinates)


def _resolution(tally: Tally, bias_db: float) -> tuple[xr.Dataset, bool]:
    """The figures, and whether the pixel size limits them."""
    gain = 10 ** (bias_db / 10)
    overall, along_scan = tally.overall.curve(gain), tally.along_scan.curve(gain)
    variables = {
        "effective_resolution_m": overall.resolution_m,
        "scan_resolution_m": along_scan.resolution_m,
        "transfer": ("wavelength_m", overall.transfer),
        "scan_transfer": ("scan_wavelength_m", along_scan.transfer),
    }
    axes = {"wavelength_m": overall.wavelength_m, "scan_wavelength_m": along_scan.wavelength_m}
    return xr.Dataset(variables, axes), overall.grid_limited


def _correlation(correlation: Correlation) -> xr.Dataset:
    along_x, along_y, diagonal = correlation.neighbours()
    meaning = {"long_name": "K_p of the mean over a square of pixels, over that of one pixel"}
    variables = {
        "neighbour_correlation": (along_x + along_y) / 2,
        "neighbour_correlation_x": along_x,
        "neighbour_correlation_y": along_y,
        "diagonal_correlation": diagonal,
        "kp_factor_by_box": ("box_side", correlation.box_factors(), meaning),
    }
    return xr.Dataset(variables, {"box_side": list(BOX_SIDES)})
