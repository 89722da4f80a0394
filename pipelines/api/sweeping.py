"""A run for every combination of some settings, with their metrics gathered in one Dataset."""

import itertools
import json
import math
import warnings
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, fields
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from pipelines.api.flow import RunPlan, run_flow
from pipelines.comparison.formatting import headline
from pipelines.engine.execution import Execution, Flow
from pipelines.engine.flows import error_summary
from pipelines.engine.progress import say
from pipelines.run.options import SWEEP_OPTIONS, Options, RunOptions, listed, takes_options
from pipelines.run.plan import (
    InstrumentLike,
    Run,
    SceneLike,
    check_fits_in_memory,
    function_name,
    plan_run,
)
from pipelines.run.store import MemoryStore
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.settings import to_builtins
from scatsim.scene.load import load_scene
from scatsim.version import VERSION

_MOST_RUNS = 10_000
# Any other key of a sweep is an override, of the instrument or of the scene.
_SWEPT_OPTIONS = {field.name for field in fields(RunOptions)}.intersection(SWEEP_OPTIONS)


@dataclass
class _Point:
    """One combination of values, and how its run ended."""

    values: dict[str, Any]
    run: Run | None = None
    metrics: xr.Dataset | None = None
    error: BaseException | None = None


@takes_options(SWEEP_OPTIONS)
def sweep(
    scene: SceneLike, instrument: InstrumentLike, values: Mapping[str, Any], **options: Any
) -> xr.Dataset:
    """Simulate a scene for every combination of some settings, and tabulate the headline metrics.

    Nothing is written. To keep each run's products, or to resume after an interruption, use
    `batch`.

    Parameters
    ----------
    scene : str, path, mapping, DataArray, Dataset or Scene
        Whatever `load_scene` takes.
    instrument : str, path, mapping or Instrument
        Whatever `load_instrument` takes.
    values : mapping
        The values to try for each key, up to 10,000 combinations. A key is a field of the
        instrument, a key of the scene such as ``scene.layer.1.speed_m_s``, or an option such as
        ``seed``, ``window`` or ``on_pulses``.

    Returns
    -------
    xarray.Dataset
        The headline metrics of `simulate`, with a dimension for each key. A combination that
        cannot be run has NaN, and its reason in the variable ``error``.

    Examples
    --------
    >>> import scatsim
    >>> sea = scatsim.load_scene("uniform", width_km=6, height_km=6)
    >>> table = scatsim.sweep(sea, "ku", {"peak_power_w": [30, 120], "seed": range(3)})
    >>> dict(table.kp_predicted.sizes)
    {'peak_power_w': 2, 'seed': 3}
    """
    axes = _axes(values)
    # An option may depend on one that is swept, as a background does on winds.
    given = Options.of(
        {name: value for name, value in options.items() if name not in _SWEPT_OPTIONS}
    )
    if both := [key for key in axes if key in options or key in (given.overrides or {})]:
        raise InputError(f"{both[0]}: is both set and swept; remove one of the two")
    options["overrides"] = given.overrides
    loaded, combinations = load_scene(scene), itertools.product(*axes.values())
    points = [
        _plan_point(dict(zip(axes, each, strict=True)), loaded, instrument, options)
        for each in combinations
    ]
    todo = [(point, point.run) for point in points if point.run]
    if given.progress:
        say(f"{len(todo):,} runs")
    flows = (_headline_flow(run) for _, run in todo)
    with (
        Execution.of(given) as execution,
        closing(execution.as_completed(flows, len(todo))) as results,
    ):
        for result in results:
            point = todo[result.number][0]
            point.metrics, point.error = result.value, result.error
    return _table(axes, points, _report_failures(points))


def _axes(values: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The list of values for each key, checked."""
    if not isinstance(values, Mapping) or not values:
        raise InputError('values: needs a list for each key, as in {"peak_power_w": [60, 120]}')
    axes = {}
    for key, given in values.items():
        is_one_table = key == "wind_model" and isinstance(given, xr.DataArray) and given.ndim > 1
        each = [given] if is_one_table else listed(given, str(key), _MOST_RUNS, "use a batch")
        axes[str(key)] = each if key == "wind_model" else to_builtins(each)
    if (runs := math.prod(map(len, axes.values()))) > _MOST_RUNS:
        raise InputError(
            f"values: make {runs:,} runs, over the limit of {_MOST_RUNS:,}; use a batch"
        )
    for key, axis in axes.items():
        if not axis:
            raise InputError(f"{key}: is empty; list at least one value")
        marks = [id(value) if _is_object(value) else value for value in axis]
        if twice := [axis[n] for n, mark in enumerate(marks) if marks.index(mark) < n]:
            raise InputError(f"{key}: lists {twice[0]!r} twice; remove one")
    return axes


def _plan_point(
    values: dict[str, Any], scene: SceneLike, instrument: InstrumentLike, options: dict[str, Any]
) -> _Point:
    changed = {key: value for key, value in values.items() if key not in _SWEPT_OPTIONS}
    options = options | {key: value for key, value in values.items() if key in _SWEPT_OPTIONS}
    options["overrides"] = {**(options.get("overrides") or {}), **changed}
    try:
        run = plan_run(scene, instrument, **options)
        check_fits_in_memory(run.acquisition.grid)
    except InputError as error:
        return _Point(values, error=error)
    return _Point(values, run)


def _headline_flow(run: Run) -> Flow[xr.Dataset]:
    plan = RunPlan.of(run)
    check_fits_in_memory(run.acquisition.grid, plan.maps.passes)
    metrics = (yield from run_flow(plan, MemoryStore(shares_driver=True))).metrics
    return metrics[list(headline(metrics))]


def _report_failures(points: list[_Point]) -> list[str]:
    """Each point's error as text. Raises if all failed, and warns if some did."""
    failed = [point for point in points if point.error]
    if len(failed) == len(points):
        for point in failed:
            if point.error and not isinstance(point.error, InputError):
                raise point.error  # Such as that of a user's step, with its own traceback.
        raise InputError("\n".join(list(dict.fromkeys(str(point.error) for point in failed))[:5]))
    errors = [error_summary(point.error) if point.error else "" for point in points]
    if failed:
        message = (
            f"{len(failed)} of {len(points)} runs failed, and their metrics are NaN; the variable "
            f"'error' says why. With {failed[0].values}: {next(filter(None, errors))}"
        )
        warnings.warn(message, ScatsimWarning, stacklevel=4)
    return errors


def _table(axes: dict[str, list[Any]], points: list[_Point], errors: list[str]) -> xr.Dataset:
    dimensions, shape = tuple(axes), tuple(map(len, axes.values()))
    found = [{} if point.metrics is None else point.metrics.variables for point in points]
    columns: dict[Any, Any] = {}
    for name, first in {k: v for each in found for k, v in each.items() if k not in axes}.items():
        absent = np.nan if first.dtype.kind in "biuf" else ""
        column = [each[name].values.item() if name in each else absent for each in found]
        columns[name] = dimensions, np.reshape(column, shape), first.attrs
    columns["error"] = dimensions, np.reshape(errors, shape)
    coordinates = {key: _labels(values) for key, values in axes.items()}
    return xr.Dataset(columns, coordinates, {"source": f"scatsim {VERSION}"})


def _labels(values: list[Any]) -> list[Any]:
    """Numbers as they are, with NaN for None, and anything else as text that tells them apart."""
    if all(isinstance(value, int | float | None) for value in values):
        return [np.nan if value is None else value for value in values]
    texts = list(map(_text, values))
    return [text if texts.count(text) == 1 else f"{text} {n}" for n, text in enumerate(texts, 1)]


def _text(value: Any) -> str:
    if callable(value):
        return function_name(value)
    if _is_object(value):
        return str(getattr(value, "name", None) or "table")
    if isinstance(value, str | date):
        return str(value)
    return json.dumps(to_builtins(value), default=str)


def _is_object(value: Any) -> bool:
    """Whether a value is a function or a table, which cannot be compared or written as text."""
    return callable(value) or isinstance(value, xr.DataArray | xr.Dataset)
