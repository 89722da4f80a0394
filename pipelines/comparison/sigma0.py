"""The metrics of a σ⁰ map, in two passes over its blocks.

The first pass fits the mean level of each channel and look. The second adds up the errors against
the truth, and the scatter about that level, which is K_p.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.formatting import SummaryLine, Table, format_number, headline
from pipelines.comparison.inputs import (
    BLOCK_SIDE,
    PixelBlock,
    PixelGeometry,
    channel_names,
    check_map,
    nominal_pixel_m,
    pixel_blocks,
    read_block,
    response_of_map,
    settings_of,
    with_margin,
)
from pipelines.comparison.spatial import BOX_SIDES, CrossSpectrum, ErrorCorrelation
from pipelines.comparison.statistics import (
    DESCRIPTIONS,
    SUM_NAMES,
    BinnedSums,
    Level,
    LevelSums,
    VarianceTerms,
    enough_even,
    error_statistics,
    is_locally_even,
    pixel_terms,
    total_without_kp_outliers,
)
from pipelines.comparison.truth import TruthReader
from processor.cells.dataset import FLAGS
from processor.maps.dataset import LOOKS
from processor.maps.response import blur_truth
from scatsim.exceptions import InputError
from scatsim.rasters.band import Raster
from scatsim.rasters.settings import Sigma0File

TABLES = {
    "by_level": Table(("level_db",), "_by_level"),
    "by_cross_track": Table(("cross_track_km",), "_by_cross_track"),
    "by_look": Table(("channel", "look"), "_by_look"),
    "transfer": Table(("wavelength_m",), ""),
    "scan_transfer": Table(("scan_wavelength_m",), ""),
    "by_box": Table(("box_side",), "_by_box"),
}
NO_RESOLUTION = "the map is too small, or has too few fine features, to measure it"

_COMBINED, _FORE, _AFT = range(len(LOOKS))
_VIEWING = ("azimuth_resolution", "look_azimuth", "cross_track_distance")
_VARIABLES = ("sigma0", "looks", "cross_variance", "noise_variance", "weight", *_VIEWING)
_LOG2_KP_LIMIT = 10
# In a map of several blocks, the level is fitted to about this many pixels of each. Its error
# then adds about 0.1% to the measured variance.
_FITTED_PIXELS = 4096


@dataclass(frozen=True)
class ChannelPixels:
    """The pixels of one block that a channel saw. The arrays of values are (look, pixel)."""

    channel: int
    chosen: np.ndarray  # (pixel,): their flat indices in the block.
    stands_for: float  # How many pixels each one stands for, if they are a sample.
    pixels_per_metre: np.ndarray  # (column or row, east or north, y, x)
    retrieved: np.ndarray
    true: np.ndarray
    blurred: np.ndarray
    even: np.ndarray
    share: np.ndarray  # Each look's weight in the combined look.
    variance_terms: VarianceTerms
    azimuth_deg: np.ndarray
    cross_track_m: np.ndarray
    quality: np.ndarray

    @property
    def compared(self) -> np.ndarray:
        return np.isfinite(self.retrieved) & np.isfinite(self.true)

    def image(self, values: np.ndarray) -> np.ndarray:
        """Lay one look's values out as (y, x), with NaN at the other pixels."""
        image = np.full(self.pixels_per_metre.shape[2:], np.nan, np.float32)
        image.ravel()[self.chosen] = values
        return image


def _combined(values: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the weighted sum of the fore and aft looks, where either may be missing."""
    with np.errstate(invalid="ignore"):
        return np.where(share > 0, share * values, 0)[_FORE:].sum(axis=0)


@dataclass(frozen=True)
class FittedLevels:
    """The result of the first pass."""

    levels: Sequence[Sequence[Level]]  # For each channel and look.
    even_only: bool  # Whether K_p is taken from the locally even pixels alone.

    def mean_and_variance(self, pixels: ChannelPixels) -> tuple[np.ndarray, np.ndarray]:
        """Return each pixel's fitted level and its predicted variance there, as (look, pixel)."""
        levels = self.levels[pixels.channel]
        mean = np.array([level.at(b) for level, b in zip(levels, pixels.blurred, strict=True)])
        variance = pixels.variance_terms.at(mean)
        # Fore and aft are independent, and each fades about its own σ⁰, which differ at sea.
        gain = levels[_COMBINED].gain
        mean[_COMBINED] = gain * _combined(mean, pixels.share)
        variance[_COMBINED] = gain**2 * _combined(variance, pixels.share**2)
        return mean, variance


class FirstPassSums:
    """The sums from which the levels are fitted. Those of separate blocks add."""

    def __init__(self, channels: int) -> None:
        self.by_look = {
            (channel, look, even_only): LevelSums()
            for channel in range(channels)
            for look in (_FORE, _AFT)
            for even_only in (False, True)
        }
        # For each channel: the combined look's pixels, those that are even, its total σ⁰, and
        # that of the weighted mean of fore and aft. The last two differ only in an edited map.
        self.combined = np.zeros((channels, 4))

    def merge(self, other: "FirstPassSums") -> None:
        self.combined += other.combined
        for key, sums in self.by_look.items():
            sums.merge(other.by_look[key])

    def add(self, pixels: ChannelPixels) -> None:
        terms = np.array(pixels.variance_terms)
        weight = pixels.stands_for * (pixels.compared & np.isfinite(terms).all(axis=0))
        for look in (_FORE, _AFT):
            values = pixels.retrieved[look], pixels.blurred[look], VarianceTerms(*terms[:, look])
            self.by_look[pixels.channel, look, False].add_pixels(*values, weight[look])
            even_weight = weight[look] * pixels.even[look]
            self.by_look[pixels.channel, look, True].add_pixels(*values, even_weight)
        of_looks = _combined(pixels.retrieved, pixels.share)
        kept = pixels.compared[_COMBINED] & np.isfinite(of_looks)
        totals = kept, pixels.even[_COMBINED], pixels.retrieved[_COMBINED], of_looks
        self.combined[pixels.channel] += [pixels.stands_for * each[kept].sum() for each in totals]

    def fit(self) -> FittedLevels:
        pixels, even_pixels = self.combined[:, :2].sum(axis=0)
        even_only, levels = enough_even(even_pixels, pixels), []
        for channel, (_, _, combined, of_looks) in enumerate(self.combined):
            fore, aft = (
                self.by_look[channel, look, even_only].fit(even_only)
                or self.by_look[channel, look, False].fit(False)
                or Level()
                for look in (_FORE, _AFT)
            )
            levels.append((Level(combined / of_looks if of_looks else 1.0), fore, aft))
        return FittedLevels(levels, even_only)


class ErrorSums:
    """The sums from which every metric follows. Those of separate blocks add."""

    def __init__(self, channels: int, fitted: FittedLevels) -> None:
        self.fitted = fitted
        self.seen = np.zeros((channels, len(LOOKS)))
        # Of the combined look's compared pixels: those with any flag, then those with each flag.
        self.flagged = np.zeros(1 + len(FLAGS))
        self.by_log2_kp = [BinnedSums(len(SUM_NAMES), 0.5, _LOG2_KP_LIMIT) for _ in self.seen.flat]
        self.by_level = BinnedSums(len(SUM_NAMES), 2.0, 100)
        self.by_cross_track = BinnedSums(len(SUM_NAMES), 20.0, 6000)
        self.spectrum, self.scan_spectrum = CrossSpectrum(), CrossSpectrum()
        self.correlation = ErrorCorrelation()

    def merge(self, other: "ErrorSums") -> None:
        self.seen += other.seen
        self.flagged += other.flagged
        for ours, theirs in zip(self._parts(), other._parts(), strict=True):
            ours.merge(theirs)

    def _parts(self) -> list[Any]:
        bins = [*self.by_log2_kp, self.by_level, self.by_cross_track]
        return [*bins, self.spectrum, self.scan_spectrum, self.correlation]

    def add(self, pixels: ChannelPixels) -> None:
        level, variance = self.fitted.mean_and_variance(pixels)
        variance[~(pixels.compared & (pixels.even | (not self.fitted.even_only)))] = np.nan
        self.seen[pixels.channel] += np.isfinite(pixels.retrieved).sum(axis=1)
        with np.errstate(all="ignore"):
            log2_kp = np.nan_to_num(np.log2(np.sqrt(variance) / level))
            normalised = ((pixels.retrieved - level) / np.sqrt(variance))[_COMBINED]
            true_db = 10 * np.log10(pixels.true[_COMBINED])
        log2_kp = np.clip(log2_kp, -_LOG2_KP_LIMIT, _LOG2_KP_LIMIT)
        fields = pixels.retrieved, pixels.true, pixels.blurred, level, variance
        for look, kept in enumerate(pixels.compared):
            terms = pixel_terms(*(values[look, kept] for values in fields))
            self.by_log2_kp[pixels.channel * len(LOOKS) + look].add(log2_kp[look, kept], terms)
            images = pixels.image(pixels.retrieved[look]), pixels.image(pixels.true[look])
            if look != _COMBINED:
                azimuth_deg = pixels.image(pixels.azimuth_deg[look])
                self.scan_spectrum.add(*images, pixels.pixels_per_metre, azimuth_deg)
                continue
            self.spectrum.add(*images, pixels.pixels_per_metre)
            self.by_level.add(true_db[kept], terms)
            self.by_cross_track.add(pixels.cross_track_m[look, kept] / 1e3, terms)
            quality = pixels.quality[look, kept]
            self.flagged += [np.count_nonzero(quality & bits) for bits in (~0, *FLAGS.values())]
        finite = np.where(np.isfinite(normalised), normalised, np.nan)
        self.correlation.add(pixels.image(finite).astype(float))


class Sigma0Comparison:
    """A σ⁰ map beside its truth. ``metrics()`` compares all of it in this process.

    To share the work, call ``first_pass`` and then ``second_pass`` on some blocks in each worker,
    merge their sums after each pass, and give the total to ``metrics``.
    """

    def __init__(
        self,
        retrieved: xr.Dataset,
        truth: xr.Dataset | Raster,
        names: tuple[str, str] = ("map", "truth"),
        truth_keys: Sigma0File | None = None,
    ) -> None:
        name, truth_name = self._names = names
        self._check(retrieved, name)
        settings = settings_of(retrieved, name)
        self._retrieved, self._channels = retrieved, channel_names(retrieved)
        self._shape = retrieved.sizes["y"], retrieved.sizes["x"]
        self._pixel_m = nominal_pixel_m(retrieved, name)
        self._truth = TruthReader(truth, truth_name, retrieved, self._pixel_m, truth_keys)
        self._responses = [response_of_map(retrieved, name, each) for each in self._channels]
        self._has_fading = retrieved.attrs.get("method", settings.get("method")) != "expected"
        self._blocks = list(pixel_blocks(*self._shape))
        self._only_block: list[ChannelPixels] | None = None

    def _check(self, retrieved: xr.Dataset, name: str) -> None:
        check_map(retrieved, name, _VARIABLES)

    def first_pass(self, blocks: Iterable[PixelBlock]) -> FirstPassSums:
        sums = FirstPassSums(len(self._channels))
        for block in blocks:
            for pixels in self._pixels(block, _FITTED_PIXELS):
                sums.add(pixels)
        return sums

    def second_pass(self, blocks: Iterable[PixelBlock], fitted: FittedLevels) -> ErrorSums:
        sums = ErrorSums(len(self._channels), fitted)
        for block in blocks:
            for pixels in self._pixels(block):
                sums.add(pixels)
        return sums

    def error_sums(self) -> ErrorSums:
        """Make both passes over the whole map."""
        return self.second_pass(self._blocks, self.first_pass(self._blocks).fit())

    def metrics(self, sums: ErrorSums | None = None) -> xr.Dataset:
        """Return the metrics, from sums over the whole map if they have been made already."""
        sums = sums or self.error_sums()
        metrics = _metrics(sums, self._channels, math.prod(self._shape), self._has_fading)
        if sums.seen.any() and not metrics["pixels_by_look"].any():
            name, truth_name = self._names
            raise InputError(f"{truth_name}: has no data where {name} has; name this map's truth")
        notes = "\n".join([*self._truth.notes, *metrics.attrs["notes"].splitlines()])
        return metrics.assign(truth_regridded=self._truth.regridded).assign_attrs(notes=notes)

    def _pixels(self, block: PixelBlock, sample: int | None = None) -> Iterable[ChannelPixels]:
        """Read a block. A map of one block is read whole and once, and serves both passes."""
        if len(self._blocks) > 1:
            return self._read(block, sample)
        if self._only_block is None:
            self._only_block = list(self._read(block, None))
        return self._only_block

    def _read(self, block: PixelBlock, sample: int | None) -> Iterator[ChannelPixels]:
        """Read each channel's pixels, or ``sample`` of them, and blur the truth there."""
        geometry = None
        for channel in range(len(self._channels)):
            sigma0 = read_block(self._retrieved, "sigma0", block, channel=channel)
            chosen = seen = np.flatnonzero(np.isfinite(sigma0).any(axis=0))
            if not len(seen):
                continue
            if sample and len(seen) > sample:  # At random, since a regular choice could alias.
                chosen = np.sort(np.random.default_rng(0).choice(seen, sample, replace=False))
            if geometry is None:
                geometry = PixelGeometry.of(self._retrieved, block, self._pixel_m)
                per_metre = geometry.pixels_per_metre()
                pixel_m = geometry.size_m if geometry.size_m > 0 else self._pixel_m
            values = {"sigma0": _take(sigma0, chosen).astype(float)} | {
                name: _take(read_block(self._retrieved, name, block, channel=channel), chosen)
                for name in (*_VARIABLES[1:], "quality")
                if name in self._retrieved.variables
            }
            steps = _take(per_metre, chosen)
            true, integrals = self._truth_at(channel, block, chosen, values, steps, pixel_m)
            where = channel, chosen, len(seen) / len(chosen), per_metre
            yield ChannelPixels(*where, **compared_values(values, true, integrals))

    def _truth_at(
        self,
        channel: int,
        block: PixelBlock,
        chosen: np.ndarray,
        values: dict[str, np.ndarray],
        pixels_per_metre: np.ndarray,
        pixel_m: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the truth (look, pixel) at some pixels, and ``blur_truth`` for fore and aft."""
        response = self._responses[channel]
        margin = min(math.ceil(1.2 * response.reach_m / pixel_m) + 1, BLOCK_SIDE)
        outer, (rows, columns) = with_margin(block, margin, self._shape)
        truth = self._truth.read(channel, outer)
        row, column = np.divmod(chosen, columns.stop - columns.start)
        places = np.stack([row + rows.start, column + columns.start], axis=1)
        integrals = []
        for look in (_FORE, _AFT):
            resolution_m, azimuth_deg, cross_track_m = (values[name][look] for name in _VIEWING)
            pixels = places, resolution_m, azimuth_deg, cross_track_m, pixels_per_metre
            integrals.append(blur_truth(truth[look], response, *pixels, pixel_m))
        return _take(truth[:, rows, columns], chosen).astype(float), np.array(integrals, float)


def _take(images: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Pick pixels out of images (..., y, x) by their flat indices."""
    return images.reshape(*images.shape[:-2], -1).take(chosen, axis=-1)


def compared_values(
    values: dict[str, np.ndarray], true: np.ndarray, integrals: np.ndarray
) -> dict[str, Any]:
    """Return the arrays of ``ChannelPixels``.

    ``values`` are the map's variables and ``true`` is the truth, each (look, pixel).
    ``integrals`` is (fore or aft, 3, pixel), from ``blur_truth``.
    """
    with np.errstate(all="ignore"):
        share = values["weight"] / values["weight"][_FORE:].sum(axis=0)
        terms = VarianceTerms(
            1 / values["looks"], values["cross_variance"], values["noise_variance"]
        )
        combined = (share[_FORE:, None] * integrals).sum(axis=0)
        total, squares, known_share = np.stack([combined, *integrals], axis=1)
        mean = total / known_share
        variance = squares / known_share - mean**2
        even = is_locally_even(mean, variance, known_share, terms.at(mean))
    # At sea the fore and aft looks differ, which does not make the combined look uneven.
    even[_COMBINED] = (even | ~(share > 0))[_FORE:].all(axis=0)
    return {
        "retrieved": values["sigma0"],
        "true": true,
        "blurred": np.where(np.isfinite(mean), mean, true),
        "even": even,
        "share": share,
        "variance_terms": terms,
        "azimuth_deg": values["look_azimuth"],
        "cross_track_m": values["cross_track_distance"],
        "quality": np.nan_to_num(values.get("quality", np.zeros(true.shape))).astype(int),
    }


def _metrics(
    sums: ErrorSums, channels: list[str], grid_pixels: int, has_fading: bool
) -> xr.Dataset:
    """Turn a whole map's sums into its metrics, with remarks in the attribute ``notes``."""
    levels_db, by_level = sums.by_level.filled()
    distances_km, by_cross_track = sums.by_cross_track.filled()
    by_look = np.stack([total_without_kp_outliers(bins) for bins in sums.by_log2_kp], axis=1)
    by_look = by_look.reshape(-1, *sums.seen.shape)
    breakdowns = {
        "": ((), by_look[:, :, _COMBINED].sum(axis=1)),
        "_by_level": (("level_db",), by_level),
        "_by_cross_track": (("cross_track_km",), by_cross_track),
        "_by_look": (("channel", "look"), by_look),
    }
    variables: dict[str, Any] = {
        name + suffix: (dimensions, value, {"long_name": DESCRIPTIONS[name]})
        for suffix, (dimensions, totals) in breakdowns.items()
        for name, value in error_statistics(totals, has_fading).items()
    }
    gain, pixels = 10 ** (variables["bias_blurred_db"][1] / 10), variables["pixels"][1]
    overall, scan = (each.transfer_function(gain) for each in (sums.spectrum, sums.scan_spectrum))
    correlation = sums.correlation if has_fading else ErrorCorrelation()
    along_x, along_y, diagonal = correlation.coefficients()
    box_meaning = {"long_name": "K_p of the mean over a square of pixels, over that of one pixel"}
    variables |= {
        "coverage": sums.seen[:, _COMBINED].mean() / grid_pixels,
        "coverage_by_look": (("channel", "look"), sums.seen / grid_pixels),
        "flagged_fraction": sums.flagged[0] / pixels if pixels else np.nan,
        "effective_resolution_m": overall.resolution_m,
        "scan_resolution_m": scan.resolution_m,
        "transfer": ("wavelength_m", overall.transfer),
        "scan_transfer": ("scan_wavelength_m", scan.transfer),
        "neighbour_correlation": (along_x + along_y) / 2,
        "neighbour_correlation_x": along_x,
        "neighbour_correlation_y": along_y,
        "diagonal_correlation": diagonal,
        "kp_factor_by_box": ("box_side", correlation.box_factors(), box_meaning),
    }
    coordinates = {
        "level_db": levels_db,
        "cross_track_km": distances_km,
        "channel": channels,
        "look": list(LOOKS),
        "wavelength_m": overall.wavelength_m,
        "scan_wavelength_m": scan.wavelength_m,
        "box_side": list(BOX_SIDES),
    }
    notes = []
    if pixels and sums.flagged[0] == pixels:
        shares = zip(FLAGS, sums.flagged[1:] / pixels, strict=True)
        raised = ", ".join(f"{name} in {share:.0%}" for name, share in shares if share >= 0.005)
        notes.append(f"Every pixel of σ⁰ is flagged ({raised}); the errors are of flagged pixels.")
    if not has_fading:
        notes.append("An expected map has no fading or noise: its errors are systematic.")
    elif not sums.fitted.even_only:
        notes.append("Few pixels are locally even, so Kp is from all, and may be overstated.")
    if overall.grid_limited:
        notes.append("The pixel size limits the effective resolution.")
    return xr.Dataset(variables, coordinates, {"notes": "\n".join(notes)})


def summary_lines(metrics: xr.Dataset) -> list[SummaryLine]:
    """Say what the metrics hold of σ⁰. The first three lines are the bias, the error and K_p."""
    if "bias_db" not in metrics:
        return []
    scalars = headline(metrics)
    bias = format_number(scalars["bias_db"], "+z.2f", " dB")
    if scalars["bias_db"] is None and scalars["bias_linear"] is not None:
        bias = f"{scalars['bias_linear']:+.2g} in linear units"
    rmse = format_number(scalars["rmse_linear"], ".2g", " in linear units")
    if scalars["rmse_db"] is not None:
        blurred = format_number(scalars["rmse_blurred_db"], ".2f", " dB")
        rmse = f"{scalars['rmse_db']:.2f} dB; {blurred} against the blurred truth"
    lines = [("Bias", bias), ("RMS error", rmse), ("Kp", _kp_text(scalars))]
    if scalars["neighbour_correlation"] is not None:
        text = f"errors correlate by {scalars['neighbour_correlation']:z.2f}"
        if (factor := metrics["kp_factor_by_box"].sel(box_side=5).item()) > 0:
            text += f"; a 5 x 5 mean divides Kp by {1 / factor:.1f}"
        lines.append(("Neighbours", text))
    lines.append(("Resolution", resolution_text(scalars) or f"n/a: {NO_RESOLUTION}"))
    lines.append(("Coverage", f"{scalars['coverage']:.1%} of the grid"))
    if (scalars["negative_fraction"] or 0) >= 0.001:
        lines.append(("Negative", f"{scalars['negative_fraction']:.1%} of the estimates"))
    return lines


def _kp_text(scalars: dict[str, Any]) -> str:
    known = [kind for kind in ("measured", "predicted") if scalars[f"kp_{kind}"] is not None]
    if known:
        figures = ", ".join(f"{scalars[f'kp_{kind}']:.3f} {kind}" for kind in known)
        return f"{figures}, from {scalars['kp_pixels']:,} of {scalars['pixels']:,} pixels"
    ratio = scalars["kp_ratio"]
    return "n/a" if ratio is None else f"n/a; errors are {ratio:.2f} times those predicted"


def resolution_text(scalars: dict[str, Any]) -> str:
    """Give the two measured resolutions in words, or nothing if neither was measured."""
    widths_m = {
        "effective": scalars["effective_resolution_m"],
        "along the scan": scalars["scan_resolution_m"],
    }
    return ", ".join(f"{m / 1e3:.3g} km {kind}" for kind, m in widths_m.items() if m)
