"""The sums of one block of pixels, made with no echoes.

Each look at each pixel takes its time and azimuth from the orbit, its variance from the table, and
its mean from the scene under the pixel's response. Its error is then drawn. The result has the form
of a chunk's sums, so passes add up and the rest of the flow is that of any run.
"""

import itertools
import math
import warnings
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pipelines.run.plan import Run
from pipelines.run.statistical.blocks import PixelBlock
from pipelines.run.statistical.crossings import OrbitArc
from pipelines.run.statistical.errors import gamma_from_normal
from pipelines.run.statistical.looks import (
    Ground,
    Look,
    View,
    block_ground,
    look_at,
    pixel_errors,
    scene_images,
    seen_statistics,
    under_response,
)
from pipelines.run.statistical.table import SwathTable, twin_channel
from processor.maps.dataset import LOOKS
from processor.maps.response import (
    channel_response,
    middle_beam,
    nominal_burst,
)
from processor.maps.sums import MAP_FIELDS, Sums, pixel_key
from processor.maps.velocities import VELOCITY_FLAGS
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry.grid import Grid
from scatsim.instrument.error_settings import MotionErrors
from scatsim.instrument.model import Instrument
from scatsim.numerics.draws import Stream, stream_key, subkeys
from scatsim.numerics.stopping import stop_if_asked
from scatsim.scene.model import GroundMask
from scatsim.scene.surface import open_surface
from scatsim.sizing.velocity import predict_velocity

# These take the place of the sums of pulse pairs. Each is Σ w × its value, or Σ w² × the variance.
VELOCITY_FIELDS = (
    "velocity_m_s",
    "velocity_variance",
    "coherence",
    "correlated_pixels",
    "incoherent",
)

_SUBPIXELS = 3  # The scene is blurred at this many points along a pixel, unless pixels are fine.
_MOST_MARGIN = 128  # In pixels. Ground that is farther from a block is left out of its blur.
# The error sources that the method includes, and the keys that do nothing by themselves.
_MODELLED_ERRORS = {
    "receiver": {"gain_bias_db", "noise_offset_db"}
    | {"gain_drift_time_s", "adc_full_scale_db", "baq_block"},
    "pointing": {"jitter_time_s"},
    "terrain": {"known"},
    "motion": set(MotionErrors.model_fields),
}


@dataclass(frozen=True)
class StatisticalSource:
    """A run, and the table from which its pixels are drawn. Every task carries it."""

    run: Run
    table: SwathTable

    @classmethod
    def of(cls, run: Run) -> "StatisticalSource":
        """Refuse, or warn of, whatever the method leaves out, and plan the run's table."""
        _check_effects(run)
        return cls(run, SwathTable.of(run))

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the sums that ``sum_block`` gives."""
        return (*MAP_FIELDS, *VELOCITY_FIELDS) if self.run.processor.velocities else MAP_FIELDS


def _check_effects(run: Run) -> None:
    errors = run.instrument.errors.model_dump(exclude_defaults=True, exclude=_MODELLED_ERRORS)
    if left_out := [f"errors.{table}.{key}" for table, keys in errors.items() for key in keys]:
        raise InputError(
            f"method statistical cannot include {', '.join(left_out)}, since it makes no echoes; "
            "leave that out, or use method fast"
        )
    if run.scene.target:
        raise InputError(
            "method statistical cannot include point targets, which do not fade as ground does; "
            "leave out the scene's [[target]] tables, or use method fast or expected"
        )
    moves = "errors.motion" if run.instrument.errors.motion != MotionErrors() else None
    if (moves := "current" if run.scene.current else moves) and run.processor.has_doppler:
        message = (
            f"{moves}: method statistical leaves out what the sea's motion does to σ⁰: it moves "
            "Doppler cells along the scan, and widens them if the sea decorrelates within a dwell"
        )
        warnings.warn(message, ScatsimWarning, stacklevel=2)


def sum_block(source: StatisticalSource, block: PixelBlock) -> Sums:
    """Make the sums of a block's pixels, as the top of this module describes."""
    run, table, surface = source.run, source.table, open_surface(source.run.scene)
    twins = [
        twin_channel(run.instrument, channel) for channel in range(len(run.instrument.channels))
    ]
    margin, subpixels = 0, 1
    if is_blurred := math.isfinite(surface.detail_m):
        responses = [channel_response(table.settings, twin) for twin in twins]
        margin = min(
            math.ceil(max(each.reach_m for each in responses) / table.pixel_m), _MOST_MARGIN
        )
        if table.pixel_m > min(each.side_looking.resolution_m for each in responses) / 2:
            subpixels = _SUBPIXELS

    arc = OrbitArc(run.acquisition.orbit, block.time_s)
    with np.errstate(invalid="ignore", divide="ignore"):  # A grid's corners may be off the Earth.
        ground = block_ground(run, block, arc, margin)
        look_of = cache(partial(look_at, run, table, arc, ground))
        views = itertools.product(range(len(twins)), (False, True))
        looks = {(channel, aft): look_of(twins[channel], aft) for channel, aft in views}
        looks = {view: look for view, look in looks.items() if look.is_seen.any()}
        if not looks:
            return Sums.empty(source.fields)
        images = scene_images(run, table, surface, ground, looks, subpixels)

    parts = []
    for (channel, aft), look in looks.items():
        stop_if_asked()
        seen = _SeenBlock(ground, look, images[channel, aft], twins[channel], is_blurred)
        keys = (
            subkeys(stream_key(run.seed, stream, 2 * channel + aft), np.array([block.leg or 0]))[0]
            for stream in (Stream.PIXEL_ERRORS, Stream.PIXEL_VELOCITIES)
        )
        measured = _measure_sigma0(source, seen, next(keys))
        if run.processor.velocities:
            measured |= _measure_velocity(source, seen, next(keys))
        parts.append(_sums(source, ground, (channel, aft), look, measured))
    keys_by_view, values_by_view = zip(*parts, strict=True)
    return Sums(np.concatenate(keys_by_view), np.concatenate(values_by_view), source.fields)


class _SeenBlock(NamedTuple):
    """What one look of one channel sees of a block."""

    ground: Ground
    look: Look
    images: np.ndarray  # From ``scene_images``.
    twin: int  # The channel whose response and errors this one has.
    is_blurred: bool  # Whether the scene has any detail for the response to blur.


def _measure_sigma0(
    source: StatisticalSource, seen: _SeenBlock, key: np.uint64
) -> dict[str, np.ndarray]:
    """Draw the pixels' σ⁰, and return it with their NESZ and the terms of their variance.

    Echo and noise together have a gamma-distributed power, with the mean σ⁰ + NESZ and the variance
    of (29). The mean noise is then taken off, as the processor does. A land mask does not fade.
    """
    (ground, look, images, twin, is_blurred), run, table = seen, source.run, source.table
    response = channel_response(table.settings, twin) if is_blurred else None
    statistics = seen_statistics(look)
    mean, mean_square = under_response(
        images[0], response, ground, look, table.pixel_m, statistics.resolution_m
    )
    receiver = run.instrument.errors.receiver
    gain = 10 ** (receiver.gain_bias_db / 10)
    noise_gain = run.noise * gain * 10 ** (receiver.noise_offset_db / 10)
    fading, thermal = pixel_errors(table.settings, table.pixel_m, twin, ground, look).draw(key)
    signal, nesz = statistics.signal * fading.variance_factor, noise_gain * statistics.nesz
    cross = noise_gain * statistics.cross * thermal.variance_factor
    noise = noise_gain**2 * statistics.noise * thermal.variance_factor
    sigma0 = gain * mean
    if not isinstance(run.scene, GroundMask):
        of_fading, of_noise = signal * gain**2 * mean_square, 2 * cross * sigma0 + noise
        variance, power = np.maximum(of_fading + of_noise, 1e-200), sigma0 + nesz
        normal = np.sqrt(of_fading) * fading.normal + np.sqrt(of_noise) * thermal.normal
        looks = np.maximum(power**2 / variance, 0.1)
        sigma0 = power * gamma_from_normal(normal / np.sqrt(variance), looks) - nesz
    variances = {"signal_variance": signal, "cross_variance": cross, "noise_variance": noise}
    return {"sigma0": sigma0, "nesz": nesz, **variances}


def _measure_velocity(
    source: StatisticalSource, seen: _SeenBlock, key: np.uint64
) -> dict[str, np.ndarray]:
    """Draw the pixels' radial velocities, with the error that ``predict_velocity`` gives them.

    Pulse pairs use no Doppler cells. So the velocity is averaged, with σ⁰ as its weight, under the
    response of range-only processing, and its errors are correlated as that processing's are.
    """
    (ground, look, images, twin, is_blurred), run, table = seen, source.run, source.table
    instrument, settings = run.instrument, replace(table.settings, range_only=True)
    response, weight = channel_response(settings, twin), seen_statistics(look).weight
    width_m = np.full(len(weight), response.side_looking.resolution_m)
    sigma0, moving, decaying = (
        under_response(
            image, response if is_blurred else None, ground, look, table.pixel_m, width_m
        )[0]
        for image in images
    )
    sigma0 = np.maximum(sigma0, 1e-12)
    noise_gain = 10 ** (instrument.errors.receiver.noise_offset_db / 10)
    beam = middle_beam(instrument, twin)
    unwindowed = replace(settings, range_window="none")
    predicted = predict_velocity(
        instrument,
        instrument.beams[beam],
        np.arcsin(np.clip(look.crossings.sine[look.is_seen], -1, 1)),
        sigma0 / noise_gain if run.noise else np.inf,
        np.sqrt(sigma0 / np.maximum(decaying, 1e-30)),
        table.pixel_m,
        weight / nominal_burst(table.settings, beam, math.pi / 2).weight.mean(),
        settings.matched.bins_per_look / unwindowed.matched.bins_per_look,
    )
    fading, _ = pixel_errors(settings, table.pixel_m, twin, ground, look).draw(key)
    error_m_s = predicted.error_m_s * np.sqrt(fading.variance_factor)
    values = moving / sigma0 + error_m_s * fading.normal, error_m_s**2, predicted.coherence
    more = predicted.correlated_pixels, predicted.is_incoherent
    return dict(zip(VELOCITY_FIELDS, (*values, *more), strict=True))


def drawn_velocity_planes(
    sums: Sums, grid: Grid, instrument: Instrument, rows: range, columns: range
) -> dict[str, np.ndarray]:
    """A map's velocity variables (channel, look, y, x), from sums with the ``VELOCITY_FIELDS``."""
    channel, aft, row, column = sums.pixels(grid)
    velocity, variance, coherence, pixels, incoherent = (
        sums[f] / sums["weight"] for f in VELOCITY_FIELDS
    )
    found = {
        "radial_velocity": velocity,
        "radial_velocity_error": np.sqrt(variance / sums["weight"]),
        "coherence": coherence,
        "correlated_pixels": pixels,
        "radial_velocity_quality": np.int8(VELOCITY_FLAGS["low_coherence"]) * (incoherent > 0.5),
    }
    shape, planes = (len(instrument.channels), len(LOOKS), len(rows), len(columns)), {}
    for name, values in found.items():
        is_flag = values.dtype == np.int8
        planes[name] = np.zeros(shape, np.int8) if is_flag else np.full(shape, np.nan, np.float32)
        planes[name][channel, 1 + aft, row - rows.start, column - columns.start] = values
    return planes


def _sums(
    source: StatisticalSource,
    ground: Ground,
    view: View,
    look: Look,
    measured: dict[str, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The keys and values of the sums whose means are a look's."""
    seen, statistics = look.is_seen, seen_statistics(look)
    weight, time_s = statistics.weight, look.time_s[seen]
    means = measured | {
        "weight": np.ones(len(weight)),
        "ambiguity": statistics.ambiguity,
        "eclipsed": statistics.eclipsed,
        "incidence_rad": look.incidence_rad[seen],
        "cross_track_m": look.crossings.cross_track_m[seen],
        "resolution_m": statistics.resolution_m,
        **dict(zip(("look_x", "look_y", "look_z"), look.outward[seen].T, strict=True)),
        "time_s": time_s,
        "time_squared_s2": time_s**2 + statistics.time_variance_s2,
    }
    sums = [means[name] * weight ** (1 + name.endswith("_variance")) for name in source.fields]
    (rows, columns), grid = np.nonzero(seen), source.run.acquisition.grid
    pixels = (rows + ground.rows.start) * grid.columns + columns + ground.columns.start
    return pixel_key(grid, view[0], np.array(view[1]), pixels), np.stack(sums, axis=1)
