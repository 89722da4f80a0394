"""Bias and K_p against SNR, equations (28) and (29)."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from scatsim.sizing.equations import kp
from validation import runs
from validation.rows import Row, within

# The side of a square, in km, that gives each SNR in dB enough looks for a tolerance of 0.1 dB.
_SIDES_KM = {-10: 440, -5: 200, 0: 120, 10: 80, 20: 80}
_BLOCKS = 6  # Along each side of a map. Their scatter gives the standard errors.


def rows(quick: bool) -> Iterator[Row]:
    for name in ("ku",) if quick else runs.PAPER_INSTRUMENTS:
        nesz_db = runs.decibels(
            float(runs.map_of(runs.square_in_swath(name, 40), name)["nesz"][0, 0].mean())
        )
        for index, (snr_db, side_km) in enumerate(_SIDES_KM.items()):
            if quick and snr_db not in (0, 20):
                continue
            scene = runs.square_in_swath(name, side_km) | runs.uniform(nesz_db + snr_db)
            retrieved = runs.map_of(scene, name, seed=runs.SEED + index)
            label = f"`{name}` at " + f"{snr_db} dB SNR".replace("-", "−")
            yield from uniform_map_rows(label, retrieved.isel(channel=0), nesz_db + snr_db)
        yield from _independent_looks(name)


def uniform_map_rows(label: str, channel: xr.Dataset, sigma0_db: float) -> Iterator[Row]:
    """The plain mean of one channel's pixels, and their scatter against the map's prediction."""
    sigma0, pixels = 10 ** (sigma0_db / 10), channel.isel(look=0)
    error = pixels["sigma0"].to_numpy().astype(float) / sigma0 - 1
    # Equation (29) with the true σ⁰. The map's own kp must use each pixel's estimate.
    with_signal = 1 / pixels["looks"] + pixels["cross_variance"] / sigma0
    variance = (with_signal + pixels["noise_variance"] / sigma0**2).to_numpy().astype(float)
    bias_db = runs.decibels(1 + error.mean())
    error_db = runs.small_decibels(_standard_error(error))
    yield within(
        f"{label}: bias", "dB", bias_db, 0, absolute=0.1, standard_error=error_db, digits=3
    )
    measured = math.sqrt(np.mean(error**2))
    yield within(
        f"{label}: K_p",
        "%",
        100 * measured,
        100 * math.sqrt(variance.mean()),
        percent=10,
        standard_error=100 * _standard_error(error**2 - variance) / (2 * measured),
    )


def _standard_error(image: np.ndarray) -> float:
    strips = np.array_split(image, _BLOCKS)
    means = [block.mean() for strip in strips for block in np.array_split(strip, _BLOCKS, axis=1)]
    return runs.mean_and_error(np.array(means))[1]


def _independent_looks(name: str) -> Iterator[Row]:
    """Cells that lie four bins apart, which is at least two resolution cells, are independent."""
    run = runs.orbit_run(name, runs.uniform(0), noise=False)
    apart = [cells.sigma0[:, ::4, ::4].ravel() for cells in runs.side_looking_cells(run, 1)]
    single = np.concatenate(apart)
    for looks, paper in ((1, ""), (14, "27")):
        means = single[: len(single) // looks * looks].reshape(-1, looks).mean(axis=1)
        variance, error = runs.mean_and_error((means / means.mean() - 1) ** 2)
        yield within(
            f"`{name}` K_p of {looks} independent look{'s' * (looks > 1)}",
            "%",
            100 * math.sqrt(variance),
            100 * kp(looks),
            percent=10,
            paper=paper,
            standard_error=100 * error / (2 * math.sqrt(variance)),
        )
