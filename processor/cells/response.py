"""A cell's response on the ground: ζ of equation (A8), over its integral X.

A cell's mean σ⁰ is the integral of the true σ⁰ times this response. It is the integrand at the top
of ``processor.cells.x_factor``, evaluated point by point, for many cells at once.
"""

import numpy as np

from processor.cells.calibration import Calibration
from processor.cells.footprint import Footprints, pulse_quadrature
from processor.cells.x_factor import radar_equation_w_m2
from scatsim.acquisition import rays
from scatsim.geometry import earth

_BLOCK_VALUES = 250_000  # Cells × points × pulses in one block, which then stays in the cache.


def cell_responses(
    calibration: Calibration,
    burst: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    points_m: np.ndarray,
) -> np.ndarray:
    """Evaluate the responses of some of a group's cells, each at its own points or at shared ones.

    A response holds the sidelobes and the ambiguities within the antenna lobes that were simulated,
    and is 0 beyond them. Like X, it leaves out the defocus and the range walk that remain across
    the footprint. A chirp that blanking has cut is taken as a whole one of less bandwidth.

    Parameters
    ----------
    burst, row, column : int, (cell,)
        Each cell's place in the group's arrays.
    points_m : (cell, point, 3) or (1, point, 3)
        Earth-fixed points on the ellipsoid. They are lifted onto any terrain that the burst has.

    Returns
    -------
    (cell, point)
        Per square metre. Each cell's integrates to 1 over the ground.
    """
    count, points = len(burst), points_m.shape[1]
    points_m = np.broadcast_to(points_m, (count, points, 3))
    size = max(1, _BLOCK_VALUES // calibration.layout.pulses)
    step, responses = max(1, size // max(1, points)), np.empty((count, points))
    for first in range(0, count, step):
        cells = slice(first, first + step)
        for start in range(0, points, size):
            block = cells, slice(start, start + size)
            index = burst[cells], row[cells], column[cells]
            zeta = _point_target_response(calibration, *index, points_m[block])
            responses[block] = zeta / calibration.x_factor_w[index][:, None]
    return responses


def _point_target_response(
    calibration: Calibration,
    burst: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    points_m: np.ndarray,
) -> np.ndarray:
    """ζ (cell, point): the watts that each square metre of cross section puts into a cell."""
    layout, loss, footprints = calibration.layout, calibration.loss, calibration.footprints[burst]
    matched, pri_s = footprints.matched, footprints.pri_s[:, None]
    paths, is_visible = _trace(footprints, points_m)
    delay_s, doppler_hz = footprints.apparent_delay_s(paths), paths[:, rays.DOPPLER]
    delay_s -= calibration.group.first_delay_s[burst, None]

    # Ground that is a whole number of PRIs farther returns an earlier pulse into the same cell.
    first_bin = row * layout.bins_per_row
    middle_s = (first_bin[:, None] + (layout.bins_per_row - 1) / 2) / matched.rate_hz
    order = np.rint((delay_s - middle_s) / pri_s)
    if footprints.instrument.timing != "continuous":
        order = np.clip(order, 1 - layout.pulses, layout.pulses - 1)
    delay_s -= order * pri_s

    state = layout.row_eclipse_states[row]
    weights = (layout.weights * np.sqrt(loss.pulse_shares[burst, state])).astype(np.float32)
    broadening = loss.broadening[burst, state, None]
    amplitudes = _pulse_amplitudes(footprints, paths, order, layout.pulse_numbers)
    amplitudes *= weights[:, :, None]
    signal_share = np.broadcast_to(loss.signal, calibration.correlator.centroid_hz.shape)
    power = np.zeros(delay_s.shape)
    for range_bin in first_bin + np.arange(layout.bins_per_row)[:, None]:
        if layout.doppler_bins:
            offset_hz = doppler_hz - calibration.correlator.centroid_hz[burst, range_bin, None]
            cycles = offset_hz * pri_s - layout.doppler_cycles[column, None]
            in_doppler = _doppler_power(amplitudes, cycles)
        else:
            in_doppler = np.square(amplitudes).sum(axis=(0, 2))
        offset_s = (delay_s - range_bin[:, None] / matched.rate_hz) / broadening
        in_range = matched.ambiguity_power(offset_s, doppler_hz) / broadening
        power += in_doppler * in_range * signal_share[burst, range_bin, None]
    scale = radar_equation_w_m2(footprints)[:, None] / layout.bins_per_row
    return power * scale * paths[:, rays.SPREADING] ** 2 * is_visible


def _trace(footprints: Footprints, points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paths (cell, rays.ROWS, point) to the ground, and whether the beam lights each."""
    up = earth.surface_normal(points_m)
    faces_radar = earth.dot(footprints.geometry["position_m"][:, None] - points_m, up) > 0
    if footprints.has_terrain:
        ground = footprints.ground
        offset_m = points_m - ground.origin_m[:, None]
        along_m = earth.dot(offset_m, ground.along[:, None])
        paths = footprints.trace(along_m, earth.dot(offset_m, ground.outward[:, None]))
    else:
        paths = rays.trace(footprints.geometry, np.ascontiguousarray(points_m.transpose(0, 2, 1)))
    footprints.turn_beam_to_echo_time(paths)
    return paths, faces_radar & footprints.is_illuminated(paths)


def _pulse_amplitudes(
    footprints: Footprints, paths: np.ndarray, order: np.ndarray, pulse_numbers: np.ndarray
) -> np.ndarray:
    """The antenna's two-way amplitude (instant within the pulse, cell, pulse, point).

    The instants are weighted so that their powers add. Each point is seen by the pulses that were
    sent ``order`` earlier.
    """
    pri_s, table = footprints.pri_s[:, None], footprints.beam.pattern.table
    earlier, earlier_s = paths.copy(), (order * pri_s).astype(np.float32)[:, None]
    rates = paths[:, rays.ANGLE_RATE : rays.ANGLE_RATE + 4]
    earlier[:, rays.ANGLE : rays.ANGLE + 4] -= rates * earlier_s
    instants = zip(*pulse_quadrature(footprints.instrument, footprints.beam), strict=True)
    amplitudes = np.stack(
        [
            rays.amplitudes(table, earlier, pri_s * pulse_numbers + time_s) * np.float32(share**0.5)
            for time_s, share in instants
        ]
    )
    if footprints.instrument.timing != "continuous" and order.any():
        amplitudes *= np.abs(pulse_numbers[:, None] - order[:, None]) <= pulse_numbers[-1]
    return amplitudes


def _doppler_power(amplitudes: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """|Σₙ aₙ·exp(j2π·n·cycles)|², by Horner's rule, summed over the instants within a pulse."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    phasor = np.cos(angle) + 1j * np.sin(angle)
    total = np.zeros((len(amplitudes), *cycles.shape), np.complex64)
    for pulse in reversed(range(amplitudes.shape[2])):
        total *= phasor
        total += amplitudes[:, :, pulse]
    return (total.real**2 + total.imag**2).sum(axis=0)
