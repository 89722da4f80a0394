"""How one look sees a block of pixels: its geometry, and the scene under its response."""

from typing import NamedTuple

import numpy as np

from pipelines.run.plan import Run
from pipelines.run.statistical.blocks import PixelBlock, leg_of
from pipelines.run.statistical.crossings import Crossings, OrbitArc
from pipelines.run.statistical.errors import PixelErrors, PixelShapes
from pipelines.run.statistical.table import PixelStatistics, SwathTable
from pipelines.run.truth import per_sample, pixel_means, sampled_blocks
from processor.cells.layout import CellSettings
from processor.maps.response import MeanResponse, blur_truth, channel_response
from scatsim.geometry import earth
from scatsim.geometry.orbit import utc_s
from scatsim.numerics.stopping import stop_if_asked
from scatsim.scene.surface import Surface

View = tuple[int, bool]  # A channel, and whether it looks aft.


class Ground(NamedTuple):
    """A block's pixels, with a margin for the blur. Arrays are (y, x), or (y, x, 3)."""

    rows: range
    columns: range
    is_own: np.ndarray  # Whether a pixel is in the block and its leg, and not in the margin.
    point_m: np.ndarray
    abeam_s: np.ndarray
    x_side_m: np.ndarray  # The vector from a pixel's left edge to its right one.
    y_side_m: np.ndarray


class Look(NamedTuple):
    """How the fore or the aft look of a channel sees a block's ground. Arrays are (y, x)."""

    is_seen: np.ndarray
    statistics: PixelStatistics
    crossings: Crossings
    time_s: np.ndarray
    incidence_rad: np.ndarray
    azimuth_rad: np.ndarray
    outward: np.ndarray  # (y, x, 3): the horizontal direction away from the radar.


def block_ground(run: Run, block: PixelBlock, arc: OrbitArc, margin: int) -> Ground:
    """Place a block's pixels, and ``margin`` more on every side."""
    rows, columns = (range(each.start - margin, each.stop + margin) for each in block[:2])
    column, row = np.meshgrid(np.array(columns), np.array(rows))
    edges = (np.arange(each.start, each.stop + 1.0) for each in (columns, rows))
    corner_m, point_m = (
        run.acquisition.grid.ground(*places)
        for places in (np.meshgrid(*edges), (column + 0.5, row + 0.5))
    )
    rising_m, falling_m = (
        corner_m[1:, 1:] - corner_m[:-1, :-1],
        corner_m[:-1, 1:] - corner_m[1:, :-1],
    )
    abeam_s, is_own = arc.abeam_s(point_m), np.zeros(row.shape, bool)
    is_own[margin : len(rows) - margin, margin : len(columns) - margin] = True
    is_own &= np.isfinite(abeam_s + earth.dot(rising_m, falling_m))
    if block.leg is not None:
        is_own &= leg_of(run, abeam_s) == block.leg
    sides_m = (rising_m + falling_m) / 2, (rising_m - falling_m) / 2
    return Ground(rows, columns, is_own, point_m, abeam_s, *sides_m)


def look_at(
    run: Run, table: SwathTable, arc: OrbitArc, ground: Ground, channel: int, aft: bool
) -> Look:
    """Find when, from where and how well one look of a channel sees each pixel."""
    acquisition, point_m = run.acquisition, ground.point_m
    crossings = arc.crossings(run.instrument, channel, aft, point_m, ground.abeam_s)
    statistics = table.at(channel, aft, crossings)
    is_covered = statistics.covered >= 0.5
    # Ground that this look misses still lies under the responses of its neighbours.
    cone_lead = np.sqrt(np.maximum(1 - crossings.sine**2, 0)) * (-1 if aft else 1)
    lead = np.where(is_covered, statistics.lead, cone_lead)
    time_s = np.nan_to_num(crossings.abeam_s - lead * crossings.radius_s, nan=acquisition.middle_s)
    is_seen = ground.is_own & is_covered
    is_seen &= (acquisition.start_s <= time_s) & (time_s <= acquisition.stop_s)
    time_s = np.clip(time_s, acquisition.start_s, acquisition.stop_s)
    sight_m, up = (
        point_m - np.moveaxis(arc.frame(time_s).position_m, 0, -1),
        earth.surface_normal(point_m),
    )
    outward = earth.unit(sight_m - up * earth.dot(sight_m, up)[..., None])
    incidence_rad = crossings.incidence_rad + statistics.incidence_offset_rad
    azimuth_rad = earth.bearing_rad(point_m, outward)
    return Look(is_seen, statistics, crossings, time_s, incidence_rad, azimuth_rad, outward)


def seen_statistics(look: Look) -> PixelStatistics:
    """The statistics (pixel,) of the pixels that a look sees."""
    return PixelStatistics(*(each[look.is_seen].astype(float) for each in look.statistics))


def scene_images(
    run: Run,
    table: SwathTable,
    surface: Surface,
    ground: Ground,
    looks: dict[View, Look],
    subpixels: int,
) -> dict[View, np.ndarray]:
    """Average the scene over parts of pixels, as each look meets it through the air.

    Returns
    -------
    dict of (plane, y × subpixels, x × subpixels)
        The first plane is σ⁰. A run with velocities has two more: σ⁰ times the radial velocity, and
        σ⁰ over the square of the coherence time.
    """
    instrument, acquisition = run.instrument, run.acquisition
    polarization = {beam.channel: beam.polarization for beam in instrument.beams}
    has_motion = run.processor.velocities
    shape = 3 if has_motion else 1, subpixels * len(ground.rows), subpixels * len(ground.columns)
    images = {view: np.empty(shape, np.float32) for view in looks}
    differs = surface.depends_on_look or surface.depends_on_polarization
    differs = differs or surface.depends_on_time or surface.air is not None or has_motion
    where = acquisition.grid, table.pixel_m, ground.rows, ground.columns
    for window, view, samples in sampled_blocks(
        surface.coarse_detail_m(table.pixel_m), instrument, *where, None, subpixels
    ):
        stop_if_asked()
        fine = tuple(slice(each.start * subpixels, each.stop * subpixels) for each in window)
        means = None
        for (channel, aft), look in looks.items():
            if means is None or differs:
                angles = (
                    per_sample(np.nan_to_num(each[window]).astype(np.float32), samples)
                    for each in (look.incidence_rad, look.azimuth_rad)
                )
                seen = view.seen_at(polarization[channel], *angles)
                if surface.depends_on_time:
                    time_s = utc_s(acquisition.orbit.epoch) + look.time_s[window]
                    seen = seen.seen_when(per_sample(time_s, samples))
                planes = [sigma0 := surface.apparent_sigma0(seen)]
                if has_motion:
                    motion = surface.motion(seen, instrument.errors.motion)
                    planes += [sigma0 * motion.radial_m_s, sigma0 / motion.coherence_time_s**2]
                means = [pixel_means(plane, samples // subpixels) for plane in planes]
            images[channel, aft][:, *fine] = means
    return images


def under_response(
    image: np.ndarray,
    response: MeanResponse | None,
    ground: Ground,
    look: Look,
    pixel_m: float,
    resolution_m: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of an image over each seen pixel's cells, and the mean of those cells' squares.

    Parameters
    ----------
    image : (y × subpixels, x × subpixels)
    response
        That of the channel, or None where the scene has no detail to blur.
    resolution_m : (pixel,)
        The width of the cells along the scan.
    """
    seen = look.is_seen
    if response is None:
        mean = np.nan_to_num(image[seen]).astype(float)
        return mean, mean**2
    subpixels = len(image) // len(seen)
    axes, sides_m = earth.east_north(ground.point_m[seen]), (ground.x_side_m, ground.y_side_m)
    (a, b), (c, d) = ([earth.dot(side_m[seen], axis) for side_m in sides_m] for axis in axes)
    total, squares, known = blur_truth(
        image,
        response,
        np.argwhere(seen) * subpixels + subpixels // 2,
        resolution_m,
        np.degrees(look.azimuth_rad[seen]),
        look.crossings.cross_track_m[seen],
        np.array([[d, -b], [-c, a]]) * (subpixels / (a * d - b * c)),
        pixel_m / subpixels,
        subpixels,
    ).astype(float)
    mean, mean_square = np.array([total, squares]) / np.maximum(known, 1e-9)
    # Each cell fades about its own mean, so only contrast between cells adds to the variance.
    between_cells = pixel_m**2 / (pixel_m**2 + resolution_m**2)
    return mean, mean**2 + between_cells * np.maximum(mean_square - mean**2, 0)


def pixel_errors(
    settings: CellSettings, pixel_m: float, channel: int, ground: Ground, look: Look
) -> PixelErrors:
    """Prepare the errors of the pixels that a look sees, from how its rows of cells cross them."""
    seen = look.is_seen
    outward, sides_m = look.outward[seen], (ground.x_side_m[seen], ground.y_side_m[seen])
    response = channel_response(settings, channel)
    slope = response.side_looking.slope_per_m * look.crossings.cross_track_m[seen]
    row = earth.cross(outward, earth.surface_normal(ground.point_m[seen]))
    row += slope[:, None] * outward
    x, y = (earth.dot(row, earth.unit(side_m)) for side_m in sides_m)
    width_m = earth.length(sides_m[0])
    height_m = earth.length(earth.cross(*sides_m)) / width_m
    sizes = width_m / pixel_m, height_m / pixel_m
    shapes = PixelShapes(look.crossings.sine[seen], np.arctan2(y, x), *sizes)
    rows, columns = np.nonzero(seen)
    places = rows + ground.rows.start, columns + ground.columns.start
    return PixelErrors(settings, channel, pixel_m, *places, shapes)
