"""Figs. 2, 3, 5, 6, 8 and 9 of Spencer, Tsai and Long (2003), and the docs' own, from the code."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pipelines.report.design_plots import draw_strips, timing_figure
from pipelines.report.figures import save_figure
from scatsim import load_instrument
from scatsim.geometry import earth
from scatsim.sizing.equations import (
    Sizing,
    edge_ambiguity_db,
    elongation,
    nominal_beam,
    scan_loss_db,
)
from scatsim.sizing.point_target import FootprintFrame, ResolutionCell, boresight_cell
from validation.coastal_leak import leak_figure


def _ku_cell(cross_track_km: float) -> ResolutionCell:
    return boresight_cell(load_instrument("ku"), cross_track_km * 1e3)


def _sizing(name: str) -> Sizing:
    instrument = load_instrument(name)
    return Sizing(instrument, nominal_beam(instrument))


def doppler_contours() -> Figure:
    """Fig. 2: WGS84 and a rotating Earth, at the ascending node."""
    dwell = _ku_cell(0).dwell
    up = earth.unit(dwell.position_m)
    east, north = earth.east_north(dwell.position_m)
    axis_km = np.linspace(-1100, 1100, 200)
    x_km, y_km = np.meshgrid(axis_km, axis_km)
    angle = (np.hypot(x_km, y_km) * 1e3 / earth.EQUATORIAL_RADIUS_M)[..., None]
    level = earth.unit(x_km[..., None] * east + y_km[..., None] * north)
    outward = up * np.cos(angle) + level * np.sin(angle)
    points_m = earth.intersect(outward * 7e6, -outward).reshape(-1, 3)
    delay_s, doppler_hz = (each.reshape(x_km.shape) for each in dwell.delay_doppler(points_m))

    figure = Figure(figsize=(6, 6), layout="constrained")
    axes = figure.subplots()
    levels = np.arange(-600, 601, 20)
    lines = axes.contour(x_km, y_km, doppler_hz / 1e3, levels, colors="C0", linewidths=0.6)
    axes.clabel(lines, [each for each in lines.levels if each % 200 == 0], fmt="%d kHz")
    edge_m = _sizing("ku").footprint_elevation_m
    edges_s, _ = dwell.delay_doppler(
        FootprintFrame.of(dwell).points(0, np.array([-edge_m, edge_m]))
    )
    axes.contour(x_km, y_km, delay_s, edges_s, colors="C3", linewidths=1)
    heading = earth.unit(dwell.velocity_m_s)
    tip_km = (300 * heading @ east, 300 * heading @ north)
    axes.annotate("", tip_km, (0, 0), arrowprops={"arrowstyle": "-|>", "color": "black"})
    axes.set(aspect=1, xlabel="East of nadir (km)", ylabel="North of nadir (km)")
    axes.set_title("Fig. 2. Ku Doppler every 20 kHz, and the two beams' edges")
    return figure


def squint_elongation() -> Figure:
    """Fig. 3, with the widths of (A8) beside it."""
    sight = _sizing("ku").sight
    cross_track_km = np.linspace(20, sight.ground_range_m / 1e3, 400)
    scan_rad = np.arcsin(np.minimum(cross_track_km * 1e3 / sight.ground_range_m, 1))
    angular, spacing = elongation(sight, scan_rad)
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(cross_track_km, angular, "--", label="angular (4)")
    axes.plot(cross_track_km, spacing, ":", label="Doppler spacing (5)")
    axes.plot(cross_track_km, angular * spacing, label="combined")
    samples_km = [0, 50, 100, 200, 300, 400, 600, 800, cross_track_km[-1]]
    widths_m = np.array([_ku_cell(each).azimuth_cut.width_m for each in samples_km])
    axes.plot(samples_km, widths_m / widths_m[-1], "ko", label="3 dB width of (A8)", clip_on=False)
    axes.set(xlim=(0, 900), ylim=(0, 10), xlabel="Cross-track distance (km)", ylabel="Elongation")
    axes.set_title("Fig. 3. Squint elongation, Ku")
    axes.legend()
    axes.grid(alpha=0.3)
    return figure


def ambiguity_curves() -> Figure:
    """Fig. 5."""
    factor = np.linspace(1, 3, 400)
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for usable in (0.6, 0.8, 1.0, 1.2, 1.4):
        axes.plot(factor, edge_ambiguity_db(factor, usable), label=f"χ = {usable}")
    axes.plot(1.72, -20, "ko", label="the paper's 1.72")
    axes.set(xlim=(1, 3), ylim=(-40, 0), xlabel="a or b", ylabel="Worst ambiguity (dB)")
    axes.set_title("Fig. 5. Ambiguity at the usable footprint's edge")
    axes.legend()
    axes.grid(alpha=0.3)
    return figure


def scanning_loss() -> Figure:
    """Fig. 6."""
    separation = np.linspace(0, 2, 81)
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(separation, [scan_loss_db(each) for each in separation], label="(14)")
    for name, table_db, marker in (("ku", -8, "ko"), ("l-band", -0.1, "ks")):
        axes.plot(_sizing(name).separation, table_db, marker, label=f"Table I, {name}")
    axes.set(xlim=(0, 2), xlabel="Separation ρ", ylabel="Scanning loss (dB)")
    axes.set_title("Fig. 6. Scanning loss")
    axes.legend()
    axes.grid(alpha=0.3)
    return figure


def point_target_response() -> Figure:
    """Fig. 8."""
    reach_km = _sizing("ku").sight.ground_range_m / 1e3
    figure = Figure(figsize=(10, 5), layout="constrained")
    grid = figure.subplots(3, 2, sharex=True)
    for strips, scan_deg in zip(grid.T, (90, 30), strict=True):
        draw_strips(_ku_cell(reach_km * math.sin(math.radians(scan_deg))), list(strips))
        strips[0].set_title(f"Scan angle {scan_deg}°")
        strips[-1].set_xlabel("Azimuth (km)")
    figure.colorbar(grid[0, 0].images[0], ax=grid, label="ζ over its peak (dB)", extend="min")
    figure.supylabel("Elevation (km)", fontsize="medium")
    figure.suptitle("Fig. 8. Point-target response, Ku")
    return figure


def half_power_contours() -> Figure:
    """Fig. 9."""
    azimuth_m, elevation_m = np.linspace(-2500, 2500, 121), np.linspace(-60, 60, 61)
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for index, cross_track_km in enumerate((800, 400, 200)):
        cell, color = _ku_cell(cross_track_km), f"C{index}"
        power = cell.response(azimuth_m, elevation_m[:, None]) / cell.response(0, 0)
        axes.contour(azimuth_m / 1e3, elevation_m, power, [0.5], colors=color)
        width_km = cell.azimuth_cut.width_m / 1e3
        axes.plot([], [], color, label=f"{cross_track_km} km: {width_km:.2f} km")
    axes.set(xlabel="Azimuth (km)", ylabel="Elevation (m)")
    axes.set_title("Fig. 9. The 3 dB contour by cross-track distance, Ku")
    axes.legend(loc="upper center", ncols=3, fontsize="small")
    axes.grid(alpha=0.3)
    return figure


FIGURES = {
    "fig2-doppler": doppler_contours,
    "fig3-elongation": squint_elongation,
    "fig5-ambiguity": ambiguity_curves,
    "fig6-scanning-loss": scanning_loss,
    "fig8-response": point_target_response,
    "fig9-contours": half_power_contours,
    "timing-ku": lambda: timing_figure(load_instrument("ku")),
}
SIMULATED_FIGURES = {"coastal-leak": leak_figure}  # These take a minute.


def draw(folder: Path) -> None:
    for name, make in (FIGURES | SIMULATED_FIGURES).items():
        save_figure(make(), folder / f"{name}.png", dpi=100)
