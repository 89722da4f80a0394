"""``compare``, and the metrics of every product as a summary and as JSON.

To add a product, write a module with its metrics, its ``TABLES`` and its ``summary_lines``, and
list it in ``_PRODUCTS``. ``compare`` below and ``api.evaluation.evaluate`` call its metrics.
"""

import json
from collections.abc import Iterable
from typing import Any

import xarray as xr

from pipelines.comparison import currents, images, passes, sigma0, winds
from pipelines.comparison.formatting import SummaryLine, Table, headline, notes
from pipelines.comparison.inputs import MapLike, open_product
from pipelines.comparison.truth import TruthLike, open_truth
from scatsim.files.settings import validate_settings
from scatsim.rasters.settings import Sigma0File

LAYERS = Table(("layer",), "_by_layer")  # What a run knows of its scene's layers.

_PRODUCTS = (passes, sigma0, winds, currents)
_TABLES = {name: table for product in _PRODUCTS for name, table in product.TABLES.items()}
_TABLES["layers"] = LAYERS


def compare(retrieved: MapLike, truth: TruthLike, **keys: Any) -> xr.Dataset:
    """Measure the errors of a σ⁰ map, or of retrieved winds or currents, against the truth.

    Parameters
    ----------
    retrieved : path or Dataset
        A map from ``simulate`` or ``process``, or winds or currents from ``simulate`` or their
        retrieval. It may be a rectangle that was cut from one with ``isel``. An image from
        ``reconstruct`` is compared with the mean of a truth's passes.
    truth : path, Dataset or DataArray
        A run's truth, or any raster of σ⁰, wind or current that a scene can read. It is averaged
        onto the map's pixels if it is on another grid.
    **keys
        How to read the truth, as for a scene's layer: ``variable``, ``units``, ``time``,
        ``select``, ``crs`` and ``nodata``, or the keys of a wind layer or of a current.

    Returns
    -------
    xarray.Dataset
        For σ⁰, scalars such as ``bias_db``, ``rmse_db``, ``kp_measured`` and ``kp_predicted`` cover
        the combined look of all channels. Variables that end in ``_by_level``, ``_by_cross_track``
        and ``_by_look`` break them down. The metrics of winds start with ``wind_``, and those of
        currents with ``current_``. A metric that does not exist is NaN, and the attribute ``notes``
        holds any remarks. Several passes count together,
        and variables that end in ``_by_overpass`` give each one's figures.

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
        if images.is_image(found):
            truth_keys = validate_settings(Sigma0File, keys, "truth")
            return images.compare_image(found, name, truth, truth_keys)
        pairs = passes.paired_passes(found, truth)
        if "sigma0" not in found and {"wind_speed", "eastward_wind", "eastward_current"} & {*found}:
            of = currents.compare_currents if "eastward_current" in found else winds.compare_winds
            metrics = of(retrieved, truth, **keys)
            each: Iterable[xr.Dataset] = (of(*pair, **keys) for pair in pairs)
        else:
            metrics, each = _compare_sigma0(
                pairs, name, validate_settings(Sigma0File, keys, "truth")
            )
        if "overpass" not in found.dims:
            return metrics
        return passes.with_table_of_passes(metrics, list(each), found)


def _compare_sigma0(
    pairs: Iterable[tuple[xr.Dataset, TruthLike]], name: str, keys: Sigma0File
) -> tuple[xr.Dataset, Iterable[xr.Dataset]]:
    """The metrics of some passes' maps together, and those of each."""
    each, sums = [], []
    for found, truth in pairs:
        with open_truth(truth) as (true, truth_name):
            comparison = sigma0.Sigma0Comparison(found, true, (name, truth_name), keys)
            sums.append(comparison.error_sums())
            each.append(comparison.metrics(sums[-1]))
    return each[0] if len(each) == 1 else comparison.metrics(passes.pooled_sums(sums)), each


def summary_lines(metrics: xr.Dataset) -> list[SummaryLine]:
    """Return the main findings of each product, then the facts of the run, then any notes."""
    lines = [line for product in _PRODUCTS for line in product.summary_lines(metrics)]
    scalars = headline(metrics)
    if time := _pass_time(metrics):
        span = " to ".join(dict.fromkeys(time.values()))
        lines.append(("Time", f"{span.replace('T', ' ')} UTC"))
    if scalars.get("bursts"):
        lines.append(("Bursts", f"{scalars['bursts']:,}"))
    if scalars.get("data_rate_mbit_s") is not None:
        lines.append(("Data rate", f"{scalars['data_rate_mbit_s']:.3g} Mbit/s"))
    for layer in LAYERS.rows(metrics):
        if layer["file"]:
            covered = f"{layer['file']} covers {layer['covered']:.0%} of the grid"
            lines.append((f"Layer {layer['layer']}", covered))
    return lines + [("Note", note) for note in notes(metrics)]


def _pass_time(metrics: xr.Dataset) -> dict[str, str]:
    """Return when a run's pass starts and ends, in UTC. A region's does both at one moment."""
    names = {end: f"time_coverage_{end}" for end in ("start", "end")}
    return {end: metrics.attrs[name] for end, name in names.items() if name in metrics.attrs}


def summary(metrics: xr.Dataset) -> str:
    """Return the summary lines as text for a terminal."""
    return "\n".join(f"{label:<12}{text}" for label, text in summary_lines(metrics))


def as_json(metrics: xr.Dataset) -> str:
    """Return the text of metrics.json. It is strict JSON, so a missing metric is null."""
    tables = {name: table.rows(metrics) for name, table in _TABLES.items() if table.is_in(metrics)}
    document = headline(metrics) | {"notes": notes(metrics)} | tables
    document |= {"time": time} if (time := _pass_time(metrics)) else {}
    return json.dumps(document, indent=2, allow_nan=False) + "\n"
