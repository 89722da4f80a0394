"""The picture of one scene through several instruments."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import xarray as xr
from matplotlib.figure import Figure

from pipelines.comparison.inputs import channel_names
from pipelines.comparison.text import headline, resolution_text, shown
from pipelines.report.maps import Sheet, sigma0_scale
from pipelines.report.panel import Panel, panels_figure
from pipelines.report.pictures import extent
from pipelines.report.wind_maps import Wind, key_of


class Result(Protocol):
    @property
    def retrieved(self) -> xr.Dataset: ...

    @property
    def truth(self) -> xr.Dataset: ...

    @property
    def metrics(self) -> xr.Dataset: ...

    @property
    def winds(self) -> xr.Dataset | None: ...


def side_by_side_figure(scene: str, results: Mapping[str, Result]) -> Figure:
    """The last instrument's truth, and each one's map: of wind if it has one, or else of σ⁰."""
    last = list(results.values())[-1]
    if last.winds is None:
        panels, key = _sigma0_panels(results), {}
        shows = "σ⁰ retrieved from simulated raw echoes, fore and aft looks combined"
    else:
        panels = _wind_panels(results)
        shows, key = "Wind retrieved from simulated raw echoes", key_of(panels)
    title, columns = f"{scene} through {_listed(list(results))}", 2 if len(panels) in (2, 4) else 3
    return panels_figure(title, [f"{shows}; {extent(last.truth)}"], panels, columns, key)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _sigma0_panels(results: Mapping[str, Result]) -> list[Panel]:
    # The last instrument's first channel sets the truth, and others show their likeliest match.
    last_name, last = list(results.items())[-1]
    reference, sheet = channel_names(last.retrieved)[0], Sheet.of(last.retrieved)
    true = sheet.shrunk(last.truth, "sigma0")
    scale = sigma0_scale(true, sheet.shrunk(last.retrieved, "sigma0"))
    caption = [f"As {last_name} {reference} would see it with no error"]
    panels = [replace(sheet.sigma0("Truth", true, scale), caption=caption)]
    for name, result in results.items():
        channels = channel_names(result.retrieved)
        ranks = [(channel != reference, channel[:2] != reference[:2]) for channel in channels]
        index, own = ranks.index(min(ranks)), Sheet.of(result.retrieved)
        found = own.shrunk(result.retrieved, "sigma0", index)
        caption = _sigma0_caption(headline(result.metrics), len(channels))
        panel = own.sigma0(f"{name} {channels[index]}", found, scale)
        panels.append(replace(panel, caption=caption))
    return panels


def _sigma0_caption(h: dict[str, Any], channels: int) -> list[str]:
    bias, rmse = shown(h["bias_db"], "+z.2f", " dB"), shown(h["rmse_db"], ".2f", " dB")
    measured, predicted = shown(h["kp_measured"], ".3f"), shown(h["kp_predicted"], ".3f")
    lines = [
        f"Resolution {resolution_text(h) or 'not measured'}",
        f"Bias {bias}, rms error {rmse}",
        f"Kₚ {measured} measured, {predicted} predicted",
    ]
    return lines + [f"Figures are for its {channels} channels together"] * (channels > 1)


def _wind_panels(results: Mapping[str, Result]) -> list[Panel]:
    truths = [Wind.true(Sheet.of(result.truth), result.truth) for result in results.values()]
    scale = truths[-1].scale
    panels = [truths[-1].panel("True wind", scale)]
    for (name, result), true in zip(results.items(), truths, strict=True):
        assert result.winds is not None
        panel = true.retrieved(result.winds).panel(name, scale)
        panels.append(replace(panel, caption=_wind_caption(headline(result.metrics))))
    return panels


def _wind_caption(h: dict[str, Any]) -> list[str]:
    if h["wind_pixels"]:
        kind, which = (
            "wind",
            f"{1 - h['wind_flagged_fraction']:.0%} of its winds at sea are unflagged,",
        )
    elif h["wind_flagged_pixels"]:
        kind, which = "wind_flagged", "All of its winds are flagged,"
    else:
        return ["It has no winds at sea"]
    speed = shown(h[f"{kind}_speed_rms_m_s"], ".2f", " m/s")
    direction = shown(h[f"{kind}_direction_rms_deg"], ".1f", "°")
    return [which, f"with rms errors of {speed} and {direction}"]
