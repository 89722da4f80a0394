"""report.html: one file with no script and nothing to fetch.

The page is drawn in ``PARTS``, which separate workers can draw at the same time. This module
imports matplotlib only inside them, so a process that only joins the parts never loads it.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipelines.comparison.inputs import Products
from pipelines.comparison.metrics import LAYERS, summary_lines
from pipelines.comparison.passes import MOST_PANELS
from pipelines.report import markup
from pipelines.run.plan import Run
from scatsim.files.writing import replacing
from scatsim.version import VERSION

PARTS = ("products", "burst")

_MOST_LISTED = 50  # A longer list of settings, such as a scene's targets, is cut short.


class Plane(NamedTuple):
    """One image of a product."""

    product: str
    name: str
    channel: int
    look: int


def planes(channels: int) -> list[Plane]:
    """List the images of σ⁰ that the page shows. Workers can average a large map's in advance."""
    shown = [("truth", "sigma0", 0), *(("map", "sigma0", look) for look in range(3))]
    shown += [("map", name, 0) for name in ("kp", "looks", "azimuth_resolution")]
    return [Plane(kind, name, n, look) for n in range(channels) for kind, name, look in shown]


def average_plane(products: Products, plane: Plane) -> np.ndarray:
    """Average one image down to the size at which it is drawn."""
    from pipelines.report.maps import MapLayout

    dataset = products.truth if plane.product == "truth" else products.retrieved
    return MapLayout.of(products.retrieved).downsample(
        dataset, plane.name, plane.channel, plane.look
    )


def draw_part(
    part: str,
    run: Run,
    products: Products,
    metrics: xr.Dataset,
    folder: Path,
    averaged: Mapping[Plane, np.ndarray],
) -> dict[str, str]:
    """Return some of the page's titles and sections. "products" also writes comparison.png."""
    if part == "burst":
        from pipelines.report.burst import burst_sections

        return burst_sections(run)

    from pipelines.report import pictures
    from pipelines.report.maps import MapLayout

    if "overpass" in products.retrieved.dims:
        sections = _overview_sections(products, metrics, folder / "comparison.png")
    else:
        layout = replace(MapLayout.of(products.retrieved), averaged=dict(averaged.items()))
        panels = pictures.write_comparison(folder / "comparison.png", layout, products, metrics)
        sections = [
            each.section(layout, products, metrics, own) for each, own in panels.items() if own
        ]
    subtitle = pictures.extent_text(products.truth), *pictures.instrument_changes(products.truth)
    return {
        "title": pictures.run_title(products.truth),
        "subtitle": "; ".join(subtitle),
        "description": markup.paragraph(run.scene.description),
        "summary": markup.table(None, summary_lines(metrics)) + _layers_table(metrics),
        "products": "\n".join(sections),
        "settings": _settings_tables(run),
    }


def _overview_sections(products: Products, metrics: xr.Dataset, picture: Path) -> list[str]:
    """Write the picture of stacked products, and return it as HTML, after a table of the passes."""
    from pipelines.report.figures import png_bytes, render
    from pipelines.report.passes import passes_table
    from pipelines.report.pictures import overview_figure

    png = png_bytes(render(overview_figure(products, metrics)))
    with replacing(picture) as partial:
        partial.write_bytes(png)
    return [markup.heading("Passes"), passes_table(metrics), markup.image(png, "The passes")]


def pass_pictures(
    metrics: xr.Dataset, each_pass: Sequence[xr.Dataset]
) -> list[tuple[int | slice, xr.Dataset]]:
    """List the passes of each of the page's further pictures, with the metrics that it states.

    A few passes get a whole picture each. Many get a panel each, which keeps the page small.
    """
    if len(each_pass) <= MOST_PANELS:
        return list(enumerate(each_pass))
    return [(slice(n, n + MOST_PANELS), metrics) for n in range(0, len(each_pass), MOST_PANELS)]


def draw_passes(products: Products, metrics: xr.Dataset) -> str:
    """Return the page's section on one pass of a stack, or on several."""
    from pipelines.report.figures import png_bytes, render
    from pipelines.report.passes import pass_title
    from pipelines.report.pictures import comparison_figure

    figure = comparison_figure(products.retrieved, products.truth, metrics, *products[2:])
    numbers = products.retrieved["overpass"].values
    if numbers.ndim:
        title, lines = f"Passes {numbers[0]} to {numbers[-1]}", ""
    else:
        title, lines = pass_title(products.retrieved), markup.table(None, summary_lines(metrics))
    return markup.heading(title) + lines + markup.image(png_bytes(render(figure, 100)), title)


def write_page(
    folder: Path, parts: Iterable[Mapping[str, str]], passes: Sequence[str] = ()
) -> None:
    """Write the page from what ``draw_part`` gave for each of ``PARTS``, and ``draw_passes``."""
    fields = {name: text for part in parts for name, text in part.items()}
    sections = [fields["description"], fields["summary"], fields["products"], *passes]
    for title, name in (("One burst", "burst"), ("Timing", "timing"), ("Settings", "settings")):
        sections += [markup.heading(title), fields[name]]
    write_html(folder / "report.html", fields["title"], fields["subtitle"], sections)


def write_html(path: Path, title: str, subtitle: str, sections: Iterable[str]) -> None:
    """Write a page in the product's style. The titles are plain text, and the sections HTML."""
    template = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    fields = {"title": escape(title), "subtitle": escape(subtitle), "sections": "\n".join(sections)}
    with replacing(path) as partial:
        page = template.substitute(fields, version=VERSION)
        partial.write_text(page, encoding="utf-8", errors="replace")


def summary_html(
    retrieved: xr.Dataset,
    truth: xr.Dataset,
    metrics: xr.Dataset,
    winds: xr.Dataset | None = None,
    currents: xr.Dataset | None = None,
) -> str:
    """Return what a notebook shows of a run: the comparison picture over the summary."""
    from pipelines.report.figures import png_bytes, render
    from pipelines.report.pictures import comparison_figure, run_title

    pixels = render(comparison_figure(retrieved, truth, metrics, winds, currents), 100)
    picture = markup.image(png_bytes(pixels), run_title(truth))
    lines = markup.table(None, summary_lines(metrics))
    lines = lines.replace("<td>", '<td style="text-align:left">')
    # These classes keep a notebook from typesetting a user's $…$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{picture}{lines}</div>'


def _layers_table(metrics: xr.Dataset) -> str:
    rows = [
        (r["layer"], r["kind"], r["file"] or "", f"{r['covered']:.1%}", f"{r['visible']:.1%}")
        for r in LAYERS.rows(metrics)
    ]
    return markup.table(("Layer", "Kind", "File", "Covers", "Shows on"), rows) if rows else ""


def _settings_tables(run: Run) -> str:
    settings = run.settings()
    groups = {name: settings.pop(name) for name in ("instrument", "scene", "grid")}
    return "".join(
        settings_table(name, group, is_open=name == "run")
        for name, group in ({"run": {"seed": run.seed, **settings}} | groups).items()
    )


def settings_table(name: str, settings: Mapping[str, Any], is_open: bool = False) -> str:
    """Return nested settings as a table that folds away."""
    return (
        f"<details{' open' * is_open}><summary>{escape(name.capitalize())}</summary>"
        f"{markup.table(None, _flattened(settings, ''))}</details>"
    )


def _flattened(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yield nested settings as dotted keys and their values, leaving out the empty ones."""
    if isinstance(value, Mapping):
        for name, part in value.items():
            yield from _flattened(part, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], Mapping):
        for number, part in enumerate(value[:_MOST_LISTED], 1):
            yield from _flattened(part, f"{key}[{number}]")
        if len(value) > _MOST_LISTED:
            yield key, f"{len(value) - _MOST_LISTED} more, in the settings of sigma0.nc"
    elif value not in (None, [], ""):
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
