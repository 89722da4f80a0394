"""The picture of a mission's coverage: two world maps, and the share covered against time."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pipelines.report.figures import Picture, literal_text
from pipelines.report.panel import NO_DATA

_TITLE = {"size": 11.5, "weight": "bold"}


def coverage_figure(coverage: xr.Dataset) -> Figure:
    """Draw the result of ``scatsim.coverage``. Places that were never seen are grey."""
    figure = Picture(figsize=(13, 7.4), layout="constrained")
    (visits, gaps), (shares, latitudes) = figure.subplots(2, 2, height_ratios=(1.25, 1))
    days = coverage["elapsed_h"].values[-1] / 24
    figure.suptitle(
        f"{literal_text(coverage.attrs['instrument'], 60)}: {days:g} day{'s' * int(days != 1)} "
        f"with a swath of {coverage['swath_km'].item():,.0f} km. Grey is never seen",
        size=14,
        weight="bold",
    )
    _world_map(visits, coverage, "visits", "Visits", "viridis")
    _world_map(gaps, coverage, "longest_gap_h", "Longest gap (h)", "magma_r")

    for name in ("covered", "covered_ocean"):
        what = coverage[name].attrs["long_name"].removeprefix("share of ")
        label = f"{what.removesuffix(' seen so far')}: {coverage[name].values[-1]:.1%}"
        shares.plot(coverage["elapsed_h"], coverage[name], label=label[0].upper() + label[1:])
    shares.set(xlabel="Time (h)", xlim=(0, 24 * days), ylim=(0, 1.02))
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    shares.set_title("Share seen so far", _TITLE, "left")

    mean_visits = coverage["visits"].mean("lon")
    seen = mean_visits > 0
    worst_h = coverage["longest_gap_h"].max("lon").where(seen)
    latitudes.plot(coverage["lat"], worst_h, label="Longest gap")
    revisit_h = (24 * days / mean_visits.where(seen)).where(mean_visits >= 1)
    latitudes.plot(coverage["lat"], revisit_h, label="Mean time between visits")
    latitudes.set(xlabel="Latitude (°)", ylabel="Time (h)", xlim=(-90, 90), ylim=(0, None))
    latitudes.set_xticks(range(-90, 91, 30))
    latitudes.set_title("Revisit by latitude", _TITLE, "left")
    for axes in (shares, latitudes):
        axes.grid(alpha=0.3)
        axes.legend()
    return figure


def _world_map(axes: Axes, coverage: xr.Dataset, name: str, title: str, colours: str) -> None:
    values = coverage[name].where(coverage["visits"] > 0).values
    # The poles are seen on nearly every orbit, and would take up the whole scale.
    by_area = np.broadcast_to(abs(coverage["lat"].values[:, None]) < 70, values.shape)
    known = values[np.isfinite(values) & by_area]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    is_count = coverage[name].dtype.kind == "i"
    ticks = MaxNLocator(12, integer=is_count).tick_values(low, max(high, low + 1) + is_count)
    scale = colormaps[colours].with_extremes(bad=NO_DATA)
    norm = BoundaryNorm(np.array(ticks) - 0.5 * is_count, scale.N, extend="both")
    extent = (-180, 180, -90, 90)
    image = axes.imshow(values, scale, norm, origin="lower", extent=extent, interpolation="nearest")
    if "land" in coverage and coverage["land"].any():
        shores = coverage["lon"], coverage["lat"], coverage["land"]
        axes.contour(*shores, [0.5], colors="white", linewidths=0.6)
    axes.set(xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
    axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    axes.set_title(title, _TITLE, "left")
    bar = axes.figure.colorbar(image, ax=axes, ticks=ticks[: len(ticks) - is_count], shrink=0.75)
    bar.minorticks_off()
