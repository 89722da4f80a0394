"""Metrics as plain numbers, as rows of a table and as text, for any product."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

SummaryLine = tuple[str, str]  # A label, and what there is to say of it.

_LISTED_FIRST = ("bias_db", "rmse_db", "kp_predicted", "kp_measured", "coverage")


class Table(NamedTuple):
    """A breakdown of the metrics: its dimensions, and the ending of its variables' names."""

    dimensions: tuple[str, ...]
    suffix: str

    def is_in(self, metrics: xr.Dataset) -> bool:
        return set(self.dimensions) <= set(metrics.sizes)

    def rows(self, metrics: xr.Dataset) -> list[dict[str, Any]]:
        """Return a row of plain values for each bin, or no rows if the metrics lack this table."""
        if not self.is_in(metrics):
            return []
        labels = [metrics.variables[dimension].values for dimension in self.dimensions]
        columns = {
            str(name).removesuffix(self.suffix): variable.values
            for name, variable in metrics.variables.items()
            if variable.dims == self.dimensions and name not in self.dimensions
        }
        return [
            {
                dimension: _plain(label[n])
                for dimension, label, n in zip(self.dimensions, labels, index, strict=True)
            }
            | {name: _plain(values[index]) for name, values in columns.items()}
            for index in itertools.product(*(range(len(label)) for label in labels))
        ]


def _plain(value: Any) -> Any:
    """Return a value that JSON can hold, with None in place of NaN and of empty text."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    missing = value == "" or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def headline(metrics: xr.Dataset) -> dict[str, Any]:
    """Return the scalar metrics as plain numbers, with None for those that do not exist."""
    scalars = {str(name): _plain(v.values) for name, v in metrics.variables.items() if not v.dims}
    return {name: scalars[name] for name in _LISTED_FIRST if name in scalars} | scalars


def notes(metrics: xr.Dataset) -> list[str]:
    """Return the remarks in words that go with some metrics."""
    return metrics.attrs.get("notes", "").splitlines()


def format_number(value: float | None, form: str, unit: str = "") -> str:
    """Format a metric with its unit, or as "n/a" if it does not exist."""
    return "n/a" if value is None else f"{value:{form}}{unit}"
