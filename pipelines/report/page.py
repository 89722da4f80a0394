"""report.html, one file with no script and nothing to fetch, and its summary for notebooks."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.text import UNRESOLVED, findings, shown, table
from pipelines.report import burst, markup
from pipelines.report.charts import LEAST_PIXELS, chart
from pipelines.report.figure_files import save_figure
from pipelines.report.frame import PARTS, write_page
from pipelines.report.maps import Sheet, detail_panels
from pipelines.report.panel import repainted
from pipelines.report.pictures import Comparison, changes, comparison_figure, extent, run_title
from pipelines.report.planes import Plane
from pipelines.report.timing_plot import narrow_timing_figure
from pipelines.report.wind_section import wind_section
from pipelines.run.plan import Run
from scatsim.acquisition.timeline import rotation_timing
from scatsim.numerics.compiled import one_blas_thread

_MOST_LISTED = 50
# Two tables, since a phone has room for five columns.
_LOOK_TABLES = (
    {
        "coverage": ("Coverage", ".1%"),
        "bias_db": ("Bias (dB)", "+z.2f"),
        "rmse_db": ("RMS error (dB)", ".2f"),
        "rmse_blurred_db": ("Against blurred (dB)", ".2f"),
    },
    {
        "kp_measured": ("Kₚ measured", ".3f"),
        "kp_predicted": ("Kₚ predicted", ".3f"),
        "kp_pixels": ("Pixels used", ","),
    },
)


def summary_html(
    retrieved: xr.Dataset,
    truth: xr.Dataset,
    metrics: xr.Dataset,
    winds: xr.Dataset | None = None,
) -> str:
    """The comparison picture over the headline figures."""
    picture = markup.image(
        comparison_figure(retrieved, truth, metrics, winds), run_title(truth), 80
    )
    figures = markup.table(None, findings(metrics)).replace("<td>", '<td style="text-align:left">')
    # These classes keep a notebook from typesetting a user's $…$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{picture}{figures}</div>'


def write_report(
    folder: Path,
    run: Run,
    retrieved: xr.Dataset,
    truth: xr.Dataset,
    metrics: xr.Dataset,
    winds: xr.Dataset | None = None,
) -> None:
    """comparison.png and report.html."""
    given = folder, run, retrieved, truth, metrics, winds
    write_page(folder, [report_part(part, *given, {}) for part in PARTS])


def report_part(
    part: str,
    folder: Path,
    run: Run,
    retrieved: xr.Dataset,
    truth: xr.Dataset,
    metrics: xr.Dataset,
    winds: xr.Dataset | None,
    shrunk: Mapping[Plane, np.ndarray],
) -> dict[str, str]:
    """Some of the page's sections, by name. The part "picture" also writes comparison.png."""
    if part == "burst":
        return _burst(run)
    if part == "figures":
        return _figures(run, truth, metrics)
    sheet = replace(Sheet.of(retrieved), ready=shrunk)
    if part == "maps":
        return {"maps": _maps(Comparison.of(retrieved, truth, None, sheet), retrieved)}
    comparison = Comparison.of(retrieved, truth, winds, sheet)
    save_figure(comparison.figure(truth, metrics), folder / "comparison.png")
    return {"winds": "" if winds is None else wind_section(sheet, winds, metrics, comparison.wind)}


def _figures(run: Run, truth: xr.Dataset, metrics: xr.Dataset) -> dict[str, str]:
    return {
        "title": escape(run_title(truth)),
        "extent": escape("; ".join([extent(truth), *changes(truth)])),
        "description": markup.paragraph(run.scene.description),
        "findings": markup.table(None, findings(metrics)) + _layers(metrics),
        "looks": "".join(_looks(metrics, columns) for columns in _LOOK_TABLES),
        "by_level": _breakdown(metrics, "level_db", "_by_level", "True σ⁰ (dB)"),
        "by_cross_track": _breakdown(
            metrics, "cross_track_km", "_by_cross_track", "Cross-track distance (km)"
        ),
        "averaging": _averaging(metrics),
        "transfer": _transfer(metrics),
        "settings": _settings(run),
    }


def _maps(comparison: Comparison, retrieved: xr.Dataset) -> str:
    parts = []
    for index, (channel, panels) in enumerate(comparison.channels.items()):
        details = detail_panels(comparison.sheet, retrieved, index, panels[0].scale)
        figures = markup.gallery(repainted([*panels, *details]))
        parts.append(f"<h3>{escape(channel)}</h3>{figures}")
    return "\n".join(parts)


def _layers(metrics: xr.Dataset) -> str:
    rows = [
        (r["layer"], r["kind"], r["file"] or "", f"{r['covered']:.1%}", f"{r['visible']:.1%}")
        for r in table(metrics, "layers")
    ]
    return markup.table(("Layer", "Kind", "File", "Covers", "Shows on"), rows) if rows else ""


def _looks(metrics: xr.Dataset, columns: Mapping[str, tuple[str, str]]) -> str:
    rows = (
        [
            f"{r['channel']} {r['look']}",
            *(shown(r[key], form) for key, (_, form) in columns.items()),
        ]
        for r in table(metrics, "by_look")
    )
    return markup.table(["Look", *(head for head, _ in columns.values())], rows)


def _breakdown(metrics: xr.Dataset, dimension: str, suffix: str, label: str) -> str:
    def series(names: Mapping[str, str], count: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        enough = metrics[count + suffix].values >= LEAST_PIXELS
        at = metrics[dimension].values[enough]
        return {text: (at, metrics[name + suffix].values[enough]) for name, text in names.items()}

    errors = {
        "bias_db": "bias",
        "bias_blurred_db": "bias, blurred truth",
        "scatter_db": "scatter",
        "rmse_blurred_db": "rms error, blurred truth",
    }
    kp = {"kp_measured": "measured", "kp_predicted": "predicted"}
    figures = (
        chart("Bias and scatter", (label, "dB"), series(errors, "pixels")),
        chart("Kₚ", (label, "Kₚ"), series(kp, "kp_pixels")),
    )
    return markup.gallery(figures, "Too few pixels have a σ⁰ above zero.")


def _averaging(metrics: xr.Dataset) -> str:
    rows = [
        (f"{side} × {side}", f"{r['kp_factor']:.3f}", f"{1 / side:.3f}")
        for r in table(metrics, "by_box")
        for side in [r["box_side"]]
        if r["kp_factor"] is not None
    ]
    if not rows:
        return ""
    text = "Neighbours share their errors, so averaging lowers Kₚ less than it would otherwise."
    heads = "Pixels averaged", "Factor on Kₚ", "If independent"
    return f"<h3>Averaging</h3>{markup.paragraph(text)}{markup.table(heads, rows)}"


def _transfer(metrics: xr.Dataset) -> str:
    series = {
        label: (metrics[f"{kind}wavelength_m"].values / 1e3, metrics[f"{kind}transfer"].values)
        for kind, label in (("", "combined look, all directions"), ("scan_", "along the scan"))
    }
    figure = chart("Contrast kept", ("Wavelength (km)", "Transfer"), series, rule=0.5, log_x=True)
    return markup.gallery([figure], f"{UNRESOLVED.capitalize()}.")


def _burst(run: Run) -> dict[str, str]:
    sweep = burst.chosen_burst(run)
    timing = rotation_timing(run.instrument, run.acquisition.orbit, sweep.rotation if sweep else 0)  # type: ignore[arg-type]
    parts = {"timing": markup.gallery([narrow_timing_figure(run.instrument, timing)])}
    if sweep is None:
        return parts | {"burst": markup.paragraph("No burst sees the map.")}
    # An expected map is made of no echoes, so its report shows those of an ordinary run.
    run = replace(run, method="fast") if run.method == "expected" else run
    with one_blas_thread():
        raw = run.synthesizer(sweep)
        figures = burst.echo_figure(run, raw), burst.range_doppler_figure(run, raw)
    sent = f"Beam {sweep.beam + 1}, sent {raw.headers.tx_time_s[0]:.3f} s from the run's epoch."
    return parts | {"burst": markup.paragraph(sent) + markup.gallery(figures)}


def _settings(run: Run) -> str:
    settings = run.settings()
    groups = {name: settings.pop(name) for name in ("instrument", "scene", "grid")}
    return "".join(
        f"<details{' open' * (name == 'run')}><summary>{name.capitalize()}</summary>"
        f"{markup.table(None, _flattened(group, ''))}</details>"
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
