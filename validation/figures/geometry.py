"""The diagrams of the geometry page, drawn from the simulator's own geometry for ``ku``."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Arc, Patch

from scatsim.acquisition import rays
from scatsim.acquisition.burst_geometry import GroundFrame, burst_geometry
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.acquisition.timeline import rotation_timing
from scatsim.geometry import earth, scan, sphere
from scatsim.geometry.grid import TrackGrid
from scatsim.geometry.orbit import Orbit, circular_orbit
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument

_RANGE, _DOPPLER, _BEAM = "#0072b2", "#d55e00", "#f0e442"
_RANGE_CELLS_PER_LINE = 10


def draw(folder: Path) -> None:
    """Write scan-geometry.png and footprint-cells.png."""
    instrument = load_instrument("ku")
    orbit = circular_orbit(instrument.altitude_km * 1e3)

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    side, plan = figure.subplots(1, 2)
    _side_view(side, instrument)
    _plan_view(plan, instrument, orbit)
    figure.savefig(folder / "scan-geometry.png", dpi=110)

    figure = Figure(figsize=(10.4, 5.8), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    looks = {90: "side-looking", 35: "squinted", 5: "nearly ahead"}
    for axes, (scan_deg, name) in zip(panels, looks.items(), strict=True):
        _footprint(axes, instrument, orbit, scan_deg)
        axes.set(title=f"Scan angle {scan_deg}°: {name}", xlabel="Along the scan (km)")
    panels[0].set_ylabel("Outwards from the radar (km)")
    keys = {
        "Two-way 3 dB footprint": Patch(color=_BEAM, alpha=0.5),
        f"Equal range, every {_RANGE_CELLS_PER_LINE} cells": Line2D([], [], color=_RANGE),
        "Equal Doppler, every cell": Line2D([], [], color=_DOPPLER),
        f"{_RANGE_CELLS_PER_LINE} range cells of one Doppler cell": Patch(color="black"),
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(folder / "footprint-cells.png", dpi=110)


def _side_view(axes: Axes, instrument: Instrument) -> None:
    """The plane of incidence, to scale, on the nominal sphere."""
    sight, radius_km = instrument.beams[0].sight, sphere.RADIUS_M / 1e3
    height_km, central_rad = sight.altitude_m / 1e3, sight.ground_range_m / sphere.RADIUS_M
    arc = np.linspace(-0.03, central_rad + 0.04, 100)
    axes.fill_between(radius_km * np.sin(arc), radius_km * (np.cos(arc) - 1), -230, color="#dbe9f4")
    up = np.array([np.sin(central_rad), np.cos(central_rad)])
    spot = radius_km * (up - [0, 1])
    axes.plot([0, 0], [0, height_km], "k--", linewidth=1)
    axes.plot(*np.transpose([spot, spot + 330 * up]), "k--", linewidth=1)
    axes.plot([0, spot[0]], [height_km, spot[1]], color=_RANGE, marker="o")
    look_deg, incidence_deg = np.degrees([sight.look_rad, sight.incidence_rad])
    axes.add_patch(Arc((0, height_km), 300, 300, theta1=-90, theta2=look_deg - 90))
    axes.add_patch(Arc(spot, 360, 360, theta1=90 + look_deg - incidence_deg, theta2=90 + look_deg))
    labels = {
        "Radar": (25, height_km + 15),
        f"Look\n{look_deg:.1f}°": (25, height_km - 270),
        f"Incidence\n{incidence_deg:.1f}°": (spot[0] - 200, spot[1] + 225),
        f"Altitude {height_km:.0f} km": (15, height_km / 3),
        f"Slant range {sight.slant_range_m / 1e3:.0f} km": (spot[0] / 2, height_km / 2 + 10),
        f"Ground range {sight.ground_range_m / 1e3:.0f} km": (spot[0] / 5, -120),
    }
    for text, place in labels.items():
        axes.annotate(text, place)
    axes.set(title="From the side", aspect="equal")
    axes.set_axis_off()


def _plan_view(axes: Axes, instrument: Instrument, orbit: Orbit) -> None:
    """The boresight's circle at the two times when it crosses one place."""
    look_rad = np.array(instrument.beams[0].look_rad)
    grid = TrackGrid(orbit, 300.0, 1000.0, 0, 1)

    def ground_km(time_s: float, scan_rad: np.ndarray, look_rad: np.ndarray) -> np.ndarray:
        position, velocity = orbit.state(np.array(time_s))
        point = earth.intersect(position, scan.boresight(position, velocity, scan_rad, look_rad))
        return np.array(grid.locate(point, np.array(time_s)))

    place = ground_km(0, np.radians(40), look_rad)
    later_s = 2 * place[1] / ground_km(100, np.array(0), np.array(0))[1] * 100
    for time_s, name, colour, shift in ((0, "Fore", _RANGE, -90), (later_s, "Aft", _DOPPLER, 50)):
        circle = ground_km(time_s, np.linspace(0, 2 * np.pi, 361), look_rad)
        nadir = ground_km(time_s, np.array(0), np.array(0))
        axes.plot(*circle, color=colour, linewidth=1)
        axes.plot(*np.transpose([nadir, place]), color=colour, marker="o", markevery=[0])
        axes.annotate(f"{name} look", (60, nadir[1] + shift), color=colour)
        axes.annotate(f"t = {time_s:.0f} s", (-50, nadir[1] - 30), color=colour, ha="right")
    axes.plot(*place, "ks")
    axes.axvspan(circle[0].min(), circle[0].max(), color="0.94", zorder=0)
    axes.annotate("", (0, circle[1].max() + 180), (0, -1000), arrowprops={"arrowstyle": "->"})
    axes.add_patch(Arc((0, 0), 640, 640, theta1=50, theta2=90))
    axes.annotate("$θ_{az}$", (25, 370))
    axes.set(title="From above", xlabel="Across the track (km)", ylabel="Along the track (km)")
    axes.set(aspect="equal", xlim=(-1200, 1200), ylim=(-1050, circle[1].max() + 230))


def _footprint(axes: Axes, instrument: Instrument, orbit: Orbit, scan_deg: float) -> None:
    """One burst's footprint, with the contours of delay and Doppler that bound its cells."""
    beam = instrument.beams[0]
    index = round(rotation_timing(instrument, orbit, 0).bursts[0] * scan_deg / 360)
    bursts = schedule(instrument, orbit, Sweep(0, 0, index, index + 1))
    geometry = burst_geometry(instrument, beam, bursts)
    along_km, outward_km = np.meshgrid(np.linspace(-7, 7, 281), np.linspace(-10, 10, 401))
    ground = GroundFrame.around(geometry["centre_m"], geometry["position_m"])
    points_m = ground.points(1e3 * along_km.reshape(1, -1), 1e3 * outward_km.reshape(1, -1))
    paths = rays.trace(geometry, points_m)
    power = rays.amplitudes(beam.pattern.table, paths, np.zeros((1, 1))) ** 2
    range_lines = paths[0, rays.DELAY] * instrument.pulse.bandwidth_hz / _RANGE_CELLS_PER_LINE
    doppler_lines = paths[0, rays.DOPPLER] * instrument.dwell_s
    mesh, shape = (along_km, outward_km), along_km.shape
    axes.contourf(*mesh, power.reshape(shape), [0.5, 2], colors=_BEAM, alpha=0.5)
    for lines, colour in ((range_lines, _RANGE), (doppler_lines, _DOPPLER)):
        levels = np.arange(-40, 40) + 0.5
        axes.contour(
            *mesh, lines.reshape(shape), levels, colors=colour, linewidths=0.7, linestyles="-"
        )
    distance = np.maximum(np.abs(range_lines), np.abs(doppler_lines))
    axes.contourf(*mesh, distance.reshape(shape), [-1, 0.5], colors="black")
    axes.set_aspect("equal")
