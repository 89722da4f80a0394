"""The picture of a point-target response, after Fig. 8."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipelines.report.figures import literal_text
from scatsim.numerics.windows import window_name
from scatsim.sizing.point_target import ResolutionCell, ResponseCut, cross_track

_FLOOR_DB = -60
_STRIP_CELLS = 4
_MOST_COLUMNS = 901


def ptrf_figure(cell: ResolutionCell) -> Figure:
    """ζ on the ground, about the cell and its range ambiguities, and its two cuts."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(3, 2), squeeze=False)[:, 0]
    strips = top.subplots(1 + len(cell.range_orders), sharex=True, squeeze=False)[:, 0]
    draw_strips(cell, list(strips))
    top.colorbar(strips[0].images[0], ax=strips, label="ζ over its peak (dB)", extend="min")
    top.supylabel("Elevation from the cell (km)", fontsize="medium")
    strips[-1].set_xlabel("Azimuth from the cell (km)")
    along, across = bottom.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    _draw_cut(along, cell.azimuth_cut, "Azimuth")
    _draw_cut(across, cell.elevation_cut, "Elevation")
    along.set_ylabel("dB")
    dwell = cell.dwell
    across_km = cross_track(dwell.position_m, dwell.velocity_m_s, cell.points(0, 0)) / 1e3
    figure.suptitle(
        f"{literal_text(dwell.instrument.name, 30)}: point-target response "
        f"{round(float(across_km))} km from the track, "
        f"window {literal_text(window_name(cell.window), 30)}, "
        f"range window {literal_text(window_name(cell.range_window), 30)}",
    )
    return figure


def draw_strips(cell: ResolutionCell, strips: Sequence[Axes]) -> None:
    """One image for each range order, the farthest first. The ground between them is dark."""
    azimuth_m = cell.azimuth_offsets_m(2.6, 4)
    # A lone pulse's wide cell says nothing of the fine sidelobes that lean across the picture.
    columns = min(max(len(azimuth_m), 301), _MOST_COLUMNS)
    azimuth_m = np.linspace(
        azimuth_m[0], azimuth_m[-1], columns if cell.sizing.has_doppler else _MOST_COLUMNS
    )
    peak = cell.response(0, 0)
    cell_m = cell.sizing.elevation_resolution_m
    for axes, order in zip(strips, sorted([0, *cell.range_orders], reverse=True), strict=True):
        ridge_m, _ = cell.ridge(azimuth_m, order)
        low_m, high_m = ridge_m.min() - _STRIP_CELLS * cell_m, ridge_m.max() + _STRIP_CELLS * cell_m
        rows = (4 if cell.sizing.has_doppler else 8) * (high_m - low_m) / cell_m
        elevation_m = np.linspace(low_m, high_m, min(800, round(rows)))
        power = cell.response(azimuth_m, elevation_m[:, None]) / peak
        half_m = (elevation_m[1] - elevation_m[0]) / 2
        extent_m = (azimuth_m[0], azimuth_m[-1], low_m - half_m, high_m + half_m)
        left, right, bottom, top = (edge / 1e3 for edge in extent_m)
        axes.imshow(
            _decibels(power),
            extent=(left, right, bottom, top),
            origin="lower",
            aspect="auto",
            interpolation="bilinear",
            vmin=_FLOOR_DB,
            vmax=0,
        )
        label = "range ambiguity" if order else "the cell"
        if not order and cell.sizing.has_doppler:
            label = "the cell, and any Doppler ambiguities"
        axes.text(0.01, 0.95, label, color="white", va="top", transform=axes.transAxes)


def _draw_cut(axes: Axes, cut: ResponseCut, name: str) -> None:
    axes.plot(cut.offset_m / 1e3, _decibels(cut.power / cut.power[cut.peak]), linewidth=0.9)
    axes.set(xlabel=f"{name} (km)", ylim=(_FLOOR_DB, 3), xmargin=0)
    axes.set_title(
        f"{cut.width_m:,.0f} m wide, PSLR {cut.pslr_db:.1f} dB, ISLR {cut.islr_db:.1f} dB",
        fontsize="medium",
    )
    axes.grid(alpha=0.3)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-7))
