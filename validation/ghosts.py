"""Where a bright target's range and Doppler ghosts appear, and how strong they are."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scatsim.sizing.point_target import ResolutionCell
from scatsim.sizing.response import response
from validation import runs
from validation.probe import RCS_M2, Probe, along_ridge, smooth_cut
from validation.rows import Row, within

# How many PRIs later, and how many PRFs higher, the target's echo is than its ghost's cell.
_ORDERS = {"Doppler": (0, 1), "range": (1, 0)}


def rows(quick: bool) -> Iterator[Row]:
    for name in runs.PAPER_INSTRUMENTS:
        probe = Probe.at(name)
        for kind, (pris, prfs) in _ORDERS.items():
            for sign in (1,) if quick else (1, -1):
                side = ("ahead", "behind") if prfs else ("farther", "nearer")
                cell, target_m = _strongest(probe, sign * pris, -sign * prfs)
                label = f"`{name}` {kind} ghost of a target {side[sign < 0]}"
                yield from _ghost_rows(label, probe, cell, target_m, bool(prfs))


def _source_m(cell: ResolutionCell, pris: int, prfs: int) -> np.ndarray:
    """The ground that is ambiguous with a side-looking cell."""
    offset_m = cell.azimuth_offsets_m(3, 1)
    elevation_m, doppler_hz = cell.ridge(offset_m, pris)
    # On the right the beam moves aft, so Doppler falls along the scan.
    at = (np.interp(-prfs / cell.dwell.pri_s, -doppler_hz, v) for v in (offset_m, elevation_m))
    return cell.points(*at)


def _strongest(probe: Probe, pris: int, prfs: int) -> tuple[ResolutionCell, np.ndarray]:
    """Of some cells that the processor keeps, the one with the strongest ghost, and its source."""
    sizing = probe.sizing
    strip_m = sizing.footprint_speed_m_s * probe.header.bri_s[0]
    cells = [
        replace(
            probe.cell,
            azimuth_m=share * strip_m * abs(prfs),
            elevation_m=share * sizing.footprint_elevation_m * abs(pris),
        )
        for share in np.linspace(-0.45, 0.45, 5)
    ]
    pairs = [(cell, _source_m(cell, pris, prfs)) for cell in cells]
    return max(pairs, key=lambda pair: _predicted_w(*pair))


def _predicted_w(cell: ResolutionCell, target_m: np.ndarray) -> float:
    return RCS_M2 * float(response(cell.dwell, cell.points(0, 0), target_m))


def _ghost_rows(
    label: str, probe: Probe, cell: ResolutionCell, target_m: np.ndarray, in_azimuth: bool
) -> Iterator[Row]:
    raw, cell_m = probe.echoes(target_m), cell.points(0, 0)
    sizing = probe.sizing
    width_m = sizing.azimuth_resolution_m() if in_azimuth else sizing.elevation_resolution_m
    offset_m = width_m * np.linspace(-2, 2, 33)
    line_m = along_ridge(cell, offset_m) if in_azimuth else cell.points(0, offset_m)
    power_w = np.abs(probe.correlate(raw, line_m)) ** 2
    cut = smooth_cut(offset_m, power_w)
    peak_m = cut.offset_m[cut.power.argmax()]
    found_m = np.array([np.interp(peak_m, offset_m, axis) for axis in line_m.T])
    yield within(
        f"{label}: distance from it",
        "m",
        float(np.linalg.norm(found_m - target_m)),
        float(np.linalg.norm(cell_m - target_m)),
        absolute=round(width_m / 10),
        digits=0,
    )
    predicted_w = _predicted_w(cell, target_m)
    measured_db, predicted_db = runs.decibels(cut.power.max()), runs.decibels(predicted_w)
    yield within(f"{label}: power over 1 W", "dB", measured_db, predicted_db, absolute=1)

    # In the processor, against the same target standing where its ghost is.
    (own,), (ghost,) = probe.processed(probe.echoes(cell_m)), probe.processed(raw)
    yield within(
        f"{label}: level in the processor",
        "dB",
        runs.decibels(ghost.flat[own.argmax()] / own.max()),
        runs.decibels(predicted_w / _predicted_w(cell, cell_m)),
        absolute=1,
    )
