"""How much of a bright coast leaks into the sea beside it, from expected maps."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from validation import runs
from validation.rows import Row, within

_LAND_DB, _SEA_DB = -5, -35
# Pixel and reach in km, which hold each design's range ambiguity, and the distance from the track.
_MAPS = {"ku": (2.5, 50, 600), "l-band": (5, 120, 350)}
_WINDOWS = ("none", "hamming")


def rows(quick: bool) -> Iterator[Row]:
    for name in ("ku",) if quick else runs.PAPER_INSTRUMENTS:
        for window in _WINDOWS[1:] if quick else _WINDOWS:
            distance_km, default_db = leak_db(name, window)
            missing_db = default_db - leak_db(name, window, sidelobes=3)[1]
            worst = np.argmax(np.abs(missing_db))
            label = f"`{name}`, window {window}"
            quantity = f"{label}: default less 3 sidelobes, worst at {distance_km[worst]:.0f} km"
            yield within(quantity, "dB", missing_db[worst], 0, absolute=0.2)


def leak_db(name: str, window: str, **changes: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances from a straight shore, and by how much the sea reads high there."""
    pixel_km, reach_km, cross_track_km = _MAPS[name]
    scene = runs.region(reach_km, 4 * pixel_km, cross_track_km=cross_track_km)
    # One bar is 500 km wide, and ends at the map's western edge.
    bar = {"period_km": 1000, "east_km": -250 - reach_km / 2}
    scene["layer"] = [{"kind": "bars", "bright_db": _LAND_DB, "dark_db": _SEA_DB, **bar}]
    options = {"window": window, "grid_km": pixel_km, "overrides": changes}
    sigma0 = runs.map_of(scene, name, method="expected", **options)["sigma0"][0, 0].mean("y")
    return sigma0["x"].to_numpy() / 1e3 + reach_km / 2, 10 * np.log10(sigma0.to_numpy()) - _SEA_DB


def leak_figure() -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, len(runs.PAPER_INSTRUMENTS), sharey=True)
    for axes, name in zip(panels, runs.PAPER_INSTRUMENTS, strict=True):
        for color, window in zip(("C0", "C1"), _WINDOWS, strict=True):
            for style, sidelobes in ((":", 0), ("-", 1), ("--", 3)):
                label = f"window {window}, sidelobes = {sidelobes}"
                axes.plot(*leak_db(name, window, sidelobes=sidelobes), color + style, label=label)
        axes.set(title=name, xlabel="Distance from the shore (km)", ylim=(-0.2, 8))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("The sea reads high by (dB)")
    panels[-1].legend(fontsize="small")
    figure.suptitle(f"Leak from land that is {_LAND_DB - _SEA_DB} dB brighter than the sea")
    return figure
