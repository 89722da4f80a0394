"""What a run says about its products: the metrics and the report.

``metrics_flow`` and ``report_flow`` yield their work as stages. They reach the products through one
function that opens them, so the products may be in memory or on disk.
"""

import itertools
import threading
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from pipelines.comparison.currents import compare_currents
from pipelines.comparison.formatting import notes
from pipelines.comparison.inputs import PixelBlock, Products, pixel_blocks
from pipelines.comparison.metrics import as_json
from pipelines.comparison.passes import pooled_sums, with_table_of_passes
from pipelines.comparison.sigma0 import ErrorSums, FirstPassSums, FittedLevels, Sigma0Comparison
from pipelines.comparison.winds import compare_winds
from pipelines.engine.flows import Flow, Stage
from pipelines.report import page
from pipelines.run.passes import passes_dataset
from pipelines.run.plan import Run
from pipelines.run.tiles import is_large, tiles_under
from scatsim.acquisition.timeline import rotation_timing
from scatsim.echo.impairments.receiver import data_rate_bit_s
from scatsim.exceptions import ScatsimWarning
from scatsim.files.writing import replacing
from scatsim.geometry.orbit import utc_text
from scatsim.scene.checks import dated_span_s, has_dark_edges, layer_coverage, pass_span_s
from scatsim.scene.surface import open_surface
from scatsim.sizing.equations import Sizing, nominal_beam

# This opens a run's products. Workers call it, so it must be picklable.
OpenProducts = Callable[[], AbstractContextManager[Products]]
Sums = TypeVar("Sums", FirstPassSums, ErrorSums)

_MOST_TASKS = 512  # Each task's sums take about 0.1 MB, and the driver holds them all.

# A worker may have several threads, which share Python's warning filters and matplotlib's caches.
_ONE_THREAD = threading.Lock()


def evaluate(run: Run, products: Products, sums: ErrorSums | None = None) -> xr.Dataset:
    """Return a run's metrics: what ``compare`` finds of each product, and what only the run knows.

    ``sums`` are those of the whole σ⁰ map, if workers have been over it already. For stacked
    products they are needed, and are those of all the passes.
    """
    one = products.of_passes(0) if "overpass" in products.retrieved.dims else products
    parts = [Sigma0Comparison(one.retrieved, one.truth).metrics(sums)]
    parts.append(_run_facts(run, int(products.retrieved.attrs["bursts"])))
    if products.currents is not None:
        parts.append(compare_currents(products.currents, products.truth))
    if products.winds is not None:
        parts.append(compare_winds(products.winds, products.truth))
    metrics = xr.merge(parts, join="exact", compat="no_conflicts", combine_attrs="override")
    start, end = map(utc_text, pass_span_s(run.scene, run.acquisition))
    return metrics.assign_attrs(
        notes="\n".join(note for part in parts for note in notes(part)),
        time_coverage_start=start,
        time_coverage_end=end,
    )


def write_metrics(metrics: xr.Dataset, folder: Path) -> None:
    """Write metrics.json."""
    with replacing(folder / "metrics.json") as file:
        file.write_text(as_json(metrics), encoding="utf-8")


def metrics_flow(
    run: Run,
    open_products: OpenProducts,
    seen_tiles: Collection[int] | None,
    warn: Callable[[str], None],
) -> Flow[xr.Dataset]:
    """Return the metrics of ``evaluate``.

    If ``seen_tiles`` lists the tiles that hold data, the workers share the blocks of the map that
    overlap them. ``warn`` is given any warning for the user, who does not see a worker's log.
    """
    sums, grid, seen = None, run.acquisition.grid, set(seen_tiles or ())
    blocks = [
        block
        for block in pixel_blocks(grid.rows, grid.columns)
        if seen and not seen.isdisjoint(tiles_under(grid, *block))
    ]
    if shares := [blocks[first::_MOST_TASKS] for first in range(min(len(blocks), _MOST_TASKS))]:
        fitted = _total((yield Stage("Fitting", partial(_first_pass, open_products), shares))).fit()
        second_pass = partial(_second_pass, open_products, fitted)
        sums = _total((yield Stage("Comparing", second_pass, shares)))
    [(metrics, messages)] = yield Stage("Judging", partial(_evaluate, run, open_products), [sums])
    for message in messages:
        warn(message)
    return metrics


def stack_metrics_flow(
    passes: Sequence[tuple[Run, int]], open_products: OpenProducts, warn: Callable[[str], None]
) -> Flow[tuple[xr.Dataset, list[xr.Dataset]]]:
    """Return the metrics of stacked products, and also the whole metrics of each pass.

    ``passes`` holds each pass's run and its number of bursts.
    """
    results = yield Stage("Comparing", partial(_evaluate_pass, open_products), [*enumerate(passes)])
    each, sums, messages = zip(*results, strict=True)
    runs = [run for run, _ in passes]
    judge = partial(_evaluate_stack, runs, open_products, each)
    [metrics] = yield Stage("Judging", judge, [pooled_sums(sums)])
    for message in itertools.chain(*messages):
        warn(message)
    return metrics, list(each)


def report_flow(
    run: Run,
    open_products: OpenProducts,
    metrics: xr.Dataset,
    folder: Path,
    each_pass: Sequence[xr.Dataset] = (),
) -> Flow[None]:
    """Write comparison.png and report.html to a folder. A stack needs ``each_pass``'s metrics."""
    averaged, passes = {}, []
    if each_pass:
        shown = page.pass_pictures(metrics, each_pass)
        passes = yield Stage("Drawing", partial(_draw_passes, open_products), shown)
    elif is_large(run.acquisition.grid, run.instrument):
        planes = page.planes(len(run.instrument.channels))
        images = yield Stage("Shrinking", partial(_average_plane, open_products), planes)
        averaged = dict(zip(planes, images, strict=True))
    draw = partial(_draw_part, run, open_products, metrics, folder, averaged)
    page.write_page(folder, (yield Stage("Drawing", draw, page.PARTS)), passes)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep the warnings that are meant for the user in a list, which is filled on leaving."""
    messages: list[str] = []
    with _ONE_THREAD, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScatsimWarning)
        yield messages
    messages += [str(each.message) for each in caught if each.category is ScatsimWarning]


def _run_facts(run: Run, bursts: int) -> xr.Dataset:
    """Return the metrics that no product holds: the bursts, the data rate and the layers."""
    instrument, grid = run.instrument, run.acquisition.grid
    timing = rotation_timing(instrument, run.acquisition.orbit, run.rotations().start)
    rate_bit_s = data_rate_bit_s(instrument, run.sample_count, timing.bri_s[0])
    span_s = dated_span_s(run.scene, run.acquisition)
    layers = layer_coverage(run.scene, instrument, grid, span_s)
    variables: dict[str, Any] = {
        "bursts": bursts,
        "data_rate_mbit_s": np.nan if rate_bit_s is None else rate_bit_s / 1e6,
    }
    for key in ("kind", "file", "covered", "visible"):
        column = ["" if layer[key] is None else layer[key] for layer in layers]
        variables[f"{key}_by_layer"] = ("layer", column)
    facts = xr.Dataset(variables, {"layer": [layer["layer"] for layer in layers]})
    cell_m = Sizing(instrument, nominal_beam(instrument)).azimuth_resolution_m()
    remarks = open_surface(run.scene).borrowing_notes(instrument.carrier_hz)
    if has_dark_edges(run.scene, instrument, grid, cell_m, span_s):
        remarks.append(
            "Where the scene's files have no data the ground is dark. The map dims within about "
            f"{cell_m / 1e3:.2g} km of that, which counts in the errors."
        )
    return facts.assign_attrs(notes="\n".join(remarks))


def _total(parts: list[Sums]) -> Sums:
    for part in parts[1:]:
        parts[0].merge(part)
    return parts[0]


def _first_pass(open_products: OpenProducts, blocks: list[PixelBlock]) -> FirstPassSums:
    with open_products() as products:
        return Sigma0Comparison(products.retrieved, products.truth).first_pass(blocks)


def _second_pass(
    open_products: OpenProducts, fitted: FittedLevels, blocks: list[PixelBlock]
) -> ErrorSums:
    with open_products() as products:
        return Sigma0Comparison(products.retrieved, products.truth).second_pass(blocks, fitted)


def _evaluate(
    run: Run, open_products: OpenProducts, sums: ErrorSums | None
) -> tuple[xr.Dataset, list[str]]:
    with collected_warnings() as messages, open_products() as products:
        metrics = evaluate(run, products, sums).load()
    return metrics, messages


def _evaluate_pass(
    open_products: OpenProducts, numbered: tuple[int, tuple[Run, int]]
) -> tuple[xr.Dataset, ErrorSums, list[str]]:
    number, (run, bursts) = numbered
    with collected_warnings() as messages, open_products() as products:
        one = products.of_passes(number)
        one = one._replace(retrieved=one.retrieved.assign_attrs(bursts=bursts))
        sums = Sigma0Comparison(one.retrieved, one.truth).error_sums()
        metrics = evaluate(run, one, sums).load()
    return metrics, sums, messages


def _evaluate_stack(
    runs: Sequence[Run], open_products: OpenProducts, each: Sequence[xr.Dataset], sums: ErrorSums
) -> xr.Dataset:
    with collected_warnings(), open_products() as products:  # Each pass has given its warnings.
        metrics = with_table_of_passes(evaluate(runs[0], products, sums), each, products.retrieved)
    metrics.attrs["time_coverage_end"] = each[-1].attrs["time_coverage_end"]
    geometry = passes_dataset([run.acquisition for run in runs])
    columns = ("direction", "cross_track_km", "covered")
    return metrics.assign({f"{name}_by_overpass": geometry[name].variable for name in columns})


def _draw_passes(open_products: OpenProducts, shown: tuple[int | slice, xr.Dataset]) -> str:
    with _ONE_THREAD, open_products() as products:
        return page.draw_passes(products.of_passes(shown[0]), shown[1])


def _average_plane(open_products: OpenProducts, plane: page.Plane) -> np.ndarray:
    with open_products() as products:
        return page.average_plane(products, plane)


def _draw_part(
    run: Run,
    open_products: OpenProducts,
    metrics: xr.Dataset,
    folder: Path,
    averaged: Mapping[page.Plane, np.ndarray],
    part: str,
) -> dict[str, str]:
    with _ONE_THREAD, open_products() as products:
        return page.draw_part(part, run, products, metrics, folder, averaged)
