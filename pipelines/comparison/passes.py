"""The metrics of products that are stacked along ``overpass``.

Each pass is compared with its own truth. The headline figures are then those of all the passes'
pixels together, from the passes' sums, and a table gives them pass by pass.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.formatting import SummaryLine, Table, headline
from pipelines.comparison.inputs import open_product
from pipelines.comparison.sigma0 import ErrorSums
from pipelines.run.passes import each_pass
from processor.maps.times import seconds_since
from scatsim.exceptions import InputError
from scatsim.rasters.opening import is_netcdf

BY_OVERPASS = Table(("overpass",), "_by_overpass")
TABLES = {"by_overpass": BY_OVERPASS}
MOST_PANELS = 24  # Of more passes than this, one picture shows an even selection.


def paired_passes(found: xr.Dataset, truth: Any) -> Iterator[tuple[xr.Dataset, Any]]:
    """Yield each pass of a product with its truth.

    A stacked truth gives each pass the one of its number, so passes may have been selected or
    reordered. Any other truth serves for all, and a product of one pass is yielded alone.
    """
    with ExitStack() as stack:
        stacked = truth
        is_numbered = "overpass" in found.variables
        if is_numbered and is_netcdf(truth):
            stacked, _ = stack.enter_context(open_product(truth, "truth"))
        is_stacked = isinstance(stacked, xr.Dataset | xr.DataArray) and "overpass" in stacked.dims
        for one in each_pass(found):
            yield one, _same_pass(one, stacked) if is_numbered and is_stacked else truth


def _same_pass(one: xr.Dataset, truth: Any) -> Any:
    number = one["overpass"].item()
    if len(places := np.flatnonzero(truth["overpass"].values == number)):
        own = truth.isel(overpass=places[0])
        if len({pass_time(one), pass_time(own)} - {""}) < 2:
            return own
    when = f" at {pass_time(one)}" if pass_time(one) else ""
    raise InputError(f"truth: has no pass {number}{when}; name the truth of the same run")


def pass_time(one: xr.Dataset | xr.DataArray) -> str:
    """When one pass of a stacked product was nearest the region, or nothing if it does not say."""
    if "overpass_time" not in one.coords:
        return ""
    return f"{np.datetime64(round(seconds_since(one['overpass_time']).item()), 's')}Z"


def pooled_sums(passes: Sequence[ErrorSums]) -> ErrorSums:
    """Add the passes' sums. The coverage that follows from the total is that of the mean pass."""
    fullest = max(passes, key=lambda sums: sums.seen.sum())
    total = ErrorSums(len(fullest.seen), fullest.fitted)
    for sums in passes:
        total.merge(sums)
    total.seen /= len(passes)
    return total


def with_table_of_passes(
    pooled: xr.Dataset, passes: Sequence[xr.Dataset], product: xr.Dataset
) -> xr.Dataset:
    """Add each pass's headline figures, and its time, to the metrics of a stacked ``product``."""
    columns: dict[str, Any] = {
        name: ([each[name].values for each in passes], pooled[name].attrs)
        for name in headline(pooled)
        if all(name in each for each in passes)
    }
    columns = {"overpass_time": ([pass_time(one) for one in each_pass(product)], {})} | columns
    table = {name + BY_OVERPASS.suffix: ("overpass", *column) for name, column in columns.items()}
    numbers = product["overpass"].values
    return pooled.assign(table | {"passes": len(passes)}).assign_coords(overpass=numbers)


def summary_lines(metrics: xr.Dataset) -> list[SummaryLine]:
    """Say how many passes the metrics are of, or nothing if they are not of a stack."""
    if "passes" not in metrics:
        return []
    count = metrics["passes"].item()
    return [("Passes", f"{count}, whose pixels count together; the coverage is their mean")]
