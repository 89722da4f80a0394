"""The two pictures of whole runs: comparison.png and side-by-side.png."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

import xarray as xr
from matplotlib.figure import Figure

from pipelines.comparison.currents import summary_lines as current_summary_lines
from pipelines.comparison.formatting import format_number, headline
from pipelines.comparison.images import is_image
from pipelines.comparison.inputs import (
    PixelGeometry,
    Products,
    channel_names,
    nominal_pixel_m,
    settings_of,
)
from pipelines.comparison.sigma0 import resolution_text, summary_lines
from pipelines.comparison.winds import summary_lines as wind_summary_lines
from pipelines.report import currents, images, passes, sigma0, winds
from pipelines.report.figures import png_bytes, render
from pipelines.report.graticule import format_degrees
from pipelines.report.maps import MapLayout
from pipelines.report.panel import Panel, PanelGrid
from pipelines.report.winds import WindMap, colour_legend
from scatsim.files.writing import replacing
from scatsim.geometry import earth
from scatsim.instrument.load import built_in_instruments, load_instrument
from scatsim.sizing.constraints import literal

# The products that comparison.png and the page show, from the top down. To add one, list a module
# with ``main_panels`` and ``section``, like those of ``sigma0``. A run that lacks the product gives
# no main panels.
_PRODUCTS: tuple[Any, ...] = (currents, winds, sigma0)

_MOST_CHANGES = 6


class Result(Protocol):
    """What ``side_by_side_figure`` needs of each instrument's run."""

    @property
    def retrieved(self) -> xr.Dataset: ...

    @property
    def truth(self) -> xr.Dataset: ...

    @property
    def metrics(self) -> xr.Dataset: ...

    @property
    def winds(self) -> xr.Dataset | None: ...

    @property
    def currents(self) -> xr.Dataset | None: ...


def comparison_figure(
    retrieved: xr.Dataset,
    truth: xr.Dataset,
    metrics: xr.Dataset,
    winds: xr.Dataset | None = None,
    currents: xr.Dataset | None = None,
) -> Figure:
    """Return the figure of comparison.png, which has the main panels of each product."""
    if is_image(retrieved):
        truth = images.truth_on_image(retrieved, truth)
    products, layout = Products(retrieved, truth, winds, currents), MapLayout.of(retrieved)
    if "overpass" in retrieved.dims:
        return overview_figure(products, metrics)
    panels = [panel for product in _PRODUCTS for panel in product.main_panels(layout, products)]
    return _comparison_grid(panels, truth, metrics).figure


def overview_figure(products: Products, metrics: xr.Dataset) -> Figure:
    """Return the figure of comparison.png for stacked products, which has a panel for each pass."""
    panels, shows = passes.overview_panels(MapLayout.of(products.retrieved), products)
    truth, columns = products.truth, min(len(panels), 3 if len(panels) in (5, 6, 9) else 4)
    subtitles = [extent_text(truth), *instrument_changes(truth), shows, *_findings(metrics)]
    return PanelGrid.of(run_title(truth), subtitles, panels, columns, colour_legend(panels)).figure


def write_comparison(
    path: Path, layout: MapLayout, products: Products, metrics: xr.Dataset
) -> dict[Any, list[Panel]]:
    """Write comparison.png. Return each product's main panels, drawn, for the page to use again."""
    panels = {product: product.main_panels(layout, products) for product in _PRODUCTS}
    every = [panel for own in panels.values() for panel in own]
    grid = _comparison_grid(every, products.truth, metrics)
    pixels = render(grid.figure)
    with replacing(path) as partial:
        partial.write_bytes(png_bytes(pixels))
    drawn = iter(grid.cut_out(pixels))
    return {product: list(islice(drawn, len(own))) for product, own in panels.items()}


def _findings(metrics: xr.Dataset) -> list[str]:
    """The headline figures, in a few lines for the top of a picture."""
    bias, error, kp, *_ = summary_lines(metrics)
    groups = (
        current_summary_lines(metrics)[:1],
        wind_summary_lines(metrics)[:2],
        [bias, error],
        [kp],
    )
    return ["  ·  ".join(" ".join(line) for line in group) for group in groups]


def _comparison_grid(panels: list[Panel], truth: xr.Dataset, metrics: xr.Dataset) -> PanelGrid:
    subtitles = [extent_text(truth), *instrument_changes(truth), *_findings(metrics)]
    columns = 4 if truth.sizes["channel"] > 1 or len(panels) > 8 else 2
    if panels[0].x.stop - panels[0].x.start == 360 and panels[0].x.label.startswith("Longitude"):
        key = colour_legend(panels)  # A map of the whole world needs twice the room.
        return PanelGrid.of(run_title(truth), subtitles, panels, 2, key, side_in=5.0)
    return PanelGrid.of(run_title(truth), subtitles, panels, columns, colour_legend(panels))


def run_title(truth: xr.Dataset) -> str:
    settings = settings_of(truth, "truth")
    scene, instrument = (settings.get(key, {}).get("name", key) for key in ("scene", "instrument"))
    kinds = {"expected": ", expected map", "statistical": ", statistical method"}
    kind = kinds.get(settings.get("method", ""), "")
    return f"{scene} through {instrument}{kind}"


def instrument_changes(truth: xr.Dataset) -> list[str]:
    """Return a line on how the instrument differs from the built-in one of its name, or none."""
    given = settings_of(truth, "truth")["instrument"]
    if given.get("name") not in built_in_instruments():
        return []
    built_in = load_instrument(given["name"]).model_dump(mode="json")
    found = list(_differences(given, built_in))
    more = [f"{len(found) - _MOST_CHANGES} more"] * (len(found) > _MOST_CHANGES)
    return [f"with {', '.join(found[:_MOST_CHANGES] + more)}"] if found else []


def _differences(given: Mapping[str, Any], built_in: Mapping[str, Any]) -> Iterator[str]:
    for key, value in given.items():
        if isinstance(value, dict) and isinstance(built_in.get(key), dict):
            yield from _differences(value, built_in[key])
        elif key != "description" and value != built_in.get(key):
            plain = not isinstance(value, dict | list) and key != "path"
            yield f"{key} = {literal(value)}" if plain else f"another {key}"


def extent_text(dataset: xr.Dataset) -> str:
    """Give a map's size and place in words, from its middle pixel."""
    rows, columns = dataset.sizes["y"], dataset.sizes["x"]
    counted = f"{columns:,} × {rows:,} pixels"
    middle = tuple(slice((size - 1) // 2, size // 2 + 1) for size in (rows, columns))
    pixels = PixelGeometry.of(dataset, (middle[0], middle[1]), nominal_pixel_m(dataset, "map"))
    if not pixels.size_m > 0:
        return counted
    wide_km, high_km = (earth.length(m).mean() / 1e3 for m in (pixels.column_m, pixels.row_m))
    lon, lat = (float(each) for each in earth.to_lonlat(pixels.centre_m.mean(axis=(0, 1))))
    sides = " × ".join(dict.fromkeys(f"{km:.3g}" for km in (wide_km, high_km)))
    size = " × ".join(
        f"{km:,.0f}" if km >= 100 else f"{km:.3g}" for km in (columns * wide_km, rows * high_km)
    )
    place = f"{format_degrees(lat, 'NS', 2)} {format_degrees(lon, 'EW', 2)}"
    return f"{size} km about {place}, in {counted} of {sides} km"


def side_by_side_figure(scene: str, results: Mapping[str, Result]) -> Figure:
    """Draw the last instrument's truth beside each one's currents, or else winds, or else σ⁰."""
    last = list(results.values())[-1]
    if last.currents is not None:
        panels = _current_panels(results)
        shows, key = "Current retrieved from simulated raw echoes", colour_legend(panels)
    elif last.winds is None:
        panels, key = _sigma0_panels(results), {}
        shows = "σ⁰ retrieved from simulated raw echoes, fore and aft looks combined"
    else:
        panels = _wind_panels(results)
        shows, key = "Wind retrieved from simulated raw echoes", colour_legend(panels)
    title, columns = f"{scene} through {_listed(list(results))}", 2 if len(panels) in (2, 4) else 3
    subtitle = f"{shows}; {extent_text(last.truth)}"
    return PanelGrid.of(title, [subtitle], panels, columns, key, side_in=4.0).figure


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _sigma0_panels(results: Mapping[str, Result]) -> list[Panel]:
    # The last instrument's first channel sets the truth, and the others show their closest match.
    last_name, last = list(results.items())[-1]
    reference, layout = channel_names(last.retrieved)[0], MapLayout.of(last.retrieved)
    true = layout.downsample(last.truth, "sigma0")
    scale = sigma0.sigma0_scale(true, layout.downsample(last.retrieved, "sigma0"))
    caption = [f"As {last_name} {reference} would see it with no error"]
    panels = [replace(sigma0.sigma0_panel(layout, "Truth", true, scale), caption=caption)]
    for name, result in results.items():
        channels = channel_names(result.retrieved)
        ranks = [(channel != reference, channel[:2] != reference[:2]) for channel in channels]
        index, own = ranks.index(min(ranks)), MapLayout.of(result.retrieved)
        found = own.downsample(result.retrieved, "sigma0", index)
        caption = _sigma0_caption(headline(result.metrics), len(channels))
        panel = sigma0.sigma0_panel(own, f"{name} {channels[index]}", found, scale)
        panels.append(replace(panel, caption=caption))
    return panels


def _sigma0_caption(scalars: dict[str, Any], channels: int) -> list[str]:
    bias, rmse = (
        format_number(scalars["bias_db"], "+z.2f", " dB"),
        format_number(scalars["rmse_db"], ".2f", " dB"),
    )
    measured, predicted = (
        format_number(scalars["kp_measured"], ".3f"),
        format_number(scalars["kp_predicted"], ".3f"),
    )
    lines = [
        f"Resolution {resolution_text(scalars) or 'not measured'}",
        f"Bias {bias}, rms error {rmse}",
        f"Kₚ {measured} measured, {predicted} predicted",
    ]
    return lines + [f"Figures are for its {channels} channels together"] * (channels > 1)


def _current_panels(results: Mapping[str, Result]) -> list[Panel]:
    runs = [Products(r.retrieved, r.truth, r.winds, r.currents) for r in results.values()]
    panels = currents.retrieved_panels(list(results), runs)
    errors_m_s = (headline(result.metrics)["current_rms_m_s"] for result in results.values())
    return [currents.true_panel(runs[-1].truth, panels[0].scale)] + [
        replace(panel, caption=[f"rms error {format_number(error, '.2f', ' m/s')} a component"])
        for panel, error in zip(panels, errors_m_s, strict=True)
    ]


def _wind_panels(results: Mapping[str, Result]) -> list[Panel]:
    truths = [WindMap.true(MapLayout.of(result.truth), result.truth) for result in results.values()]
    scale = truths[-1].scale
    panels = [truths[-1].panel("True wind", scale)]
    for (name, result), true in zip(results.items(), truths, strict=True):
        assert result.winds is not None
        panel = true.retrieved(result.winds).panel(name, scale)
        panels.append(replace(panel, caption=_wind_caption(headline(result.metrics))))
    return panels


def _wind_caption(scalars: dict[str, Any]) -> list[str]:
    if scalars["wind_pixels"]:
        unflagged = 1 - scalars["wind_flagged_fraction"]
        kind, which = "wind", f"{unflagged:.0%} of its winds at sea are unflagged,"
    elif scalars["wind_flagged_pixels"]:
        kind, which = "wind_flagged", "All of its winds are flagged,"
    else:
        return ["It has no winds at sea"]
    speed = format_number(scalars[f"{kind}_speed_rms_m_s"], ".2f", " m/s")
    direction = format_number(scalars[f"{kind}_direction_rms_deg"], ".1f", "°")
    return [which, f"with rms errors of {speed} and {direction}"]
