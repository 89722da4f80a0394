"""From cells to the measurements that an image is solved from.

A *measurement* is one slice, or the mean of a few neighbouring rows of one Doppler bin. It carries
its response as the product of two profiles. One runs along its iso-range line, and is ζ of equation
(A8) itself. The other runs across the line, and is the range response of its rows under the beam.
"""

import math
import zlib
from typing import NamedTuple

import numpy as np

from processor.cells.calibration import Cells
from processor.cells.footprint import IsoRangeLines, strip_duration_s
from processor.cells.layout import interpolation_matrix
from processor.cells.response import cell_responses
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument

PROBES = 8

_DEPTH_PIXELS = 0.75  # Rows are averaged until they are about this deep.
_STRIPS = 24  # The profile in range is the share of the response in each of this many strips.
_RANGE_TAIL_CELLS = 2.5  # It goes this many resolution cells beyond the outermost range bins.
_SAMPLES_PER_FOOTPRINT, _SAMPLES_PER_DOPPLER_CELL = 4.5, 2.5


def record_type(instrument: Instrument) -> np.dtype:
    """The fields of a measurement. Each pair of numbers is a column and a row of the grid.

    Its response lies at ``place`` + t·``slope`` + t²·``bend`` + s·``across``, where t runs from −1
    to 1 over the samples of ``along_profile``, and s from −½ to ½ over the strips of
    ``range_profile``.
    """
    return np.dtype(
        [
            ("channel", "<i2"),
            ("centre", "<f8", 2),  # The response's centroid.
            ("spread", "<f4", 2),  # Its standard deviation along each axis.
            ("place", "<f8", 2),
            *((name, "<f4", 2) for name in ("slope", "bend", "across")),
            ("along_profile", "<f2", _sample_count(instrument)),  # Its peak is 1.
            ("range_profile", "<f2", _STRIPS),  # Likewise.
            ("sigma0", "<f4"),
            ("nesz", "<f4"),
            # The three terms of (29), as in ``Covariances``. At a true σ⁰ of s, the variance is
            # variance₀·s² + 2·variance₁·s·nesz + variance₂·nesz².
            ("variance", "<f4", 3),
            ("probes", "<f2", PROBES),  # Normal, and correlated as the measurements' errors are.
            # The independent looks that it adds to its neighbours', times any weight from the user.
            ("looks", "<f4"),
            ("weight", "<f4"),  # That weight alone. It is 1 unless the cells' weights were edited.
            ("time_s", "<f8"),
            ("incidence_rad", "<f4"),
        ]
    )


def half_length_m(instrument: Instrument, beam: Beam) -> float:
    """How far along the scan a burst's responses are followed: to the end of the main lobe."""
    half_rad = beam.main_lobe_u / beam.azimuth_scale
    if instrument.pulse_count > 1:  # The outermost Doppler bins lie at the ends of the strip.
        strip_s = float(strip_duration_s(instrument, beam, instrument.bri_ms * 1e-3))
        half_rad = max(half_rad, 0.75 * instrument.sweep_rad_s(beam) * strip_s)
    return half_rad * beam.sight.slant_range_m


def _sample_count(instrument: Instrument) -> int:
    """Enough samples along the scan to follow every beam, and its finest Doppler cell."""
    counts = []
    for beam in instrument.beams:
        step_m, sight = beam.azimuth_footprint_m / _SAMPLES_PER_FOOTPRINT, beam.sight
        if instrument.pulse_count > 1:
            cell_rad = instrument.wavelength_m / (2 * sight.orbit_speed_m_s * instrument.dwell_s)
            step_m = min(step_m, cell_rad * sight.slant_range_m / _SAMPLES_PER_DOPPLER_CELL)
        counts.append(2 * math.ceil(half_length_m(instrument, beam) / step_m) + 1)
    return max(counts)


class _RowBlocks(NamedTuple):
    """How a burst's rows are averaged: in blocks of one odd size, each about a middle row."""

    middle: np.ndarray  # (block,)
    size: int
    rows: int

    @classmethod
    def of(cls, cells: Cells, pixel_m: float) -> "_RowBlocks":
        footprints, rows = cells.footprints, cells.layout.rows
        sine = math.sin(footprints.beam.sight.incidence_rad)
        bin_m = earth.LIGHT_SPEED_M_S / (2 * footprints.matched.rate_hz * sine)
        wanted = min(_DEPTH_PIXELS * pixel_m / (bin_m * cells.layout.bins_per_row), rows / 4)
        size = 2 * int(wanted / 2) + 1
        count = -(-rows // size)
        return cls(size * np.arange(count) + size // 2 - (count * size - rows) // 2, size, rows)

    def cut(self, values: np.ndarray) -> np.ndarray:
        """Turn (burst, row, cell) into (burst, block, cell, row of the block), padded with 0."""
        before = self.size // 2 - self.middle[0]
        after = len(self.middle) * self.size - self.rows - before
        padded = np.pad(values, ((0, 0), (before, after), (0, 0)))
        return padded.reshape(len(values), len(self.middle), self.size, -1).swapaxes(2, 3)


def measure(cells: Cells, grid: Grid, pixel_m: float) -> np.ndarray:
    """Turn a group's cells into measurements on a grid.

    Parameters
    ----------
    cells
        A user may have edited or dropped some.
    pixel_m
        The side of a typical pixel, which decides how many rows are averaged.

    Returns
    -------
    (measurement,)
        Records of ``record_type``. Those that the grid's projection cannot place are left out.
    """
    blocks = _RowBlocks.of(cells, pixel_m)
    weight = blocks.cut(cells.weight)
    total = weight.sum(axis=3)
    share = weight / np.maximum(total, 1e-300)[..., None]
    found = np.zeros(total.shape, record_type(cells.footprints.instrument))
    found["channel"], found["time_s"] = cells.channel, cells.bursts.tx_time_s[:, None, None]
    found["incidence_rad"] = cells.incidence_rad[:, blocks.middle, None]
    for name in ("sigma0", "nesz"):
        found[name] = (share * blocks.cut(getattr(cells, name))).sum(axis=3)
    unedited = (blocks.cut(cells.calibration.weight) * (weight > 0)).sum(axis=3)
    found["weight"] = total / np.maximum(unedited, 1e-300)
    _fill_errors(found, cells, blocks, total)
    _fill_responses(found, cells, blocks, share, grid)
    placed = np.isfinite(found["centre"] + found["spread"]).all(axis=3)
    return found[(unedited > 0) & placed]


def _fill_errors(found: np.ndarray, cells: Cells, blocks: _RowBlocks, total: np.ndarray) -> None:
    """Set each measurement's ``variance``, ``looks`` and ``probes``.

    The probes correlate between a burst's Doppler bins as fading does. What a measurement shares
    with other rows and other bursts is added to its own variance instead, which gives the right
    error to any mean over several.
    """
    (count, rows, width), covariances = cells.weight.shape, cells.covariances
    state, is_kept = cells.layout.row_eclipse_states[blocks.middle], total > 0
    pairs = np.ones((count, 2 * width - 1), np.float32)
    across = covariances.across(pairs, cells.layout.bins_per_row)[:, state]
    with_rows = np.zeros((*total.shape, 3))
    for lag in range(min(rows, across.shape[3])):
        products = np.zeros(cells.weight.shape)
        products[:, : rows - lag] = cells.weight[:, : rows - lag] * cells.weight[:, lag:]
        if lag:  # Each pair counts in both of its rows.
            products[:, lag:] += products[:, : rows - lag].copy()
        with_rows += blocks.cut(products).sum(axis=3)[..., None] * across[:, :, None, :, lag]
    with_rows /= np.maximum(total, 1e-100)[..., None] ** 2
    with_rows *= cells.unevenness[:, blocks.middle, None]

    along = covariances.along  # (burst, state, 3, lag, cell, cell)
    later = along[:, :, :, 1:].sum(axis=3)
    with_cells = (along[:, :, :, 0] + later + later.swapaxes(-1, -2))[:, state]
    terms = with_rows * np.einsum("bktij,bkj->bkit", with_cells, is_kept)
    terms[..., 2] += 1 / cells.noise_samples
    found["looks"] = found["weight"] / np.maximum(terms[..., 0], 1e-12)

    signal = along[:, :, 0, 0].astype(float)
    deviation = np.sqrt(np.maximum(np.diagonal(signal, axis1=2, axis2=3), 1e-12))
    correlation = signal / (deviation[..., None] * deviation[..., None, :])
    in_probes = np.einsum("bkij,bkj->bki", correlation[:, state], is_kept)
    found["variance"] = terms / np.maximum(in_probes, 1)[..., None]
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)
    # The data seed the probes, so that they repeat, and yet differ between passes on one track.
    seed = zlib.crc32(found["sigma0"].tobytes() + cells.bursts.position_m.tobytes())
    draws = np.random.default_rng(seed).standard_normal((*total.shape, PROBES))
    found["probes"] = root[:, state] @ draws


def _fill_responses(
    found: np.ndarray, cells: Cells, blocks: _RowBlocks, share: np.ndarray, grid: Grid
) -> None:
    """Set each measurement's profiles, and the fields that place them on the grid."""
    footprints, layout = cells.footprints, cells.layout
    t = np.linspace(-1, 1, found["along_profile"].shape[3])
    half_m = half_length_m(footprints.instrument, footprints.beam)
    along, outward_m = _along_profiles(cells, blocks, t * half_m)
    in_range, span_rows = _range_profiles(cells, blocks, share)
    found["along_profile"], found["range_profile"] = along, in_range

    # The line is taken as the parabola that fits it best where the response is.
    powers, fit_weight = t[:, None] ** np.arange(5), along + 1e-4
    moments = fit_weight @ powers
    normal = moments[..., np.add.outer(np.arange(3), np.arange(3))]
    products = (fit_weight * outward_m[:, :, None]) @ powers[:, :3]
    parabola = np.linalg.solve(normal, products[..., None])
    ends = np.array([-1.0, 0.0, 1.0])
    at_ends_m = parabola[..., 0] @ (ends ** np.arange(3)[:, None])
    line_m = footprints.points(half_m * ends, at_ends_m, on_terrain=False)
    line_m = line_m.swapaxes(1, 2).reshape(*found.shape, 3, 3)

    # Across the line, the response moves as its cells' centres do from row to row.
    near = np.maximum(blocks.middle - blocks.size // 2, 0)
    far = np.minimum(blocks.middle + blocks.size // 2 + 1, layout.rows)
    to_edges = layout.from_nodes(layout.rows, edges=True)
    per_row = (to_edges[far] - to_edges[near]) / (far - near)[:, None]
    across_m = span_rows * np.einsum("kn,bncx->bkcx", per_row, cells.centres_m)
    points_m = np.concatenate([line_m, (line_m[..., 1, :] + across_m)[..., None, :]], axis=3)

    with np.errstate(invalid="ignore", over="ignore"):
        pixels = np.stack(grid.locate(points_m, np.zeros(())), axis=-1)
        place = pixels[..., 1, :]
        offsets = pixels - place[..., None, :]
        if period := grid.column_period:
            offsets[..., 0] = (offsets[..., 0] + period / 2) % period - period / 2
        behind, _, ahead, across = np.moveaxis(offsets, 3, 0)
        slope, bend = (ahead - behind) / 2, (ahead + behind) / 2
        mean_t, mean_t2 = (moments[..., [n]] / moments[..., [0]] for n in (1, 2))
        s = (np.arange(_STRIPS) + 0.5) / _STRIPS - 0.5
        mean_s, mean_s2 = ((in_range @ s**n / in_range.sum(axis=3))[..., None] for n in (1, 2))
        found["place"], found["slope"], found["bend"], found["across"] = place, slope, bend, across
        found["centre"] = place + mean_t * slope + mean_t2 * bend + mean_s * across
        variance = (mean_t2 - mean_t**2) * slope**2 + (mean_s2 - mean_s**2) * across**2
        found["spread"] = np.sqrt(np.maximum(variance, 0))


def _along_profiles(
    cells: Cells, blocks: _RowBlocks, along_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ζ (burst, block, cell, sample) on each block's middle line, over its peak, and that line.

    The line is given by its outward coordinate (burst, block, sample). ζ changes slowly from line
    to line, so it is evaluated on about as many as the layout has nodes, and interpolated.
    """
    footprints, layout = cells.footprints, cells.layout
    (count, _, width), block_count = cells.weight.shape, len(blocks.middle)
    middle_s = ((blocks.middle + 0.5) * layout.bins_per_row - 0.5) / footprints.matched.rate_hz
    lines = IsoRangeLines.at(footprints, cells.group.first_delay_s[:, None] + middle_s)
    outward_m = lines.outward_at(np.broadcast_to(along_m, (count, block_count, len(along_m))))

    some = np.unique(np.linspace(0, block_count - 1, layout.node_count).round().astype(int))
    points_m = footprints.points(along_m, outward_m[:, some], on_terrain=False).swapaxes(1, 2)
    burst, line, column = np.indices((count, len(some), width)).reshape(3, -1)
    points_m = points_m.reshape(count, len(some), -1, 3)[burst, line]
    zeta = cell_responses(cells, burst, blocks.middle[some][line], column, points_m)
    zeta = (zeta / (zeta.max(axis=1, keepdims=True) + 1e-300)).reshape(count, len(some), -1)
    if len(some) < block_count:
        position = np.interp(np.arange(block_count), some, np.arange(len(some)))
        zeta = interpolation_matrix(len(some), position, 2) @ zeta
    return zeta.reshape(count, block_count, width, -1), outward_m


def _range_profiles(
    cells: Cells, blocks: _RowBlocks, share: np.ndarray
) -> tuple[np.ndarray, float]:
    """The response in range (burst, block, cell, strip), over its peak, and its span in rows.

    Each row adds |χ|² of its range bins, by its ``share`` (burst, block, cell, row of the block)
    of the measurement. The beam's gain slopes across them, as X does from row to row.
    """
    matched, per_row = cells.footprints.matched, cells.layout.bins_per_row
    span_rows = blocks.size + 2 * _RANGE_TAIL_CELLS * matched.bins_per_look / per_row
    edges = np.linspace(-0.5, 0.5, _STRIPS + 1) * span_rows
    rows = np.arange(blocks.size) - blocks.size // 2
    bins = per_row * rows[:, None] + np.arange(per_row) - (per_row - 1) / 2
    offset_bins = np.arange(-8 * per_row * span_rows, 8 * per_row * span_rows) / 8
    chi = matched.ambiguity_power(offset_bins / matched.rate_hz, np.zeros(1))
    before = np.interp(edges * per_row - bins[..., None], offset_bins + 1 / 16, np.cumsum(chi))
    of_rows = np.diff(before.sum(axis=1))  # (row of the block, strip)

    slope = np.zeros(share.shape[:3])
    if cells.layout.rows > 1:
        log_x = np.log(np.maximum(cells.x_factor_w, 1e-300))
        gradient = np.gradient(log_x, axis=1, edge_order=2 if cells.layout.rows > 2 else 1)
        slope = np.clip(gradient[:, blocks.middle], -3 / span_rows, 3 / span_rows)
    profile = (share * np.exp(-slope[..., None] * rows)) @ of_rows
    profile *= np.exp(slope[..., None] * (edges[1:] + edges[:-1]) / 2)
    return profile / (profile.max(axis=3, keepdims=True) + 1e-300), span_rows
