"""Radial velocities on the map: pulse pairs are added as complex numbers, pixel by pixel.

A pixel weights each range bin of each burst by a, which is the bin's weight times the area of its
strip that lies in the pixel. The phase of Σ a·product gives the velocity.

Where σ⁰ slopes along the scan, the footprint's echo comes more from one side, which has another
Doppler. That false phase is the beam's sensitivity times ∂ln P/∂x, for the power P. If P is taken
as linear from one burst to the next, its slope over a pixel is Σ d·P, where d is the pixel's area
in the one strip's length before the burst's middle, less that in the one after. So the slope is a
sum like any other: it needs no neighbouring pixel or burst, and tiles have no seams.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from processor.cells.pairs import PulsePairs
from processor.maps import pieces as p
from processor.maps.dataset import DIMENSIONS
from processor.maps.pieces import MappedBursts, Pieces, cut_lines, map_bursts
from processor.maps.sums import Sums, pixel_key
from scatsim.geometry.grid import Grid
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import inline, kernel
from scatsim.sizing.velocity import LARGEST_PHASE_ERROR_RAD, PairCovariances, phase_error_rad

VELOCITY_FLAGS = {"sigma0_slope": 1, "low_coherence": 2}
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "radial_velocity": {
        "long_name": "horizontal velocity of the surface away from the radar, waves included",
        "units": "m s-1",
    },
    "radial_velocity_error": {
        "long_name": "predicted standard deviation of radial_velocity",
        "units": "m s-1",
    },
    "coherence": {"long_name": "modulus of the correlation of successive pulses", "units": "1"},
    "correlated_pixels": {
        "long_name": "covariance of radial_velocity with all pixels, over its own variance",
        "units": "1",
    },
    "radial_velocity_quality": {
        "long_name": "quality flags of radial_velocity",
        "flag_masks": np.array(list(VELOCITY_FLAGS.values()), np.int8),
        "flag_meanings": " ".join(VELOCITY_FLAGS),
    },
}

# What multiplies a range bin's value in a sum: a, d, |d|, a², d², or a times its total over all
# the pixels.
_A, _D, _ABS_D, _A_SQUARED, _D_SQUARED, _A_BY_TOTAL = range(6)
_TERMS = ("signal", "cross", "noise")  # Of a variance, which multiply S², S and 1.
_FACTORS = {
    "pair_weight": _A,
    "pair_real": _A,
    "pair_imaginary": _A,
    "pair_signal": _A,
    "pair_noise": _A,
    "pair_rad_per_m_s": _A,
    "pair_sensitivity_rad": _A,
    "pair_band_overlap": _A,
    "pair_chord": _A,  # The pixel's length along the scan, in strips.
    **{f"pair_{term}_squares": _A_SQUARED for term in _TERMS},
    "pair_wide_squares": _A_BY_TOTAL,
    "slope_weight": _D,  # It is near 0 if the bursts on both sides are there.
    "slope_size": _ABS_D,
    "slope_signal": _D,
    **{f"slope_{term}_squares": _D_SQUARED for term in _TERMS},
    "slope_noise_error": _D,  # Each burst's is then squared: it comes of one noise measurement.
}
PAIR_FIELDS = tuple(_FACTORS)

# The power is known only as the beam has smoothed it, once in each burst. So at a step of σ⁰, the
# correction can be wrong by about this share of itself over the pixel's length in strips.
_STEP_RESIDUAL = 0.35
# A change of power across a pixel, over its mean, that a step of 3 dB does not reach. Beyond it the
# brighter ground, which may be land, also lends the pixel its own velocity and its fading.
_ABRUPT_CHANGE = 0.8
_PIECES_AT_A_TIME = 512


def sum_pairs(pairs: PulsePairs, grid: Grid) -> Sums:
    """Share a group's pulse pairs among a grid's pixels, as the top of this module describes.

    Returns
    -------
    Sums
        The ``PAIR_FIELDS``. A pixel has an entry for each burst that came within a strip of it.
    """
    # Each line is drawn twice as long as its strip, to reach the neighbouring bursts' middles.
    ends_m = pairs.strip_ends_m
    reach_m = 2 * ends_m - ends_m.mean(axis=2, keepdims=True)
    mapped = map_bursts(reach_m, pairs.bursts, pairs.layout, grid)
    by_field = _bin_values(pairs, mapped)
    values = np.stack(np.broadcast_arrays(*(by_field[name] for name in PAIR_FIELDS)), axis=-1)
    lines = _Lines(pairs.weight, values, np.array(list(_FACTORS.values())))
    sizes = mapped.boxes[:, 2:]
    areas, room = sizes.prod(axis=1), _PIECES_AT_A_TIME + sizes.sum(axis=1).max(initial=0)
    pieces = Pieces(np.empty((room, 4), np.uint32), np.empty((room, 3)))
    box = np.zeros((areas.max(initial=0), len(PAIR_FIELDS)))
    found, summed = np.empty((areas.sum(), 2), np.int64), np.empty((areas.sum(), len(PAIR_FIELDS)))
    count = _grid_pairs(mapped, lines, pieces, box, found, summed)
    burst, pixel = found[:count].T
    keys = pixel_key(grid, pairs.footprints.beam.channel, pairs.footprints.aft[burst], pixel)
    sums = Sums(keys, summed[:count], PAIR_FIELDS)
    sums["slope_noise_error"][:] = sums["slope_noise_error"] ** 2 / pairs.noise_samples
    return sums


def _bin_values(pairs: PulsePairs, mapped: MappedBursts) -> dict[str, Any]:
    """What each field sums. Each broadcasts to (burst, range_bin)."""
    # A variance is summed as if the lines were independent, and then raised for their correlation.
    signal, noise = pairs.footprints.matched.correlation
    correlations = np.array([signal**2, signal * noise, noise**2])
    depth_bins = 1 / np.maximum(mapped.row_depth, 1e-9)
    alike = _bins_alike(correlations, depth_bins)[:, :, None] * mapped.lines[:, None]
    widely_alike = (2 * correlations[0].sum() - 1) * mapped.lines[:, None]
    fewer_pairs = 1 / np.maximum(pairs.kept_share, 1e-9)
    squares = {term: alike[n] * fewer_pairs * pairs.noise**n for n, term in enumerate(_TERMS)}
    return {
        "pair_weight": 1.0,
        "pair_real": pairs.product.real,
        "pair_imaginary": pairs.product.imag,
        "pair_signal": pairs.signal,
        "pair_noise": pairs.noise,
        "pair_rad_per_m_s": pairs.rad_per_m_s,
        "pair_sensitivity_rad": pairs.slope_sensitivity_rad,
        "pair_band_overlap": pairs.band_overlap,
        "pair_chord": 2 / np.maximum(mapped.lengths[:, :, 0], 1e-9),
        "pair_wide_squares": widely_alike * fewer_pairs,
        "slope_weight": 1.0,
        "slope_size": 1.0,
        "slope_signal": pairs.signal,
        "slope_noise_error": pairs.noise,
        **{
            f"{kind}_{term}_squares": squares[term] for kind in ("pair", "slope") for term in _TERMS
        },
    }


def _bins_alike(correlations: np.ndarray, depth_bins: np.ndarray) -> np.ndarray:
    """∫c(u)·(1 − |u|/depth) du (term, burst), for correlations c (term, bins apart).

    It is the number of range bins that fade as one, in a pixel of that depth. A bin's strip has a
    width, so c is linear between whole bins.
    """
    bins = np.arange(correlations.shape[1])
    fractions = (np.arange(256) + 0.5) / 256
    reach = np.minimum(depth_bins, bins[-1])[:, None]
    apart = reach * fractions
    shares = (1 - apart / depth_bins[:, None]) * (2 * reach / len(fractions))
    return np.array([(np.interp(apart, bins, each) * shares).sum(axis=1) for each in correlations])


class _Lines(NamedTuple):
    """What is summed along the lines."""

    weight: np.ndarray  # (burst, range_bin)
    values: np.ndarray  # (burst, range_bin, field)
    factor: np.ndarray  # (field,): which of _A, _D and so on multiplies it.


@kernel
def _grid_pairs(
    mapped: MappedBursts,
    lines: _Lines,
    pieces: Pieces,
    box: np.ndarray,
    found: np.ndarray,
    out: np.ndarray,
) -> int:
    """Sum each burst over its ``box`` (pixel, field), and list the pixels that it reached.

    ``found`` gets each entry's burst and pixel, and ``out`` its sums. It returns the count.
    """
    count = 0
    for appearance, b in enumerate(mapped.burst):
        line = 0
        while line < mapped.lines[b] * mapped.lengths.shape[1]:
            line, piece_count = cut_lines(mapped, appearance, line, pieces)
            _add_pieces(mapped, lines, b, pieces, piece_count, box)
        left, bottom, width, height = mapped.boxes[appearance]
        for at in range(width * height):
            is_reached = False
            for field in range(box.shape[1]):
                is_reached |= box[at, field] != 0
                out[count, field], box[at, field] = box[at, field], 0
            found[count, 0] = b
            found[count, 1] = (bottom + at // width) * mapped.columns + left + at % width
            count += is_reached
    return count


@inline
def _add_pieces(
    mapped: MappedBursts, lines: _Lines, b: int, pieces: Pieces, count: int, box: np.ndarray
) -> None:
    """Add pieces of burst ``b``. Along a line x runs from −1 to 1, and the strip is |x| < ½."""
    line_width = mapped.row_depth[b] / mapped.lines[b]
    for n in range(count):
        row, at = pieces.cells[n, p.ROW], pieces.cells[n, p.PIXEL]
        total = lines.weight[b, row] * mapped.lengths[b, row, 0] / 2 * line_width
        begin, end = 2 * pieces.ends[n, p.BEGIN] - 1, 2 * pieces.ends[n, p.END] - 1
        a = total * max(0.0, min(end, 0.5) - max(begin, -0.5))
        d = total * (abs(begin) - abs(end))
        factors = (a, d, abs(d), a * a, d * d, a * total)
        for field in range(box.shape[1]):
            box[at, field] += factors[lines.factor[field]] * lines.values[b, row, field]


def velocity_estimates(sums: Sums, covariances: PairCovariances) -> dict[str, np.ndarray]:
    """Turn the sums of some pixels of one channel into velocities, with their predicted errors.

    The phase is arg Σa·product − arctan(sensitivity × Σd·P/Σa·P). Its variance is that of
    ``scatsim.sizing.velocity``, for the signal power and the coherence that the pixel measured.

    Returns
    -------
    dict
        The map's variables by name, each (entry,).
    """
    weight = sums["pair_weight"]

    def mean(field: str) -> np.ndarray:
        return sums[field] / weight

    def variance(kind: str, terms: np.ndarray) -> np.ndarray:
        parts = (
            terms[n] * sums[f"{kind}_{t}_squares"] * signal ** (2 - n) for n, t in enumerate(_TERMS)
        )
        return sum(parts) / weight**2

    product = mean("pair_real") + 1j * mean("pair_imaginary")
    size = np.maximum(np.abs(product), 1e-60)
    signal = np.maximum(mean("pair_signal"), size)  # Noise can leave it less, or even negative.
    # On even ground the slope is then 0, even where a neighbouring burst is missing.
    slope = (mean("slope_signal") - mean("slope_weight") * mean("pair_signal")) / signal
    sensitivity_rad, chord = mean("pair_sensitivity_rad"), mean("pair_chord")
    false_rad = np.arctan(sensitivity_rad * slope)
    phase_rad = np.angle(product * np.exp(-1j * false_rad))

    # Bands that do not overlap cost coherence, but half as much variance as a spread of Doppler.
    coherence = size / signal / np.sqrt(mean("pair_band_overlap"))
    of_product, of_slope, of_wide = covariances.terms(coherence, chord)
    slope_variance = variance("slope", of_slope) + mean("slope_noise_error") / weight
    phase_variance = variance("pair", of_product) / size**2
    phase_variance += slope_variance * (sensitivity_rad / signal) ** 2
    spread = sums["pair_wide_squares"] / sums["pair_signal_squares"]
    error_rad = phase_error_rad(phase_variance)

    strips = np.maximum(chord, 1)
    sure_change = (np.abs(slope) - 2 * np.sqrt(slope_variance) / signal) * strips
    is_abrupt = (sure_change > _ABRUPT_CHANGE) & (np.abs(false_rad) > error_rad)
    is_unresolved = _STEP_RESIDUAL / strips * np.abs(false_rad) > error_rad
    is_one_sided = np.abs(sums["slope_weight"]) > 0.8 * sums["slope_size"]
    raised = {
        "sigma0_slope": is_abrupt | is_unresolved | is_one_sided,
        "low_coherence": error_rad > LARGEST_PHASE_ERROR_RAD,
    }
    return {
        "radial_velocity": -phase_rad / mean("pair_rad_per_m_s"),
        "radial_velocity_error": error_rad / mean("pair_rad_per_m_s"),
        "coherence": np.minimum(size / (mean("pair_signal") + mean("pair_noise") + 1e-60), 1),
        "correlated_pixels": spread * variance("pair", of_wide) / size**2 / phase_variance,
        "radial_velocity_quality": np.sum([VELOCITY_FLAGS[k] * v for k, v in raised.items()], 0),
    }


def velocity_planes(
    sums: Sums, grid: Grid, instrument: Instrument, rows: range, columns: range
) -> dict[str, np.ndarray]:
    """The velocity variables (channel, look, y, x) on some rows and columns of the grid.

    ``sums`` must hold each key once. Look "all" has no velocity, since fore and aft see different
    components.
    """
    shape = len(instrument.channels), 3, len(rows), len(columns)
    planes = {name: np.full(shape, np.nan, np.float32) for name in _ATTRIBUTES}
    planes["radial_velocity_quality"] = np.zeros(shape, np.int8)
    channel, aft, row, column = sums.pixels(grid)
    row, column = row - rows.start, column - columns.start
    inside = (row >= 0) & (row < len(rows)) & (column >= 0) & (column < len(columns))
    inside &= (sums["pair_weight"] > 1e-9) & (sums["weight"] > 0)
    for index, beam in {beam.channel: beam for beam in instrument.beams}.items():
        own = inside & (channel == index)
        part = Sums(sums.keys[own], sums.values[own], sums.fields)
        estimates = velocity_estimates(part, PairCovariances.of(instrument, beam))
        for name, values in estimates.items():
            planes[name][index, 1 + aft[own], row[own], column[own]] = values
    return planes


def with_velocities(retrieved: xr.Dataset, planes: Mapping[str, np.ndarray]) -> xr.Dataset:
    """A map with the velocity variables added, from arrays (channel, look, y, x) by name."""
    located = {"grid_mapping": "crs"} if "crs" in retrieved else {}
    return retrieved.assign(
        {name: (DIMENSIONS, planes[name], _ATTRIBUTES[name] | located) for name in _ATTRIBUTES}
    )
