"""An antenna's one-way pattern: its principal cuts, and the whole of it."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.instrument.patterns import AZIMUTH, ELEVATION
from scatsim.sizing.equations import decibels

ROW_INCHES = 3.2

_REACH_U = 13.0
_RANGE_DB = 50
_MOST_ROWS = 4


def distinct_beams(instrument: Instrument) -> list[tuple[str, Beam]]:
    """The first few beams whose patterns differ, each with a label for all that share it."""
    groups: dict[tuple, list[int]] = {}
    for index, beam in enumerate(instrument.beams):
        key = beam.pattern, beam.azimuth_width_rad, beam.elevation_width_rad, beam.gain
        groups.setdefault(key, []).append(index)
    if len(groups) == 1:
        return [("One-way pattern", instrument.beams[0])]
    return [
        (f"Beam {', '.join(str(index + 1) for index in own)}, one way", instrument.beams[own[0]])
        for own in list(groups.values())[:_MOST_ROWS]
    ]


def draw_patterns(figure: FigureBase, instrument: Instrument) -> None:
    """One row, ``ROW_INCHES`` high, for each of ``distinct_beams``."""
    beams = distinct_beams(instrument)
    rows = figure.subplots(len(beams), 2, squeeze=False, width_ratios=(1.75, 1))
    for (label, beam), (cuts, image) in zip(beams, rows, strict=True):
        _draw_cuts(cuts, beam)
        cuts.set_title(f"{label}: {decibels(beam.gain):.1f} dBi")
        _draw_image(image, beam, instrument.lobe_u)


def _gain_db(beam: Beam, amplitude: np.ndarray) -> np.ndarray:
    return decibels(beam.gain) + 20 * np.log10(np.maximum(np.abs(amplitude), 1e-5))


def _draw_cuts(axes: Axes, beam: Beam) -> None:
    u, peak_db = np.linspace(-_REACH_U, _REACH_U, 1301), decibels(beam.gain)
    for axis, name, scale, style in (
        (AZIMUTH, "azimuth", beam.azimuth_scale, "-"),
        (ELEVATION, "elevation", beam.elevation_scale, "--"),
    ):
        label = f"{name}: {math.degrees(beam.pattern.one_way_width_u[axis] / scale):.3g}°"
        if (sidelobe_db := beam.pattern.sidelobe_db(axis)) is not None:
            label += f", sidelobe {sidelobe_db:.1f} dB".replace("-", "−")
        axes.plot(
            np.degrees(u / scale), _gain_db(beam, beam.pattern.cut(axis, u)), style, label=label
        )
    axes.set(xlabel="Angle off boresight (°)", ylabel="Gain (dBi)")
    axes.set_ylim(peak_db - _RANGE_DB, peak_db + 13)
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", frameon=False, fontsize="small")


def _draw_image(axes: Axes, beam: Beam, lobe_u: float) -> None:
    reach_u = max(_REACH_U, 1.05 * lobe_u)
    u, peak_db = np.linspace(-reach_u, reach_u, 301), decibels(beam.gain)
    wide, high = math.degrees(1 / beam.azimuth_scale), math.degrees(1 / beam.elevation_scale)
    image = axes.imshow(
        _gain_db(beam, beam.pattern.amplitude(u, u[:, None])),
        origin="lower",
        extent=(-reach_u * wide, reach_u * wide, -reach_u * high, reach_u * high),
        aspect="auto",
        vmin=peak_db - _RANGE_DB,
        vmax=peak_db,
    )
    turn = np.linspace(0, 2 * np.pi, 181)
    axes.plot(lobe_u * wide * np.cos(turn), lobe_u * high * np.sin(turn), "w:")
    axes.set(xlabel="Azimuth, ahead (°)", ylabel="Elevation, outwards (°)")
    axes.set_title("Simulated inside the dots")
    axes.figure.colorbar(image, ax=axes, label="dBi", extend="min")
