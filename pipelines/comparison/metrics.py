"""``compare``, and the metrics of every product as a summary and as JSON.

To add a product, write a module with its metrics, its ``TABLES`` and its ``summary_lines``, and
list it in ``_PRODUCTS``. ``compare`` below and ``api.evaluation.evaluate`` call its metrics.
"""

import json
from typing import Any

import xarray as xr

from pipelines.comparison import sigma0, winds
from pipelines.comparison.formatting import SummaryLine, Table, format_number, headline, notes
from pipelines.comparison.inputs import MapLike, open_product
from pipelines.comparison.truth import TruthLike, open_truth
from scatsim.files.settings import check
from scatsim.rasters.settings import Sigma0File

LAYERS = Table(("layer",), "_by_layer")  # What a run knows of its scene's layers.

_PRODUCTS = (sigma0,)
_TABLES = {name: table for product in _PRODUCTS for name, table in product.TABLES.items()}
_TABLES["wind_by_flag"] = Table(("wind_flag",), "_by_flag")
_TABLES["wind_by_cross_track"] = Table(("wind_flagged", "wind_cross_track_km"), "_by_cross_track")
_TABLES["wind_by_rain"] = Table(("wind_rain_mm_h", "wind_rain_flag"), "_by_rain")
_TABLES["layers"] = LAYERS


def compare(retrieved: MapLike, truth: TruthLike, **keys: Any) -> xr.Dataset:
    """Measure the errors of a σ⁰ map, or of retrieved winds, against the truth.

    Parameters
    ----------
    retrieved : path or Dataset
        A map from ``simulate`` or ``process``, or winds from ``simulate`` or ``retrieve_winds``.
        It may be a rectangle that was cut from one with ``isel``.
    truth : path, Dataset or DataArray
        A run's truth, or any raster of σ⁰ or of wind that a scene can read. It is averaged onto
        the map's pixels if it is on another grid.
    **keys
        How to read the truth, as for a scene's layer: ``variable``, ``units``, ``time``,
        ``select``, ``crs`` and ``nodata``, or the keys of a wind layer.

    Returns
    -------
    xarray.Dataset
        For σ⁰, scalars such as ``bias_db``, ``rmse_db``, ``kp_measured`` and ``kp_predicted`` cover
        the combined look of all channels. Variables that end in ``_by_level``, ``_by_cross_track``
        and ``_by_look`` break them down. The metrics of winds start with ``wind_``. A metric that
        does not exist is NaN, and the attribute ``notes`` holds any remarks.

    Examples
    --------
    A calibration error changes the bias, and leaves the measured K_p as it was.

    >>> import scatsim
    >>> run = scatsim.simulate(scatsim.load_scene("uniform", width_km=20, height_km=20))
    >>> doubled = run.retrieved.assign(sigma0=2 * run.retrieved.sigma0)
    >>> metrics = scatsim.compare(doubled, run.truth)
    >>> round(float(metrics.bias_db - run.metrics.bias_db), 2)
    3.01
    >>> round(float(metrics.kp_measured / run.metrics.kp_measured), 2)
    1.0
    """
    keys = {key: value for key, value in keys.items() if value is not None}
    with open_product(retrieved, "map") as (found, name):
        if "sigma0" not in found and ("wind_speed" in found or "eastward_wind" in found):
            return winds.compare_winds(retrieved, truth, **keys)
        truth_keys = check(Sigma0File, keys, "truth")
        with open_truth(truth) as (true, truth_name):
            return sigma0.Sigma0Comparison(found, true, (name, truth_name), truth_keys).metrics()


def summary_lines(metrics: xr.Dataset) -> list[SummaryLine]:
    """Return the main findings of each product, then the facts of the run, then any notes."""
    lines = [line for product in _PRODUCTS for line in product.summary_lines(metrics)]
    lines += wind_findings(headline(metrics))
    scalars = headline(metrics)
    if "bursts" in scalars:
        lines.append(("Bursts", f"{scalars['bursts']:,}"))
    if scalars.get("data_rate_mbit_s") is not None:
        lines.append(("Data rate", f"{scalars['data_rate_mbit_s']:.3g} Mbit/s"))
    for layer in LAYERS.rows(metrics):
        if layer["file"]:
            covered = f"{layer['file']} covers {layer['covered']:.0%} of the grid"
            lines.append((f"Layer {layer['layer']}", covered))
    return lines + [("Note", note) for note in notes(metrics)]


def summary(metrics: xr.Dataset) -> str:
    """Return the summary lines as text for a terminal."""
    return "\n".join(f"{label:<12}{text}" for label, text in summary_lines(metrics))


def as_json(metrics: xr.Dataset) -> str:
    """Return the text of metrics.json. It is strict JSON, so a missing metric is null."""
    tables = {name: table.rows(metrics) for name, table in _TABLES.items() if table.is_in(metrics)}
    document = headline(metrics) | {"notes": notes(metrics)} | tables
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def table(metrics: xr.Dataset, name: str) -> list[dict[str, Any]]:
    """Return the rows of one of the tables of metrics.json."""
    return _TABLES[name].rows(metrics)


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
                format_number(h[f"wind_{kind}_{name}_{suffix}"], f".{form}", unit)
                for name in ("rms", "predicted")
            )
            bias = format_number(h[f"wind_{kind}_bias_{suffix}"], f"+z.{form}", unit)
            lines.append((label, f"{rms} rms error, {predicted} predicted, bias {bias}"))
        right = format_number(h["wind_right_ambiguity"], ".1%")
        lines.append(("Ambiguity", f"right in {right} of {h['wind_pixels']:,} unflagged pixels"))
    if h["wind_flagged_pixels"]:
        speed = format_number(h["wind_flagged_speed_rms_m_s"], ".2f", " m/s")
        direction = format_number(h["wind_flagged_direction_rms_deg"], ".1f", "°")
        share = f"{h['wind_flagged_pixels']:,}, or {h['wind_flagged_fraction']:.1%} of the winds"
        right = f"right ambiguity in {format_number(h['wind_flagged_right_ambiguity'], '.1%')}"
        lines.append(("Flagged", f"{share}, with rms errors of {speed} and {direction}; {right}"))
    return lines or [("Winds", "n/a: no pixel has both a true and a retrieved wind")]
