"""Metrics as JSON and as a few lines for people."""

import itertools
import json
import math
from typing import Any

import numpy as np
import xarray as xr

# The tables of metrics.json: their dimensions, and the ending of their variables' names.
_TABLES = {
    "by_level": (("level_db",), "_by_level"),
    "by_cross_track": (("cross_track_km",), "_by_cross_track"),
    "by_look": (("channel", "look"), "_by_look"),
    "transfer": (("wavelength_m",), ""),
    "scan_transfer": (("scan_wavelength_m",), ""),
    "layers": (("layer",), "_by_layer"),
}
_FIRST = ("bias_db", "rmse_db", "kp_predicted", "kp_measured", "coverage")


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    missing = value == "" or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def headline(metrics: xr.Dataset) -> dict[str, Any]:
    """The scalar metrics as plain numbers, with None for those that do not exist."""
    scalars = {str(name): _plain(v.values) for name, v in metrics.variables.items() if not v.dims}
    return {name: scalars[name] for name in _FIRST if name in scalars} | scalars


def table(metrics: xr.Dataset, name: str) -> list[dict[str, Any]]:
    """One of the breakdowns, as a list of rows."""
    dimensions, suffix = _TABLES[name]
    if not set(dimensions) <= set(metrics.sizes):
        return []
    labels = [metrics.variables[dimension].values for dimension in dimensions]
    columns = {
        str(key).removesuffix(suffix): variable.values
        for key, variable in metrics.variables.items()
        if variable.dims == dimensions and key not in dimensions
    }
    return [
        {d: _plain(label[n]) for d, label, n in zip(dimensions, labels, index, strict=True)}
        | {key: _plain(values[index]) for key, values in columns.items()}
        for index in itertools.product(*(range(len(label)) for label in labels))
    ]


def notes(metrics: xr.Dataset) -> list[str]:
    return metrics.attrs.get("notes", "").splitlines()


def as_json(metrics: xr.Dataset) -> str:
    """Strict JSON: a figure that does not exist is null."""
    tables = {
        name: table(metrics, name) for name in _TABLES if _TABLES[name][0][0] in metrics.sizes
    }
    document = headline(metrics) | {"notes": notes(metrics)} | tables
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def shown(value: float | None, form: str, unit: str = "", scale: float = 1) -> str:
    return "n/a" if value is None else f"{value * scale:{form}}{unit}"


def findings(metrics: xr.Dataset) -> list[tuple[str, str]]:
    """Labels, and what there is to say of each."""
    h = headline(metrics)
    bias, rmse = shown(h["bias_db"], "+z.2f", " dB"), shown(h["rmse_db"], ".2f", " dB")
    if h["bias_db"] is None and h["bias_linear"] is not None:
        bias = f"{h['bias_linear']:+.2g} in linear units"
    if h["rmse_db"] is not None:
        rmse += f"; {shown(h['rmse_blurred_db'], '.2f', ' dB')} against the blurred truth"
    elif h["rmse_linear"] is not None:
        rmse = f"{h['rmse_linear']:.2g} in linear units"
    kp = f"{shown(h['kp_measured'], '.3f')} measured, {shown(h['kp_predicted'], '.3f')} predicted"
    if h["kp_measured"] is None:
        ratio = h["kp_ratio"]
        kp = "n/a" if ratio is None else f"n/a; errors are {ratio:.2f} times those predicted"
    widths = {"effective": h["effective_resolution_m"], "along the scan": h["scan_resolution_m"]}
    resolution = ", ".join(f"{m / 1e3:.3g} km {kind}" for kind, m in widths.items() if m)
    lines = [
        ("Bias", bias),
        ("RMS error", rmse),
        ("Kp", kp),
        ("Resolution", resolution or "n/a: too little contrast to measure it"),
        ("Coverage", f"{h['coverage']:.1%} of the grid"),
    ]
    if (h["negative_fraction"] or 0) >= 0.001:
        lines.append(("Negative", f"{h['negative_fraction']:.1%} of the estimates"))
    if "bursts" in h:
        lines.append(("Bursts", f"{h['bursts']:,}"))
    if h.get("data_rate_mbit_s") is not None:
        lines.append(("Data rate", f"{h['data_rate_mbit_s']:.3g} Mbit/s"))
    for layer in table(metrics, "layers"):
        if layer["file"]:
            covered = f"{layer['file']} covers {layer['covered']:.0%} of the grid"
            lines.append((f"Layer {layer['layer']}", covered))
    return lines + [("Note", note) for note in notes(metrics)]


def summary(metrics: xr.Dataset) -> str:
    """A few lines for the terminal."""
    return "\n".join(f"{label:<12}{text}" for label, text in findings(metrics))
