"""The page of a mission's assessment, and its summary in words.

The two sides of the track are nearly alike, so the page shows their mean.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pipelines.comparison.formatting import SummaryLine
from pipelines.report import markup
from pipelines.report.page import settings_table, write_html
from pipelines.run.winds.ancillary import FORECAST_ERROR_M_S

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DISTANCE = "Distance from the ground track (km)"
_USUAL_WIND_M_S = 7  # About the mean over the oceans.
_MOST_LINES = 4
# Parts of the swath, in fractions of its half width.
_ZONES = {"Near the track": (0, 0.25), "Middle": (0.25, 0.75), "Edge": (0.75, 1), "All": (0, 1)}


def summary_lines(found: xr.Dataset) -> list[SummaryLine]:
    """The main findings of ``assess``. Those across the swath are for the middle of each side."""
    middle = _in_zone(found, "Middle")

    def span(name: str, form: str, scale: float = 1) -> str:
        ends = (f"{scale * float(end):{form}}" for end in (middle[name].min(), middle[name].max()))
        return " to ".join(dict.fromkeys(ends))

    near_km, far_km = _zone_km(found, "Middle")
    lines = [
        (
            "Swath",
            f"{found['swath_km'].item():,.0f} km; the figures below are for "
            f"{near_km:.0f} to {far_km:.0f} km from the track",
        ),
        (
            "Resolution",
            f"{span('azimuth_resolution_km', '.3g')} km along the scan, and "
            f"{span('range_resolution_km', '.2g')} km across it",
        ),
        ("NESZ", f"{span('nesz_db', '.1f')} dB"),
        (
            "Kp",
            f"{span('kp', '.1f', 100)}% in one look at a {found['grid_km'].item():g} km pixel "
            f"of {found['sigma0_db'].item():g} dB",
        ),
    ]
    if _has_winds(found):
        usual = middle.sel(wind_speed=_USUAL_WIND_M_S, method="nearest")
        at = f"rms at {usual['wind_speed'].item():g} m/s"
        speed, direction = (_pooled(usual, name) for name in ("speed_rms_m_s", "direction_rms_deg"))
        lines.append(("Winds", f"{speed:.2f} m/s and {direction:.1f}° {at}"))
        if "current_along_rms_m_s" in found:
            along, across = (_pooled(usual, f"current_{n}_rms_m_s") for n in ("along", "across"))
            lines.append(
                ("Currents", f"{along:.2f} m/s along the track, {across:.2f} across, {at}")
            )
    return [*lines, *_coverage_lines(found), *_budget_lines(found)]


def _coverage_lines(found: xr.Dataset) -> list[SummaryLine]:
    span_h = found["elapsed_h"].values[-1]
    times_h = [24, span_h] if span_h > 24 else [span_h]
    shares = (f"{found['covered_ocean'].sel(elapsed_h=h).item():.1%} in {h:g} h" for h in times_h)
    equator = found.sel(lat=slice(-5, 5))
    visits = float(equator["visits"].mean())
    revisit = f"every {span_h / max(visits, 1):.0f} h on average" if visits >= 1 else "over"
    revisit += (
        f" at the equator, with gaps of up to {float(equator['longest_gap_h'].max()):.0f} h"
        if visits >= 1
        else f" {span_h:g} h at the equator"
    )
    where = "the ice-free ocean" if "land" in found else "the ice-free latitudes"
    return [("Coverage", f"of {where}, {' and '.join(shares)}"), ("Revisit", revisit)]


def _budget_lines(found: xr.Dataset) -> list[SummaryLine]:
    def figure(name: str, scale: float = 1) -> str:
        return f"{float(f'{found[name].item() / scale:.3g}'):g}"

    return [
        (
            "Power",
            f"{figure('mean_radiated_power_w')} W radiated on average, at a duty cycle of "
            f"{figure('duty_cycle', 0.01)}% in each beam",
        ),
        (
            "Data rate",
            f"{figure('data_rate_bit_s', 1e6)} Mbit/s of raw {figure('sample_bits')}-bit I and Q",
        ),
        (
            "Angular momentum",
            f"{figure('relative_angular_momentum')} times ku's, assumed to go as spin × D⁴",
        ),
        (
            "Best bandwidth",
            f"{figure('best_bandwidth_hz', 1e6)} MHz, for the least Kp at {figure('sigma0_db')} dB",
        ),
    ]


def write_assessment(found: xr.Dataset, path: Path) -> None:
    """Write the page for the result of ``assess``: one file, with nothing to fetch."""
    from pipelines.report.coverage import coverage_figure

    settings = json.loads(found.attrs["settings"])
    instrument, notes = settings.pop("instrument"), found.attrs["notes"].splitlines()
    sections = [
        markup.paragraph(instrument["description"]),
        markup.table(None, summary_lines(found)),
        *([markup.heading("Read this first"), *map(markup.paragraph, notes)] if notes else []),
        *_sigma0_section(found),
        *_winds_section(found),
        *(_currents_section(found) if "current_along_rms_m_s" in found else ()),
        markup.heading("Coverage and revisit"),
        markup.paragraph("These follow from the orbit and the swath's edges alone."),
        markup.gallery([coverage_figure(found)]),
        markup.heading("Settings"),
        settings_table("assessment", {"seed": int(found.attrs["seed"]), **settings}, is_open=True),
        settings_table("instrument", instrument),
    ]
    subtitle = (
        f"{instrument['frequency_ghz']:g} GHz from {instrument['altitude_km']:g} km; "
        f"{', '.join(found['channel_name'].values)}; pixels of {found['grid_km'].item():g} km"
    )
    write_html(path, f"Assessment of {instrument['name']}", subtitle, sections)


def _sigma0_section(found: xr.Dataset) -> Iterator[str]:
    from pipelines.report.figures import line_chart

    def chart(title: str, unit: str, name: str, scale: float = 1) -> "Figure | None":
        lines: dict[bytes, tuple[list[str], tuple[np.ndarray, np.ndarray]]] = {}
        for channel, label in enumerate(found["channel_name"].values):
            line = _folded(found.isel(channel=channel), name, scale)
            # Channels that differ only in polarisation would hide one another.
            lines.setdefault(line[1].tobytes(), ([], line))[0].append(str(label))
        series = {", ".join(labels): line for labels, line in _evenly(list(lines.values()))}
        return line_chart(title, (_DISTANCE, unit), series, None if name == "nesz_db" else 0)

    yield markup.heading("σ⁰ across the swath")
    yield markup.paragraph(
        "These are the processor's own predictions for one look at a pixel, as means of the fore "
        "and aft looks and of both sides. A pixel resolves no better than the larger of its own "
        "side and the cell. Across the scan a cell is a row of range bins, which may be wider than "
        "the bandwidth resolves."
    )
    yield markup.gallery(
        [
            chart("Resolution along the scan", "km", "azimuth_resolution_km"),
            chart("Resolution across the scan", "km", "range_resolution_km"),
            chart("Noise-equivalent σ⁰", "dB", "nesz_db"),
            chart(f"Kp at {found['sigma0_db'].item():g} dB", "%", "kp", 100),
        ]
    )


def _winds_section(found: xr.Dataset) -> Iterator[str]:
    yield markup.heading("Winds")
    if not _has_winds(found):
        has_model = found.attrs["model"] != "none"
        why = "No pixel has two views" if has_model else "This band has no wind model"
        yield markup.paragraph(f"{why}, so no winds were retrieved.")
        return
    yield markup.paragraph(
        f"Steady winds from every direction were retrieved with {found.attrs['model']}, from σ⁰ "
        "that the same model gave, with the errors above. The background was wrong by "
        f"{FORECAST_ERROR_M_S:g} m/s rms in each component. Flagged winds count too. The model's "
        "own error, rain, land and sharp changes of the wind would add to these errors. "
        "Lines are jagged where a few patches of sea, under a poor background, take the wrong "
        "ambiguity."
    )
    yield markup.gallery(
        [
            _against_distance(found, "Speed error", "m/s rms", "speed_rms_m_s"),
            _against_distance(found, "Direction error", "° rms", "direction_rms_deg"),
            _against_speed(found, "Speed error", "m/s rms", "speed_rms_m_s"),
            _against_speed(found, "Direction error", "° rms", "direction_rms_deg"),
            _against_distance(found, "Right ambiguity", "%", "right_ambiguity", 100, 100),
            _against_distance(found, "Flagged winds", "%", "flagged", 100),
        ]
    )
    yield _zones_table(found, {"speed_rms_m_s": "{:.2f} m/s", "direction_rms_deg": "{:.1f}°"})


def _currents_section(found: xr.Dataset) -> Iterator[str]:
    yield markup.heading("Currents")
    yield markup.paragraph(
        "Pulse pairs measured the waves of the same seas, which KaDOP then took out again by the "
        "retrieved winds. Here, unlike above, the velocities also helped to choose each wind's "
        "ambiguity. Errors of KaDOP itself, of pointing and of height would add to these. "
        "Near the track both looks lie along it, and at the edge both lie across it, so one "
        "component is lost there. The charts end at 1 m/s, or at thrice the median error."
    )
    names = {way: f"current_{way}_rms_m_s" for way in ("along", "across")}
    charts = [
        _against_distance(found, f"Current {way} the track{case}", "m/s rms", name)
        for case, part in (("", "_rms"), (", wind known", "_known_wind_rms"))
        for way, name in ((way, name.replace("_rms", part)) for way, name in names.items())
    ]
    radial = "One look's radial velocity", "m/s rms", "radial_velocity_error_m_s"
    charts.append(_against_distance(found, *radial))
    most_m_s = max(1, 3 * float(found[names["across"]].median()))
    for chart in filter(None, charts):
        top_m_s = min(most_m_s, chart.axes[0].get_ylim()[1])
        chart.axes[0].set_ylim(-0.03 * top_m_s, top_m_s)
    helped = "Wind direction, with Doppler's help", "° rms", "direction_with_doppler_rms_deg"
    yield markup.gallery([*charts, _against_distance(found, *helped)])
    forms = {names["along"]: "{:.2f} along", names["across"]: "{:.2f} m/s across"}
    yield _zones_table(found, forms, zones=("Near the track", "Middle", "Edge"))


def _against_distance(
    found: xr.Dataset, title: str, unit: str, name: str, scale: float = 1, rule: float = 0
) -> "Figure | None":
    from pipelines.report.figures import line_chart

    series = {
        f"{speed:g} m/s": _folded(found.sel(wind_speed=speed), name, scale)
        for speed in _evenly(found["wind_speed"].values)
    }
    at = f" at {next(iter(series))}" if len(series) == 1 else ""
    return line_chart(title + at, (_DISTANCE, unit), series, rule)


def _against_speed(found: xr.Dataset, title: str, unit: str, name: str) -> "Figure | None":
    from pipelines.report.figures import line_chart

    speeds = found["wind_speed"].values
    series = {
        _zone_label(found, zone): (speeds, _pooled(_in_zone(found, zone), name)) for zone in _ZONES
    }
    labels = "Wind speed (m/s)", unit
    return line_chart(f"{title} against speed", labels, series) if len(speeds) > 1 else None


def _zones_table(
    found: xr.Dataset, forms: dict[str, str], zones: tuple[str, ...] = tuple(_ZONES)
) -> str:
    """A row for each wind speed, with the rms errors in each part of the swath."""

    def cell(speed: float, zone: str) -> str:
        part = _in_zone(found, zone).sel(wind_speed=speed)
        errors = {form: float(_pooled(part, name)) for name, form in forms.items()}
        return ", ".join(form.format(e) if np.isfinite(e) else "n/a" for form, e in errors.items())

    heads = ["Wind (m/s)", *(_zone_label(found, zone) for zone in zones)]
    speeds = found["wind_speed"].values
    return markup.table(heads, ([f"{s:g}", *(cell(s, zone) for zone in zones)] for s in speeds))


def _has_winds(found: xr.Dataset) -> bool:
    return bool(found["speed_rms_m_s"].notnull().any())


def _reach_km(found: xr.Dataset) -> float:
    """The outer edge of the last bin."""
    middles_km = found["cross_track_km"].values
    return float(middles_km[-1] + (middles_km[1] - middles_km[0]) / 2)


def _zone_km(found: xr.Dataset, zone: str) -> tuple[float, float]:
    """The distances from the track between which a zone lies, on the edges of bins."""
    bins = found.sizes["cross_track_km"] // 2
    near, far = (round(share * bins) for share in _ZONES[zone])
    return near * _reach_km(found) / bins, far * _reach_km(found) / bins


def _zone_label(found: xr.Dataset, zone: str) -> str:
    return "Whole swath" if zone == "All" else "{:g} to {:g} km".format(*_zone_km(found, zone))


def _in_zone(found: xr.Dataset, zone: str) -> xr.Dataset:
    (near_km, far_km), distance_km = _zone_km(found, zone), abs(found["cross_track_km"].values)
    return found.isel(cross_track_km=(near_km < distance_km) & (distance_km < far_km))


def _pooled(found: xr.Dataset, name: str) -> np.ndarray:
    """One of the rms errors over all the bins, each counted by its number of winds."""
    squares = (found[name] ** 2).weighted(found["retrieved"].fillna(0))
    return np.sqrt(squares.mean("cross_track_km").values)


def _folded(found: xr.Dataset, name: str, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Distances from the track, and a variable's mean there over both sides and any looks."""
    power = 2 if "_rms_" in name else 1
    values = (found[name] ** power).assign_coords(cross_track_km=abs(found["cross_track_km"]))
    mean = values.groupby("cross_track_km").mean(...)
    return mean["cross_track_km"].values, scale * mean.values ** (1 / power)


def _evenly(values: list | np.ndarray) -> list:
    """As many of some values as a chart has colours for, from the first to the last."""
    count = min(len(values), _MOST_LINES)
    return [values[round(place)] for place in np.linspace(0, len(values) - 1, count)]
