"""The response to a point target against (A8), and its elongation by squint."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scatsim.instrument.antenna import AZIMUTH, TWO_WAY_HALF_POWER_U, UNIFORM
from scatsim.sizing.point_target import ResponseCut
from scatsim.sizing.response import response
from validation import runs
from validation.probe import Probe, along_ridge, smooth_cut
from validation.rows import Row, within

_CROSS_TRACK_KM = {"ku": (800, 400, 200), "l-band": (400, 200)}
_PAPER_ELONGATION = {800: "1", 400: "2", 200: "4"}
_PAPER: dict[str, tuple[str, str]] = {"none": ("1000", "−10"), "hamming": ("×1.6", "−16")}
_FOOTPRINTS = 2.3  # Either side of the cell: past the first Doppler ambiguity of both instruments.
_IMAGE_CELLS, _IMAGE_SAMPLES = 5, 6  # Ku's image repeats after 11 cells.


def rows(quick: bool) -> Iterator[Row]:
    for name in ("ku",) if quick else runs.PAPER_INSTRUMENTS:
        side = Probe.at(name)
        yield from _azimuth_rows(f"`{name}` side-looking", side, _PAPER)
        yield from _elevation_rows(f"`{name}` side-looking", side)
        yield from _judged_by_perseo(f"`{name}` image, by perseo-quality", side)
        for cross_track_km in _CROSS_TRACK_KM[name]:
            probe, label = Probe.at(name, cross_track_km), f"`{name}` at {cross_track_km} km"
            if not quick or cross_track_km == 400:
                yield from _azimuth_rows(label, probe, {"none": ("", "")})
            yield within(
                f"{label}: elongation, against 1/sin θ_az",
                "",
                _image_width_m(probe) / _image_width_m(side),
                1 / math.sin(probe.scan_rad),
                percent=5,
                paper=_PAPER_ELONGATION[cross_track_km] if name == "ku" else "",
            )
        yield from _nadir_rows(f"`{name}` on the nadir track", Probe.at(name, 0))


def _cut_rows(
    label: str, cut: ResponseCut, model: ResponseCut, paper: tuple[str, str]
) -> Iterator[Row]:
    yield _width_row(f"{label} width", cut.width_m, model.width_m, paper[0])
    yield within(f"{label} PSLR", "dB", cut.pslr_db, model.pslr_db, absolute=1)
    yield within(f"{label} ISLR", "dB", cut.islr_db, model.islr_db, absolute=1, paper=paper[1])


def _width_row(quantity: str, measured_m: float, design_m: float, paper: str = "") -> Row:
    return within(quantity, "m", measured_m, design_m, percent=5, paper=paper, digits=1)


def _azimuth_cuts(probe: Probe, windows: list[str]) -> Iterator[tuple[ResponseCut, ResponseCut]]:
    """For each window, the processor's middle cell as the target moves, and (A8) for that cell."""
    cell, footprint_m = probe.middle_cell, probe.sizing.beam.azimuth_footprint_m
    step_m = min(probe.sizing.azimuth_resolution_m(probe.scan_rad), footprint_m / 2) / 4
    count = math.ceil(_FOOTPRINTS * footprint_m / step_m)
    offset_m = step_m * np.arange(-count, count + 1)
    raw = probe.echoes(along_ridge(cell, offset_m))
    for window in windows:
        cut = smooth_cut(offset_m, probe.middle_output(raw, window))
        power = replace(cell, window=window).response(cut.offset_m, cell.ridge(cut.offset_m, 0)[0])
        yield cut, ResponseCut(cut.offset_m, power)


def _azimuth_rows(label: str, probe: Probe, paper: dict[str, tuple[str, str]]) -> Iterator[Row]:
    for window, (cut, model) in zip(paper, _azimuth_cuts(probe, list(paper)), strict=True):
        named = f"{label}, Hamming" if window == "hamming" else label
        yield from _cut_rows(f"{named}: azimuth", cut, model, paper[window])


def _elevation_rows(label: str, probe: Probe) -> Iterator[Row]:
    cell, cell_m = probe.middle_cell, probe.sizing.elevation_resolution_m
    offset_m = cell_m * np.linspace(-10, 10, 81)
    cut = smooth_cut(offset_m, probe.middle_output(probe.echoes(cell.points(0, offset_m))))
    model = ResponseCut(cut.offset_m, cell.response(0, cut.offset_m))
    quantity = f"{label}: elevation of the peak, from the cell's given place"
    yield within(
        quantity, "m", cut.offset_m[cut.power.argmax()], 0, absolute=round(cell_m / 10), digits=0
    )
    yield from _cut_rows(f"{label}: elevation", cut, model, ("70", ""))


def _nadir_rows(label: str, probe: Probe) -> Iterator[Row]:
    ((cut, model),) = _azimuth_cuts(probe, ["none"])
    yield _width_row(f"{label}: azimuth width", cut.width_m, model.width_m)
    # Doppler peaks on the nadir track, and what it loses to either side still narrows the beam.
    sizing, footprint_m = probe.sizing, probe.sizing.beam.azimuth_footprint_m
    scan_rad = probe.scan_rad + cut.offset_m / sizing.sight.ground_range_m
    lost_hz = sizing.largest_doppler_hz * (np.cos(scan_rad) - math.cos(probe.scan_rad))
    gain = UNIFORM.cut(AZIMUTH, 2 * TWO_WAY_HALF_POWER_U * cut.offset_m / footprint_m) ** 4
    aperture = ResponseCut(cut.offset_m, gain * np.sinc(lost_hz * sizing.dwell_s) ** 2)
    quantity = f"{label}: the same, against the real aperture"
    yield _width_row(quantity, cut.width_m, aperture.width_m, f"x_az = {footprint_m:.0f}")


def _image_width_m(probe: Probe) -> float:
    """In the image of a target on boresight, which the antenna pattern does not narrow."""
    cell_m = probe.sizing.doppler_resolution_m(probe.sizing.dwell_s) / math.sin(probe.scan_rad)
    offset_m = cell_m * np.linspace(-1, 1, 17)
    image = probe.correlate(
        probe.echoes(probe.cell.points(0, 0)), along_ridge(probe.cell, offset_m)
    )
    return smooth_cut(offset_m, np.abs(image) ** 2).width_m


def _judged_by_perseo(label: str, probe: Probe) -> Iterator[Row]:
    """A SAR quality tool measures the image of a target on boresight; (A8) predicts that image."""
    from perseo_quality.core.signal_processing import evaluate_irf_resolution
    from perseo_quality.point_targets_analysis.core.irf import compute_point_target_irf_analysis

    cell, sizing, middle = probe.cell, probe.sizing, _IMAGE_CELLS * _IMAGE_SAMPLES
    cells = np.arange(-middle, middle + 1) / _IMAGE_SAMPLES
    azimuth_m = cells * sizing.azimuth_resolution_m()
    elevation_m = cells * sizing.elevation_resolution_m
    points_m = cell.points(azimuth_m, cell.ridge(azimuth_m, 0)[0] + elevation_m[:, None])
    target_m = cell.points(0, 0)
    image = probe.correlate(probe.echoes(target_m), points_m)
    widths = evaluate_irf_resolution(image[:, middle]), evaluate_irf_resolution(image[middle])
    # Its masks span 20 widths, so the image gets a dark border.
    with np.errstate(divide="ignore", invalid="ignore"):
        padded = np.pad(image, 2 * middle)
        found = compute_point_target_irf_analysis(padded, *widths, sslr_flag=False)
    for axis, offset_m, line_m, width, pslr_db, islr_db in (
        ("azimuth", azimuth_m, points_m[middle], widths[1], found.azimuth_pslr, found.azimuth_islr),
        (
            "elevation",
            elevation_m,
            points_m[:, middle],
            widths[0],
            found.range_pslr,
            found.range_islr,
        ),
    ):
        power = np.array([response(cell.dwell, cell_m, target_m) for cell_m in line_m])
        model, step_m = smooth_cut(offset_m, power), offset_m[1] - offset_m[0]
        yield _width_row(f"{label}: {axis} width", width * step_m, model.width_m)
        yield within(f"{label}: {axis} PSLR", "dB", pslr_db, model.pslr_db, absolute=1)
        yield within(f"{label}: {axis} ISLR", "dB", islr_db, model.islr_db, absolute=1)
