"""The comparison of a run's map with its truth, as one figure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from pipelines.comparison.blocks import Pixels
from pipelines.comparison.inputs import channel_names, settings_of
from pipelines.comparison.text import findings, headline, wind_findings
from pipelines.report.graticule import degrees
from pipelines.report.maps import Sheet, comparison_panels
from pipelines.report.panel import Panel, panels_figure
from pipelines.report.wind_maps import key_of, wind_panels
from scatsim.geometry import earth
from scatsim.geometry.grid import grid_from_settings, pixel_size_m
from scatsim.instrument.load import built_in_instruments, load_instrument
from scatsim.sizing.changes import literal

_MOST_CHANGES = 6


@dataclass(frozen=True)
class Comparison:
    """The panels that the picture and the report share."""

    sheet: Sheet
    channels: Mapping[str, Sequence[Panel]]
    wind: Sequence[Panel]

    @classmethod
    def of(
        cls,
        retrieved: xr.Dataset,
        truth: xr.Dataset,
        winds: xr.Dataset | None,
        sheet: Sheet | None = None,
    ) -> "Comparison":
        sheet = sheet or Sheet.of(retrieved)
        channels = {
            channel: comparison_panels(sheet, retrieved, truth, index)
            for index, channel in enumerate(channel_names(retrieved))
        }
        return cls(sheet, channels, [] if winds is None else wind_panels(sheet, winds, truth))

    def figure(self, truth: xr.Dataset, metrics: xr.Dataset) -> Figure:
        several = len(self.channels) > 1
        panels = [
            replace(panel, title=f"{channel}: {panel.title}") if several else panel
            for channel, own in self.channels.items()
            for panel in own
        ]
        bias, error, kp, *_ = findings(metrics)
        groups = wind_findings(headline(metrics))[:2], [bias, error], [kp]
        lines = ["  ·  ".join(" ".join(finding) for finding in group) for group in groups]
        return panels_figure(
            run_title(truth),
            [extent(truth), *changes(truth), *lines],
            [*self.wind, *panels],
            4 if several else 2,
            key_of(self.wind),
        )


def comparison_figure(
    retrieved: xr.Dataset,
    truth: xr.Dataset,
    metrics: xr.Dataset,
    winds: xr.Dataset | None = None,
) -> Figure:
    """The winds if there are any, then truth, map, difference and K_p for each channel."""
    return Comparison.of(retrieved, truth, winds).figure(truth, metrics)


def run_title(truth: xr.Dataset) -> str:
    settings = settings_of(truth, "truth")
    scene, instrument = (settings.get(key, {}).get("name", key) for key in ("scene", "instrument"))
    kind = ", expected map" if settings.get("method") == "expected" else ""
    return f"{scene} through {instrument}{kind}"


def changes(truth: xr.Dataset) -> list[str]:
    """A line on how the instrument differs from the built-in one whose name it has, if it does."""
    given = settings_of(truth, "truth")["instrument"]
    if given.get("name") not in built_in_instruments():
        return []
    usual = load_instrument(given["name"]).model_dump(mode="json")
    found = list(_differences(given, usual))
    more = [f"{len(found) - _MOST_CHANGES} more"] * (len(found) > _MOST_CHANGES)
    return [f"with {', '.join(found[:_MOST_CHANGES] + more)}"] if found else []


def _differences(given: Mapping[str, Any], usual: Mapping[str, Any]) -> Iterator[str]:
    for key, value in given.items():
        if isinstance(value, dict) and isinstance(usual.get(key), dict):
            yield from _differences(value, usual[key])
        elif key != "description" and value != usual.get(key):
            plain = not isinstance(value, dict | list) and key != "path"
            yield f"{key} = {literal(value)}" if plain else f"another {key}"


def extent(dataset: xr.Dataset) -> str:
    """A map's size and place in words, by its middle pixel."""
    rows, columns = dataset.sizes["y"], dataset.sizes["x"]
    counted = f"{columns:,} × {rows:,} pixels"
    middle = tuple(slice((size - 1) // 2, size // 2 + 1) for size in (rows, columns))
    lone_m = pixel_size_m(grid_from_settings(settings_of(dataset, "map")["grid"]))
    pixels = Pixels.of(dataset, (middle[0], middle[1]), lone_m)
    if not pixels.size_m > 0:
        return counted
    wide_km, high_km = (earth.length(m).mean() / 1e3 for m in (pixels.column_m, pixels.row_m))
    lon, lat = (float(each) for each in earth.to_lonlat(pixels.centre_m.mean(axis=(0, 1))))
    sides = " × ".join(dict.fromkeys(f"{km:.3g}" for km in (wide_km, high_km)))
    size = " × ".join(
        f"{km:,.0f}" if km >= 100 else f"{km:.3g}" for km in (columns * wide_km, rows * high_km)
    )
    place = f"{degrees(lat, 'NS', 2)} {degrees(lon, 'EW', 2)}"
    return f"{size} km about {place}, in {counted} of {sides} km"
