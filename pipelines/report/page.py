"""report.html: one file, with no script and nothing to fetch."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.text import findings, shown, table
from pipelines.report import burst
from pipelines.report.maps import detail_panels
from pipelines.report.panel import Panel
from pipelines.report.svg import chart, panel_figure
from pipelines.run.plan import Run
from scatsim.files.writing import replacing
from scatsim.numerics.compiled import one_blas_thread
from scatsim.version import VERSION

_LEAST_PIXELS = 20  # A bin with fewer is too noisy to plot.
_MOST_LISTED = 50
_LOOK_COLUMNS = {
    "coverage": ("Coverage", ".1%"),
    "bias_db": ("Bias (dB)", "+z.2f"),
    "rmse_db": ("RMS error (dB)", ".2f"),
    "rmse_blurred_db": ("Against blurred (dB)", ".2f"),
    "kp_measured": ("Kₚ measured", ".3f"),
    "kp_predicted": ("Kₚ predicted", ".3f"),
}


def write_page(
    path: Path,
    title: str,
    run: Run,
    retrieved: xr.Dataset,
    metrics: xr.Dataset,
    comparisons: Mapping[str, Sequence[Panel]],
) -> None:
    """``comparisons`` holds each channel's panels, of which the first has the σ⁰ scale."""
    maps = ""
    for index, (channel, panels) in enumerate(comparisons.items()):
        figures = map(panel_figure, (*panels, *detail_panels(retrieved, index, panels[0].scale)))
        maps += f'<h3>{escape(channel)}</h3><div class="figures">{"".join(figures)}</div>'
    template = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    page = template.substitute(
        title=escape(title),
        description=escape(run.scene.description),
        version=VERSION,
        findings=_table(None, findings(metrics)) + _layers(metrics),
        maps=maps,
        looks=_looks(metrics),
        by_level=_breakdown(metrics, "level_db", "_by_level", "True σ⁰ (dB)"),
        by_cross_track=_breakdown(
            metrics, "cross_track_km", "_by_cross_track", "Cross-track distance (km)"
        ),
        transfer=_transfer(metrics),
        settings=_settings(run),
        **_burst(run),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def _table(heads: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f"<table>{row(heads, 'th') if heads else ''}{body}</table>"


def _layers(metrics: xr.Dataset) -> str:
    rows = [
        (r["layer"], r["kind"], r["file"] or "", f"{r['covered']:.1%}", f"{r['visible']:.1%}")
        for r in table(metrics, "layers")
    ]
    return _table(("Layer", "Kind", "File", "Covers", "Shows on"), rows) if rows else ""


def _looks(metrics: xr.Dataset) -> str:
    rows = (
        [
            r["channel"],
            r["look"],
            *(shown(r[key], form) for key, (_, form) in _LOOK_COLUMNS.items()),
        ]
        for r in table(metrics, "by_look")
    )
    return _table(["Channel", "Look", *(head for head, _ in _LOOK_COLUMNS.values())], rows)


def _breakdown(metrics: xr.Dataset, dimension: str, suffix: str, label: str) -> str:
    def series(names: Mapping[str, str], count: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        enough = metrics[count + suffix].values >= _LEAST_PIXELS
        at = metrics[dimension].values[enough]
        return {text: (at, metrics[name + suffix].values[enough]) for name, text in names.items()}

    errors = {
        "bias_db": "bias",
        "bias_blurred_db": "bias, blurred truth",
        "scatter_db": "scatter",
        "rmse_blurred_db": "rms error, blurred truth",
    }
    kp = {"kp_measured": "measured", "kp_predicted": "predicted"}
    figures = chart("Bias and scatter", (label, "dB"), series(errors, "pixels"))
    figures += chart("Kₚ", (label, "Kₚ"), series(kp, "kp_pixels"))
    return figures or "<p>Too few pixels have a σ⁰ above zero.</p>"


def _transfer(metrics: xr.Dataset) -> str:
    series = {
        label: (metrics[f"{kind}wavelength_m"].values / 1e3, metrics[f"{kind}transfer"].values)
        for kind, label in (("", "combined look, all directions"), ("scan_", "along the scan"))
    }
    figure = chart("Contrast kept", ("Wavelength (km)", "Transfer"), series, rule=0.5, log_x=True)
    return figure or "<p>The scene has too little contrast to measure it.</p>"


def _burst(run: Run) -> dict[str, str]:
    sweep = burst.chosen_burst(run)
    if sweep is None:
        timing = burst.timing_figures(run, 0)
        return {"burst_name": "No burst sees the map.", "burst": "", "timing": timing}
    with one_blas_thread():
        raw = run.synthesizer(sweep)
        figures = burst.echo_figure(run, raw) + burst.range_doppler_figure(run, raw)
    sent = f"Beam {sweep.beam + 1}, sent {raw.headers.tx_time_s[0]:.3f} s from the run's epoch."
    timing = burst.timing_figures(run, sweep.rotation)
    return {"burst_name": sent, "burst": figures, "timing": timing}


def _settings(run: Run) -> str:
    settings = run.settings()
    groups = {name: settings.pop(name) for name in ("instrument", "scene", "grid")}
    return "".join(
        f"<details{' open' * (name == 'run')}><summary>{name.capitalize()}</summary>"
        f"{_table(None, _flattened(group, ''))}</details>"
        for name, group in ({"run": {"seed": run.seed, **settings}} | groups).items()
    )


def _flattened(value: Any, key: str) -> Iterator[tuple[str, str]]:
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
