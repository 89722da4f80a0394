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
    "by_box": (("box_side",), "_by_box"),
    "wind_by_flag": (("wind_flag",), "_by_flag"),
    "wind_by_cross_track": (("wind_flagged", "wind_cross_track_km"), "_by_cross_track"),
    "layers": (("layer",), "_by_layer"),
}
UNRESOLVED = "the map is too small, or has too few fine features, to measure it"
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


def _kp_text(h: dict[str, Any]) -> str:
    known = [kind for kind in ("measured", "predicted") if h[f"kp_{kind}"] is not None]
    if known:
        figures = ", ".join(f"{h[f'kp_{kind}']:.3f} {kind}" for kind in known)
        return f"{figures}, from {h['kp_pixels']:,} of {h['pixels']:,} pixels"
    ratio = h["kp_ratio"]
    return "n/a" if ratio is None else f"n/a; errors are {ratio:.2f} times those predicted"


def resolution_text(h: dict[str, Any]) -> str:
    """Empty if neither was measured."""
    widths = {"effective": h["effective_resolution_m"], "along the scan": h["scan_resolution_m"]}
    return ", ".join(f"{m / 1e3:.3g} km {kind}" for kind, m in widths.items() if m)


def findings(metrics: xr.Dataset) -> list[tuple[str, str]]:
    """Labels, and what there is to say of each."""
    h = headline(metrics)
    lines = _sigma0_findings(h, table(metrics, "by_box")) if "bias_db" in h else []
    lines += wind_findings(h) + _run_findings(h, table(metrics, "layers"))
    return lines + [("Note", note) for note in notes(metrics)]


def _sigma0_findings(h: dict[str, Any], boxes: list[dict[str, Any]]) -> list[tuple[str, str]]:
    bias, rmse = shown(h["bias_db"], "+z.2f", " dB"), shown(h["rmse_db"], ".2f", " dB")
    if h["bias_db"] is None and h["bias_linear"] is not None:
        bias = f"{h['bias_linear']:+.2g} in linear units"
    if h["rmse_db"] is not None:
        rmse += f"; {shown(h['rmse_blurred_db'], '.2f', ' dB')} against the blurred truth"
    elif h["rmse_linear"] is not None:
        rmse = f"{h['rmse_linear']:.2g} in linear units"
    lines = [("Bias", bias), ("RMS error", rmse), ("Kp", _kp_text(h))]
    if h["neighbour_correlation"] is not None:
        text = f"errors correlate by {h['neighbour_correlation']:z.2f}"
        for box in boxes:
            if box["box_side"] == 5 and box["kp_factor"]:
                text += f"; a 5 x 5 mean divides Kp by {1 / box['kp_factor']:.1f}"
        lines.append(("Neighbours", text))
    lines.append(("Resolution", resolution_text(h) or f"n/a: {UNRESOLVED}"))
    lines.append(("Coverage", f"{h['coverage']:.1%} of the grid"))
    if (h["negative_fraction"] or 0) >= 0.001:
        lines.append(("Negative", f"{h['negative_fraction']:.1%} of the estimates"))
    return lines


def wind_findings(h: dict[str, Any]) -> list[tuple[str, str]]:
    """From the ``headline`` figures; nothing if they hold no winds."""
    if "wind_pixels" not in h:
        return []
    lines = []
    if h["wind_pixels"]:
        kinds = {
            "Wind speed": ("speed", "m_s", "2f", " m/s"),
            "Direction": ("direction", "deg", "1f", "°"),
        }
        for label, (kind, suffix, form, unit) in kinds.items():
            rms, predicted = (
                shown(h[f"wind_{kind}_{name}_{suffix}"], f".{form}", unit)
                for name in ("rms", "predicted")
            )
            bias = shown(h[f"wind_{kind}_bias_{suffix}"], f"+z.{form}", unit)
            lines.append((label, f"{rms} rms error, {predicted} predicted, bias {bias}"))
        right = shown(h["wind_right_ambiguity"], ".1%")
        lines.append(("Ambiguity", f"right in {right} of {h['wind_pixels']:,} unflagged pixels"))
    if h["wind_flagged_pixels"]:
        speed = shown(h["wind_flagged_speed_rms_m_s"], ".2f", " m/s")
        direction = shown(h["wind_flagged_direction_rms_deg"], ".1f", "°")
        share = f"{h['wind_flagged_pixels']:,}, or {h['wind_flagged_fraction']:.1%} of the winds"
        right = f"right ambiguity in {shown(h['wind_flagged_right_ambiguity'], '.1%')}"
        lines.append(("Flagged", f"{share}, with rms errors of {speed} and {direction}; {right}"))
    return lines or [("Winds", "n/a: no pixel has both a true and a retrieved wind")]


def _run_findings(h: dict[str, Any], layers: list[dict[str, Any]]) -> list[tuple[str, str]]:
    lines = []
    if "bursts" in h:
        lines.append(("Bursts", f"{h['bursts']:,}"))
    if h.get("data_rate_mbit_s") is not None:
        lines.append(("Data rate", f"{h['data_rate_mbit_s']:.3g} Mbit/s"))
    for layer in layers:
        if layer["file"]:
            covered = f"{layer['file']} covers {layer['covered']:.0%} of the grid"
            lines.append((f"Layer {layer['layer']}", covered))
    return lines


def summary(metrics: xr.Dataset) -> str:
    """A few lines for the terminal."""
    return "\n".join(f"{label:<12}{text}" for label, text in findings(metrics))
