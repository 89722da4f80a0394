"""The pictures of a reconstructed image, alone and beside a truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from pipelines.comparison.images import compared
from pipelines.comparison.inputs import channel_names, settings_of
from pipelines.comparison.truth import TruthLike
from pipelines.report import sigma0
from pipelines.report.figures import png_bytes, render
from pipelines.report.maps import MapLayout
from pipelines.report.panel import Panel, PanelGrid
from scatsim.files.writing import replacing
from scatsim.rasters.settings import Sigma0File


def panels(image: xr.Dataset) -> list[Panel]:
    """Return each channel's σ⁰, predicted K_p, count of measurements and span of time."""
    layout, found = MapLayout.of(image), []
    for index, channel in enumerate(channel_names(image)):
        values, kp, count, span_s = (
            layout.downsample(image, name, index) for name in ("sigma0", "kp", "count", "time_span")
        )
        own = (
            sigma0.sigma0_panel(layout, "σ⁰", values, sigma0.sigma0_scale(values, values)),
            layout.magnitude_panel("Predicted Kₚ", kp, "Kₚ", most=2),
            layout.magnitude_panel("Measurements", np.where(count > 0, count, np.nan), "Count"),
            layout.magnitude_panel("Span of time", span_s / 3600, "Hours"),
        )
        found += [replace(panel, title=f"{channel}: {panel.title}") for panel in own]
    return found


def method_text(image: xr.Dataset) -> list[str]:
    """Return a line for each channel, on how it was reconstructed and how sharp that made it."""
    iterations, lines = settings_of(image, "image").get("iterations"), []
    for index, channel in enumerate(channel_names(image)):
        resolution_m, smoothing = (
            float(image[name][index]) for name in ("resolution", "smoothing")
        )
        how = f"SIR, {iterations} iterations" if iterations else f"MAP, smoothing {smoothing:g}"
        sharpness = f"{how}; predicted resolution {resolution_m / 1e3:.3g} km"
        lines.append(f"{channel}: {sharpness if resolution_m > 0 else 'no measurements'}")
    return lines


def write_picture(image: xr.Dataset, path: Path, extent: str) -> None:
    """Write an image's panels as a PNG file. ``extent`` gives its size and place in words."""
    name = settings_of(image, "image")["instrument"].get("name", "an instrument")
    span = " to ".join(image.attrs[f"time_coverage_{end}"] for end in ("start", "end"))
    subtitles = [extent, span.replace("T", " ") + " UTC", *method_text(image)]
    every = panels(image)
    grid = PanelGrid.of(f"Image from {name}", subtitles, every, 4 if len(every) > 4 else 2)
    with replacing(path) as partial:
        partial.write_bytes(png_bytes(render(grid.figure)))


def truth_on_image(image: xr.Dataset, truth: TruthLike) -> xr.Dataset:
    """Return the truth that ``compare`` judges an image by, laid out as the image is."""
    with compared(image, "image", truth, Sigma0File()) as comparison:
        true = image["sigma0"].copy(data=comparison.true_image())
    return true.to_dataset().assign_attrs({**image.attrs, "product": "truth"})
