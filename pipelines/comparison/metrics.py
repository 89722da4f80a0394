"""One pass over a map and its truth, a block at a time."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.blocks import SIDE, Pixels, Window, read, widened, windows
from pipelines.comparison.blur import Response, blur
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
    pixel_terms,
    predicted_variance,
    statistics,
)
from pipelines.comparison.regrid import Truth
from pipelines.comparison.resolution import Transfer
from scatsim.exceptions import InputError
from scatsim.files.settings import check
from scatsim.geometry.grid import grid_from_settings, pixel_size_m
from scatsim.instrument.model import Instrument

_VARIANCES = ("looks", "cross_variance", "noise_variance")
_GEOMETRY = ("weight", "azimuth_resolution", "look_azimuth", "cross_track_distance")


def compare(retrieved: MapLike, truth: MapLike) -> xr.Dataset:
    """Judge a σ⁰ map against the truth. Each is a path or a dataset.

    Scalars cover all channels of the combined look. Variables that end in ``_by_level``,
    ``_by_cross_track`` and ``_by_look`` break them down. A figure that does not exist is NaN.
    """
    return compare_tallied(retrieved, truth, None)


def compare_tallied(
    retrieved: MapLike, truth: MapLike, tallies: Sequence["Tally"] | None
) -> xr.Dataset:
    """The same from tallies that together cover the map, if there are any."""
    with opened(retrieved, "map") as (found, name), opened(truth, "truth") as (true, truth_name):
        check_map(found, name, ("sigma0", *_VARIANCES, *_GEOMETRY))
        comparison = _Comparison(found, name, true, truth_name)
        for window in () if tallies else windows(found.sizes["y"], found.sizes["x"]):
            comparison.add(window)
    for part in tallies or ():
        comparison.tally.merge(part)
    if comparison.tally.seen.any() and not comparison.tally.sums[0].any():
        raise InputError(f"{truth_name}: has no data where {name} has; name this map's truth")
    return comparison.dataset()


def tally(retrieved: xr.Dataset, truth: xr.Dataset, blocks: Iterable[Window]) -> "Tally":
    """The sums over some blocks of a map."""
    comparison = _Comparison(retrieved, "map", truth, "truth")
    for window in blocks:
        comparison.add(window)
    return comparison.tally


class Tally:
    """The sums from which every metric follows. Those of separate blocks add."""

    def __init__(self, channels: int) -> None:
        self.seen = np.zeros((channels, len(LOOKS)))
        self.sums = np.zeros((len(SUMS), *self.seen.shape))
        self.by_level, self.by_cross_track = Bins(2.0, 100), Bins(20.0, 6000)
        self.overall, self.along_scan = Transfer(), Transfer()

    def merge(self, other: "Tally") -> None:
        self.seen += other.seen
        self.sums += other.sums
        self.by_level.sums += other.by_level.sums
        self.by_cross_track.sums += other.by_cross_track.sums
        for ours, theirs in ((self.overall, other.overall), (self.along_scan, other.along_scan)):
            ours.sums += theirs.sums
            ours.nyquist = max(ours.nyquist, theirs.nyquist)


class _Comparison:
    def __init__(self, found: xr.Dataset, name: str, true: xr.Dataset, truth_name: str) -> None:
        settings = settings_of(found, name)
        instrument = check(Instrument, settings["instrument"], name)
        processing = settings.get("window", "none"), bool(settings.get("range_only"))
        self.found, self.channels = found, channel_names(found)
        self.shape = found.sizes["y"], found.sizes["x"]
        self.pixel_m = pixel_size_m(grid_from_settings(settings["grid"]))
        self.truth = Truth(true, truth_name, found, self.pixel_m)
        self.responses = [Response.of(instrument, each, *processing) for each in self.channels]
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
            self._add_channel(channel, window, per_metre, pixel_m)

    def _add_channel(
        self, channel: int, window: Window, per_metre: np.ndarray, pixel_m: float
    ) -> None:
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
        # Fore and aft are independent, and each fades about its own σ⁰.
        variance = np.zeros(found.shape)
        for look, integrals in ((1, fore), (2, aft)):
            variance[look] = predicted_variance(integrals, *(term[look] for term in variances))
            variance[0] += np.where(share[look] > 0, share[look] ** 2 * variance[look], 0)

        for look, integrals in enumerate((both, fore, aft)):
            seen = np.isfinite(found[look])
            self.tally.seen[channel, look] += seen.sum()
            kept = np.flatnonzero(seen & np.isfinite(true[look]))
            ours, theirs, across_m, expected = (
                values[look].take(kept) for values in (found, true, cross_track_m, variance)
            )
            sums = pixel_terms(ours, theirs, integrals.reshape(3, -1).take(kept, 1), expected)
            self.tally.sums[:, channel, look] += sums.sum(axis=1)
            if look:
                self.tally.along_scan.add(found[look], true[look], per_metre, azimuth_deg[look])
                continue
            with np.errstate(invalid="ignore", divide="ignore"):
                self.tally.by_level.add(10 * np.log10(theirs), sums)
            self.tally.by_cross_track.add(across_m / 1e3, sums)
            self.tally.overall.add(found[0], true[0], per_metre)

    def dataset(self) -> xr.Dataset:
        levels_db, by_level = self.tally.by_level.filled()
        distances_km, by_cross_track = self.tally.by_cross_track.filled()
        tables = {
            "": ((), self.tally.sums[:, :, 0].sum(axis=1)),
            "_by_level": (("level_db",), by_level),
            "_by_cross_track": (("cross_track_km",), by_cross_track),
            "_by_look": (("channel", "look"), self.tally.sums),
        }
        even = enough_even(tables[""][1])
        variables: dict[str, Any] = {
            name + suffix: (dimensions, value, {"long_name": DESCRIPTIONS[name]})
            for suffix, (dimensions, sums) in tables.items()
            for name, value in statistics(sums, even).items()
        }
        coverage = self.tally.seen / math.prod(self.shape)
        variables["coverage"] = ((), coverage[:, 0].mean())
        variables["coverage_by_look"] = (("channel", "look"), coverage)

        gain = 10 ** (variables["bias_blurred_db"][1] / 10)
        overall, along_scan = self.tally.overall.curve(gain), self.tally.along_scan.curve(gain)
        variables["effective_resolution_m"] = ((), overall.resolution_m)
        variables["scan_resolution_m"] = ((), along_scan.resolution_m)
        variables["transfer"] = (("wavelength_m",), overall.transfer)
        variables["scan_transfer"] = (("scan_wavelength_m",), along_scan.transfer)
        variables["truth_regridded"] = ((), self.truth.regridded)
        notes = list(self.truth.notes)
        if not even:
            notes.append("Few pixels are locally even, so Kp is from all, and may be overstated.")
        if overall.grid_limited:
            notes.append("The pixel size limits the effective resolution.")
        coordinates = {
            "level_db": levels_db,
            "cross_track_km": distances_km,
            "channel": self.channels,
            "look": list(LOOKS),
            "wavelength_m": overall.wavelength_m,
            "scan_wavelength_m": along_scan.wavelength_m,
        }
        return xr.Dataset(variables, coordinates, {"notes": "\n".join(notes)})
