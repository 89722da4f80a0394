"""A run for every combination of some settings, and their metrics as one Dataset."""

import itertools
import json
import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from pipelines.api.judging import judge
from pipelines.api.stages import check_fits_in_memory, planned, run_maps, summed
from pipelines.comparison.text import headline
from pipelines.engine.execution import Execution
from pipelines.engine.flows import Flow, Stage, described
from pipelines.engine.progress import say
from pipelines.run.forecast import saying_compiling
from pipelines.run.options import Options, RunOptions, SimulateKeywords, spelled_out
from pipelines.run.plan import Chunks, InstrumentLike, Run, SceneLike
from pipelines.run.winds.flow import winds_flow
from pipelines.run.winds.plan import plan_for_run
from processor.maps.sums import Sums
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.settings import plain
from scatsim.scene.load import load_scene
from scatsim.version import VERSION

_MOST_RUNS = 10_000
_OPTIONS = {each.name for each in fields(RunOptions)}


@dataclass
class _Point:
    """One combination, and how its run ended."""

    values: dict[str, Any]
    run: Run | None = None
    metrics: xr.Dataset | None = None
    error: str = ""


@spelled_out
def sweep(
    scene: SceneLike,
    instrument: InstrumentLike,
    values: Mapping[str, Any],
    **options: Unpack[SimulateKeywords],
) -> xr.Dataset:
    """The headline metrics of ``simulate``, with a dimension for each key of ``values``.

    A key is a field of the instrument, as in ``overrides``, or an option such as ``seed`` or
    ``window``. A combination that cannot be run has NaN, and its reason in ``error``.
    """
    given, axes = Options.of(options, SimulateKeywords, "sweep"), _axes(values)
    if both := [key for key in axes if key in options or key in (given.overrides or {})]:
        raise InputError(f"{both[0]}: is both set and swept; remove one of the two")
    loaded = load_scene(scene)
    points = [
        _Point(dict(zip(axes, each, strict=True))) for each in itertools.product(*axes.values())
    ]
    for point in points:
        _plan(point, loaded, instrument, dict(options))
    todo = [(point, point.run) for point in points if point.run]
    if given.progress:
        say(f"{len(todo):,} runs")
    flows = (_metrics(run) for _, run in todo)
    with (
        saying_compiling(given.progress),
        Execution.of(given) as execution,
        closing(execution.each(flows, len(todo))) as endings,
    ):
        for ending in endings:
            point = todo[ending.number][0]
            point.metrics, point.error = (
                ending.value,
                described(ending.error) if ending.error else "",
            )
    return _table(axes, points)


def _axes(values: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(values, Mapping) or not values:
        raise InputError('values: needs a list for each key, as in {"peak_power_w": [60, 120]}')
    axes = {}
    for key, given in plain(values).items():
        is_one = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
        axes[key] = [given] if is_one else plain(list(given))
        if not axes[key]:
            raise InputError(f"{key}: is empty; list at least one value")
        if twice := [each for n, each in enumerate(axes[key]) if each in axes[key][:n]]:
            raise InputError(f"{key}: lists {twice[0]!r} twice; remove one")
    if (runs := math.prod(map(len, axes.values()))) > _MOST_RUNS:
        raise InputError(
            f"values: make {runs:,} runs, over the limit of {_MOST_RUNS:,}; use a batch"
        )
    return axes


def _plan(
    point: _Point, scene: SceneLike, instrument: InstrumentLike, options: dict[str, Any]
) -> None:
    changed = {key: value for key, value in point.values.items() if key not in _OPTIONS}
    options |= {key: value for key, value in point.values.items() if key in _OPTIONS}
    options["overrides"] = {**(options.get("overrides") or {}), **changed}
    try:
        run = planned(scene, instrument, options)
        check_fits_in_memory(run.acquisition.grid)
        point.run = run
    except InputError as error:
        point.error = str(error)


def _metrics(run: Run) -> Flow[xr.Dataset]:
    retrieval, chunks = plan_for_run(run), Chunks.of(run)
    sums = yield from summed(run, chunks)
    if retrieval:
        [maps] = yield Stage("Mapping", run_maps(run, chunks).datasets, [sums])
        winds = yield from winds_flow(retrieval, maps[0])
        [metrics] = yield Stage("Judging", partial(_headline, run, *maps), [winds])
        return metrics
    [metrics] = yield Stage("Judging", partial(_judged, run, chunks), [sums])
    return metrics


def _judged(run: Run, chunks: Chunks, sums: Sums) -> xr.Dataset:
    retrieved, truth = run_maps(run, chunks).datasets(sums)
    return _headline(run, retrieved, truth, None)


def _headline(
    run: Run, retrieved: xr.Dataset, truth: xr.Dataset, winds: xr.Dataset | None
) -> xr.Dataset:
    metrics = judge(run, retrieved, truth, winds=winds)
    return metrics[list(headline(metrics))]


def _table(axes: dict[str, list[Any]], points: list[_Point]) -> xr.Dataset:
    failed = [point for point in points if point.metrics is None]
    if len(failed) == len(points):
        raise InputError("\n".join(list(dict.fromkeys(point.error for point in failed))[:5]))
    if failed:
        message = (
            f"{len(failed)} of {len(points)} runs failed, and their metrics are NaN; the variable "
            f"'error' says why. With {failed[0].values}: {failed[0].error}"
        )
        warnings.warn(message, ScatsimWarning, stacklevel=3)
    dimensions, shape = tuple(axes), tuple(map(len, axes.values()))
    found = [{} if point.metrics is None else point.metrics.variables for point in points]
    columns: dict[Any, Any] = {}
    for name, first in {k: v for each in found for k, v in each.items() if k not in axes}.items():
        absent = np.nan if first.dtype.kind in "biuf" else ""
        column = [each[name].values.item() if name in each else absent for each in found]
        columns[name] = dimensions, np.reshape(column, shape), first.attrs
    columns["error"] = dimensions, np.reshape([point.error for point in points], shape)
    coordinates = {key: _labels(values) for key, values in axes.items()}
    return xr.Dataset(columns, coordinates, {"source": f"scatsim {VERSION}"})


def _labels(values: list[Any]) -> list[Any]:
    """Numbers as they are, with NaN for None, and anything else as text."""
    if all(isinstance(value, int | float | None) for value in values):
        return [np.nan if value is None else value for value in values]
    return [value if isinstance(value, str) else json.dumps(value, default=str) for value in values]
