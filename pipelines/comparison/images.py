"""The metrics of a reconstructed image, which has one look and may stand for many passes.

They are those of any σ⁰ map. Two things differ. The truth of several passes is their mean. The
blurred truth is the truth under a Gaussian that has the image's own predicted resolution.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr
from scipy import ndimage

from pipelines.comparison.inputs import (
    BLOCK_SIDE,
    PixelBlock,
    PixelGeometry,
    pixel_blocks,
    read_block,
    with_margin,
)
from pipelines.comparison.sigma0 import ChannelPixels, Sigma0Comparison, compared_values
from pipelines.comparison.truth import TruthLike, open_truth
from processor.images.dataset import PRODUCT
from processor.maps.dataset import DIMENSIONS
from scatsim.exceptions import InputError
from scatsim.rasters.settings import Sigma0File

# A Gaussian with this standard deviation, in resolutions, keeps half of a wave that is two long.
_BLUR_RESOLUTIONS = math.sqrt(2 * math.log(2)) / math.pi


def is_image(dataset: xr.Dataset) -> bool:
    """Tell a reconstructed image from other products."""
    return dataset.attrs.get("product") == PRODUCT


def compare_image(image: xr.Dataset, name: str, truth: TruthLike, keys: Sigma0File) -> xr.Dataset:
    """Return the metrics of an image, without those that need a look or a place in the swath."""
    with compared(image, name, truth, keys) as comparison:
        metrics = comparison.metrics().isel(look=[0])
    metrics = metrics.assign_attrs(notes="\n".join([*comparison.notes, metrics.notes]).strip())
    coverage = ("time_coverage_start", "time_coverage_end")
    return metrics.assign_attrs({key: image.attrs[key] for key in coverage if key in image.attrs})


@contextmanager
def compared(
    image: xr.Dataset, name: str, truth: TruthLike, keys: Sigma0File
) -> Iterator["ImageComparison"]:
    """Open a truth beside an image. That of several passes is averaged, unless one is selected."""
    with open_truth(truth) as (true, truth_name):
        notes, selected = [], {key.lower() for key, _ in keys.select}
        is_stacked = isinstance(true, xr.Dataset) and "overpass" in true.dims
        if is_stacked and "overpass" not in selected:
            assert isinstance(true, xr.Dataset)
            notes.append(f"The truth is the mean of its {true.sizes['overpass']} passes.")
            true = _mean_of_passes(true, str(keys.variable or "sigma0"))
        comparison = ImageComparison(image, true, (name, truth_name), keys)
        comparison.notes = notes
        yield comparison


def _mean_of_passes(truth: xr.Dataset, name: str) -> xr.Dataset:
    """Average a variable over the passes that have a value at each pixel, reading one at a time."""
    if name not in truth or not truth.sizes["overpass"]:
        return truth
    passes = truth[name].isel(look=0, drop=True) if truth.sizes.get("look") == 3 else truth[name]
    total = count = np.float32(0)
    for index in range(truth.sizes["overpass"]):
        one = passes.isel(overpass=index, drop=True).compute()
        total, count = total + one.fillna(0).to_numpy(), count + one.notnull().to_numpy()
    mean = one.copy(data=total / np.where(count > 0, count, np.nan))
    return truth.drop_dims("overpass").drop_dims("look", errors="ignore").assign({name: mean})


class ImageComparison(Sigma0Comparison):
    """An image beside its truth. To the sums, its one look is both the combined and the fore."""

    notes: list[str]

    def _check(self, retrieved: xr.Dataset, name: str) -> None:
        if missing := {"sigma0", "kp", "resolution", "lat", "lon"} - set(retrieved.variables):
            raise InputError(f"{name}: has no variable {min(missing)!r}; keep all of the image's")
        if set(retrieved["kp"].dims) != set(DIMENSIONS) or not retrieved["kp"].size:
            raise InputError(
                f"{name}: needs the dimensions (channel, look, y, x), and at least one pixel; "
                "select by slices or lists, which keep them"
            )

    def true_image(self) -> np.ndarray:
        """Return the truth (channel, look, y, x) on the image's own pixels."""
        true = np.empty((len(self._channels), 1, *self._shape), np.float32)
        for channel in range(len(true)):
            for block in pixel_blocks(*self._shape):
                true[channel, 0, *block] = self._truth.read(channel, block)[0]
        return true

    def _read(self, block: PixelBlock, sample: int | None) -> Iterator[ChannelPixels]:
        geometry = PixelGeometry.of(self._retrieved, block, self._pixel_m)
        for channel, resolution_m in enumerate(self._retrieved["resolution"].to_numpy()):
            sigma0, kp = (
                read_block(self._retrieved, name, block, channel=channel).ravel().astype(float)
                for name in ("sigma0", "kp")
            )
            if not len(chosen := np.flatnonzero(np.isfinite(sigma0))):
                continue
            blur = _BLUR_RESOLUTIONS * resolution_m / self._pixel_m
            outer, inner = with_margin(block, min(math.ceil(4 * blur), BLOCK_SIDE), self._shape)
            truth = self._truth.read(channel, outer)[0].astype(float)
            known = np.isfinite(truth)
            moments = np.where(known, truth, 0) ** np.array([1, 2, 0])[:, None, None] * known
            blurred = ndimage.gaussian_filter(moments, (0, blur, blur), mode="constant")
            integrals = blurred[:, *inner].reshape(3, -1)[:, chosen]

            # The looks are the combined one, the same again as fore, and an aft that saw nothing.
            seen = np.array([[1], [1], [np.nan]]) * np.ones(len(chosen))
            values = {
                "sigma0": seen * sigma0[chosen],
                "looks": seen / np.maximum(kp[chosen], 1e-9) ** 2,
                "weight": np.nan_to_num(seen),
                **dict.fromkeys(("cross_variance", "noise_variance"), 0 * seen),
                **dict.fromkeys(("look_azimuth", "cross_track_distance"), np.nan * seen),
            }
            true = seen * truth[inner].ravel()[chosen]
            arrays = compared_values(values, true, np.array([integrals, 0 * integrals]))
            yield ChannelPixels(channel, chosen, 1.0, geometry.pixels_per_metre(), **arrays)
