"""What a run says about its map."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.plan import Run
from scatsim.files import replacing


def judge(run: Run, retrieved: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """The run's metrics. The headline ones are scalars."""
    found, true = (dataset["sigma0"].isel(look=0).to_numpy() for dataset in (retrieved, truth))
    seen = np.isfinite(found) & np.isfinite(true)
    with np.errstate(all="ignore"):
        bias_db = 10 * np.log10(found[seen].sum() / true[seen].sum())
    scalars = {"bias_db": bias_db, "coverage": seen.mean(), "bursts": retrieved.attrs["bursts"]}
    return xr.Dataset(scalars)


def headline(metrics: xr.Dataset) -> dict[str, Any]:
    """The scalar metrics as plain numbers, with None for those that do not exist."""
    scalars = {str(name): v.item() for name, v in metrics.data_vars.items() if not v.dims}
    return {name: value if np.isfinite(value) else None for name, value in scalars.items()}


def summary(metrics: xr.Dataset) -> str:
    """A few lines for the terminal."""
    return "\n".join(f"{name}: {value}" for name, value in headline(metrics).items())


def write_reports(
    run: Run, retrieved: xr.Dataset, truth: xr.Dataset, metrics: xr.Dataset, out: Path
) -> None:
    """Everything in a run's folder besides the two maps."""
    with replacing(out / "metrics.json") as partial:
        partial.write_text(json.dumps(headline(metrics), indent=2))
