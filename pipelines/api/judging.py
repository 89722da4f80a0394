"""What a run says about its map."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.metrics import Tally, compare_tallied
from pipelines.comparison.text import as_json, notes
from pipelines.comparison.winds import compare_winds
from pipelines.run.plan import Run
from scatsim.acquisition.timeline import rotation_timing
from scatsim.echo.impairments.receiver import data_rate_bit_s
from scatsim.files.writing import replacing
from scatsim.scene.checks import has_dark_edges, layer_coverage
from scatsim.sizing.equations import Sizing, nominal_beam


def judge(
    run: Run,
    retrieved: xr.Dataset,
    truth: xr.Dataset,
    tallies: Sequence[Tally] | None = None,
    winds: xr.Dataset | None = None,
) -> xr.Dataset:
    """What ``compare`` finds, and what only the run knows. The headline metrics are scalars.

    ``tallies`` cover the whole map, where workers have been over it already.
    """
    instrument, acquisition = run.instrument, run.acquisition
    timing = rotation_timing(instrument, acquisition.orbit, run.rotations().start)
    rate_bit_s = data_rate_bit_s(instrument, run.sample_count, timing.bri_s[0])
    layers = layer_coverage(run.scene, instrument, acquisition.grid)
    columns = {
        f"{key}_by_layer": ("layer", ["" if row[key] is None else row[key] for row in layers])
        for key in ("kind", "file", "covered", "visible")
    }
    known: dict[str, Any] = {
        "bursts": int(retrieved.attrs["bursts"]),
        "data_rate_mbit_s": np.nan if rate_bit_s is None else rate_bit_s / 1e6,
        "layer": ("layer", [row["layer"] for row in layers]),
    }
    metrics = compare_tallied(retrieved, truth, tallies).assign(known | columns)
    cell_m = Sizing(instrument, nominal_beam(instrument)).azimuth_resolution_m()
    if has_dark_edges(run.scene, instrument, acquisition.grid, cell_m):
        edges = (
            "Where the scene's files have no data the ground is dark. The map dims within about "
            f"{cell_m / 1e3:.2g} km of that, which counts in the errors."
        )
        metrics.attrs["notes"] = "\n".join([*notes(metrics), edges])
    if winds is None:
        return metrics
    judged = compare_winds(winds, truth)
    return metrics.merge(judged, join="exact", compat="no_conflicts", combine_attrs="override")


def write_reports(
    run: Run,
    retrieved: xr.Dataset,
    truth: xr.Dataset,
    metrics: xr.Dataset,
    out: Path,
    winds: xr.Dataset | None = None,
) -> None:
    """Everything in a run's folder besides the maps."""
    from pipelines.report.page import write_report

    write_metrics(metrics, out)
    write_report(out, run, retrieved, truth, metrics, winds)


def write_metrics(metrics: xr.Dataset, folder: Path) -> None:
    with replacing(folder / "metrics.json") as partial:
        partial.write_text(as_json(metrics), encoding="utf-8")
