"""One tile of an image as an xarray Dataset, solved from the measurements in and around it.

A tile is solved with a margin, which is then cut off. The margin is wide enough that what lies
beyond it changes the tile by far less than its noise, so neighbouring tiles meet without a seam.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from processor.cells.dataset import ATTRIBUTES
from processor.images.algorithms import MaximumPosterior, Tuning
from processor.images.responses import Responses
from processor.maps.dataset import DIMENSIONS, product_coordinates
from processor.maps.times import time_variable
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.instrument.model import Instrument

PRODUCT = "image"

# A measurement counts for a tile if it lies within so many resolutions of it, and so many of its
# own standard deviations more.
_MARGIN_RESOLUTIONS, MARGIN_SPREADS = 4.0, 1.5
_NOISE_BLUR_RESOLUTIONS = 1.5  # The probes' variance is averaged under a Gaussian of this width.

_VARIABLES = {
    "sigma0": ATTRIBUTES["sigma0"] | {"long_name": "reconstructed normalised radar cross section"},
    **{name: ATTRIBUTES[name] for name in ("kp", "nesz", "incidence_angle")},
    "count": {"long_name": "number of measurements that cover the pixel", "units": "1"},
    "time_span": {"long_name": "time from the first of them to the last", "units": "s"},
}
_RESOLUTION = {"long_name": "predicted half wavelength that keeps half its contrast", "units": "m"}
_SMOOTHING = {"long_name": "weight of the penalty on the gradient of ln sigma0", "units": "1"}


def margin_pixels(tuning: Tuning) -> float:
    """How far around a tile its measurements lie, before their own size is allowed for."""
    return _MARGIN_RESOLUTIONS * max(tuning.resolution_pixels, 1.5)


def within(measurements: np.ndarray, rows: range, columns: range, margin: float) -> np.ndarray:
    """Whether each measurement lies within a margin of some pixels, or near for its own size."""
    low, high = np.array([[columns.start, rows.start], [columns.stop, rows.stop]])
    centre, extra = measurements["centre"], margin + MARGIN_SPREADS * measurements["spread"]
    return ((centre >= low - extra) & (centre <= high + extra)).all(axis=1)


@dataclass(frozen=True)
class ImageBuilder:
    """Makes the tiles of one image. A channel that has no measurement has no tuning."""

    grid: Grid
    instrument: Instrument
    attributes: Mapping[str, Any]  # The image's own. Times count from the one named ``epoch``.
    tunings: Sequence[Tuning | None]

    def unseen(self, *shape: int) -> dict[str, np.ndarray]:
        """The arrays of so many rows and columns of pixels that have no measurement."""
        shape = (len(self.tunings), 1, *shape)
        data = {name: np.full(shape, np.nan, np.float32) for name in _VARIABLES}
        return data | {"count": np.zeros(shape, np.int32), "time": np.full(shape, np.nan)}

    def fill(
        self, data: dict[str, np.ndarray], rows: range, columns: range, measurements: np.ndarray
    ) -> None:
        """Solve each channel, and put what its measurements support into a tile's arrays."""
        for channel, tuning in enumerate(self.tunings):
            own = measurements[measurements["channel"] == channel]
            if tuning is None or not within(own, rows, columns, 1).any():
                continue
            own = own[within(own, rows, columns, margin_pixels(tuning))]
            responses = Responses.of(own, self.grid, rows, columns)
            images = _estimates(responses, tuning)
            window = responses.window(rows, columns)
            is_supported = images["count"].reshape(responses.shape)[window] > 0
            for name, image in images.items():
                values = image.reshape(responses.shape)[window]
                data[name][channel, 0][is_supported] = values[is_supported]

    def assemble(self, data: Mapping[str, np.ndarray], rows: range, columns: range) -> xr.Dataset:
        """Make some pixels' arrays a Dataset, as docs/reference/formats.md describes it."""
        grid = self.grid
        variables = {
            name: xr.Variable(DIMENSIONS, data[name], described)
            for name, described in _VARIABLES.items()
        }
        variables["time"] = time_variable(DIMENSIONS, data["time"], self.attributes["epoch"])
        for variable in variables.values():
            variable.attrs["grid_mapping"] = "crs"
        variables["crs"] = xr.Variable((), np.int32(0), grid.grid_mapping())

        pixel_m, resolution_m, smoothing = pixel_size_m(grid), [], []
        for tuning in self.tunings:
            algorithm = tuning and tuning.algorithm
            resolution_m.append(tuning.resolution_pixels * pixel_m if tuning else math.nan)
            is_map = isinstance(algorithm, MaximumPosterior)
            smoothing.append(algorithm.smoothing if is_map else math.nan)  # type: ignore[union-attr]
        variables["resolution"] = xr.Variable("channel", resolution_m, _RESOLUTION)
        variables["smoothing"] = xr.Variable("channel", smoothing, _SMOOTHING)

        with np.errstate(invalid="ignore"):
            ground_m = grid.ground(*np.meshgrid(np.array(columns) + 0.5, np.array(rows) + 0.5))
        coordinates = product_coordinates(grid, self.instrument, ground_m, rows, columns, ("all",))
        return xr.Dataset(variables, coordinates, self.attributes)


def _estimates(responses: Responses, tuning: Tuning) -> dict[str, np.ndarray]:
    """The image's variables (pixel,) on the whole rectangle of some responses."""
    measurements, (count, first_s, last_s) = responses.measurements, responses.coverage
    sigma0, errors = tuning.algorithm.solve(responses)
    blur = _NOISE_BLUR_RESOLUTIONS * max(tuning.resolution_pixels, 1.5)
    variance, covered = (
        ndimage.gaussian_filter((each * (count > 0)).reshape(responses.shape), blur).ravel()
        for each in (np.mean(errors**2, axis=1), np.ones(len(count)))
    )
    # Float32 would round times since the epoch, so they are averaged about the earliest.
    start_s, looks = measurements["time_s"].min(), measurements["looks"]
    return {
        "sigma0": sigma0,
        "kp": np.sqrt(variance / np.maximum(covered, 1e-30)),
        "nesz": responses.average(measurements["nesz"], looks),
        "incidence_angle": np.degrees(responses.average(measurements["incidence_rad"], looks)),
        "count": count,
        "time_span": last_s - first_s,
        "time": start_s + responses.average(measurements["time_s"] - start_s, looks).astype(float),
    }
