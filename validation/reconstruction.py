"""Images that are reconstructed from the echoes of eight passes over still ground."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, optimize

import scatsim
from pipelines.comparison.inputs import settings_of
from scatsim.geometry import earth
from scatsim.geometry.grid import grid_from_settings
from validation import runs
from validation.rows import Row, within

# Where the region's centre lies in each pass's swath, in km to the right of the track.
PASSES = (
    *((km, "ascending") for km in (-560, -280, 150, 420)),
    *((km, "descending") for km in (-430, -90, 300, 520)),
)
_SNR_DB = 10  # At which resolution is measured.
_BLOCKS = 6  # The bias's standard error comes from the means of this many blocks along each side.


class _Case(NamedTuple):
    label: str
    instrument: scatsim.Instrument
    side_km: float
    pixel_km: float

    def passes(self, layer: dict[str, Any], seed: int) -> tuple[list[Any], xr.Dataset]:
        """The cells of each pass over one layer, and its truth."""
        made = [
            scatsim.simulate(
                scene(self.side_km, *overpass) | {"layer": [layer]},
                self.instrument,
                grid_km=self.pixel_km,
                cells=True,
                seed=runs.SEED + len(PASSES) * seed + number,
                workers=1,
            )
            for number, overpass in enumerate(PASSES)
        ]
        return [run.cells for run in made], made[0].truth

    def level_db(self, snr_db: float) -> float:
        """The σ⁰ that gives the median cell this SNR."""
        cells = scatsim.form_cells(scatsim.synthesize(scene(10, *PASSES[3]), self.instrument))
        return runs.decibels(float(cells["nesz"].median())) + snr_db


def scene(side_km: float, cross_track_km: float, direction: str) -> dict[str, Any]:
    """One pass over a square at 60°N, where ascending and descending tracks cross at an angle."""
    region = {"center_lat": 60, "center_lon": 25, "width_km": side_km, "height_km": side_km}
    return {
        "region": region,
        "overpass": {"cross_track_km": cross_track_km, "direction": direction},
    }


def rows(quick: bool) -> Iterator[Row]:
    load = scatsim.load_instrument
    ku = _Case("`ku`", load("ku"), 40 if quick else 64, 0.5)
    if quick:
        yield from _even_rows(ku, _SNR_DB)
        return
    seawinds = _Case("`seawinds`", load("seawinds"), 240, 2.5)
    for case, least_gain in ((seawinds, 1.6), (ku, 1.2)):
        cells, image = yield from _even_rows(case, _SNR_DB, with_sir=True)
        yield from _resolution_rows(case, cells, image, least_gain)
    for snr_db in (0, 20):
        yield from _even_rows(ku, snr_db)
    # With so narrow a band, one range bin is as deep as a measurement, which is then a single look.
    single = _Case("Single looks", load("ku", {"bandwidth_mhz": 0.3}), 128, 1)
    yield from _even_rows(single, 0)
    yield from _even_rows(single, 20, with_sir=True)


def _even_rows(case: _Case, snr_db: int, with_sir: bool = False) -> Any:
    """Yield the bias and the noise on even ground, and return its cells and its MAP image."""
    level_db = case.level_db(snr_db)
    cells, _ = case.passes({"kind": "uniform", "sigma0_db": level_db}, snr_db)
    images = {}
    for algorithm in ("map", "sir")[: 1 + with_sir]:
        image = images[algorithm] = scatsim.reconstruct(cells, algorithm=algorithm, workers=1)
        ratio = image["sigma0"].astype(float) / 10 ** (level_db / 10)
        side = image.sizes["x"] // _BLOCKS
        blocks = ratio.coarsen(x=side, y=side, boundary="trim").mean()  # type: ignore[attr-defined]
        bias_db = runs.decibels(float(ratio.mean()))
        error_db = runs.small_decibels(runs.mean_and_error(blocks.values)[1])
        name = f"{case.label}, {snr_db} dB SNR, {algorithm.upper()}"
        if algorithm == "map":
            bounds: dict[str, Any] = {"absolute": 0.05, "standard_error": error_db}
            yield within(f"{name}: bias", "dB", bias_db, 0, **bounds, digits=3)
        else:
            yield Row.reported(f"{name}: bias", "dB", bias_db, standard_error=error_db)
        predicted = float(np.sqrt((image["kp"] ** 2).mean()))
        yield within(f"{name}: noise over predicted", "", _noise(image) / predicted, 1, percent=20)
    return cells, images["map"]


def _noise(image: xr.Dataset) -> float:
    """The standard deviation of an image of even ground, over its mean."""
    return float(image["sigma0"].std() / image["sigma0"].mean())


def _resolution_rows(
    case: _Case, even_cells: list[xr.Dataset], even: xr.Dataset, least_gain: float
) -> Iterator[Row]:
    """The resolution on a texture, and that of gridding with the noise that even ground shows."""
    layer = {"kind": "texture", "sigma0_db": case.level_db(_SNR_DB)}
    cells, truth = case.passes(layer | {"feature_km": 1.5 * case.pixel_km}, seed=1)
    image, noise = scatsim.reconstruct(cells, workers=1), _noise(even)

    def resolution_km(found: xr.Dataset) -> float:
        return float(scatsim.compare(found, truth)["effective_resolution_m"]) / 1e3

    even_sums = _binned(even_cells, even)
    blur = optimize.brentq(lambda each: _noise(_gridded(even_sums, even, each)) - noise, 0.1, 10)
    measured_km = resolution_km(image)
    gridded_km = resolution_km(_gridded(_binned(cells, image), image, blur))
    predicted_km = float(image["resolution"].mean()) / 1e3
    name = f"{case.label}, {_SNR_DB} dB SNR"
    if case.instrument.pulse_count == 1:
        yield Row(f"{name}: resolution", "km", measured_km, 0, 11, "≤ 11", design=predicted_km)
    else:
        yield Row.reported(f"{name}: resolution", "km", measured_km, design=predicted_km)
    yield Row(f"{name}: noise", "%", 100 * noise, 0, 12, "≤ 12", design=10, digits=1)
    yield Row.reported(f"{name}: gridding's resolution at that noise", "km", gridded_km)
    gain = gridded_km / measured_km
    yield Row(f"{name}: times as fine as gridding", "", gain, least_gain, np.inf, f"≥ {least_gain}")


def _binned(passes: list[xr.Dataset], image: xr.Dataset) -> np.ndarray:
    """Σ weight·σ⁰ and Σ weight (2, channel, y, x), of the cells whose centres are in each pixel."""
    settings = settings_of(image, "image")
    grid, instrument = grid_from_settings(settings["grid"]), settings["instrument"]
    beams = scatsim.Instrument.model_validate(instrument).beams
    shape = image.sizes["channel"], grid.rows, grid.columns
    sums = np.zeros((2, *shape))
    for cells in passes:
        column, row = grid.locate(
            earth.from_lonlat(cells.lon.values, cells.lat.values), np.zeros(1)
        )
        places = np.array([beam.channel for beam in beams])[cells.beam.values], row, column
        for total, values in zip(sums, (cells.weight * cells.sigma0, cells.weight), strict=True):
            edges = [np.arange(size + 1) for size in shape]
            total += np.histogramdd(np.stack(places, axis=1), edges, weights=values.values)[0]
    return sums


def _gridded(sums: np.ndarray, like: xr.Dataset, blur_pixels: float) -> xr.Dataset:
    """The mean of the cells about each pixel, under a Gaussian window."""
    total, weight = ndimage.gaussian_filter(sums, (0, 0, blur_pixels, blur_pixels))
    with np.errstate(invalid="ignore"):
        return like.assign(sigma0=like["sigma0"].copy(data=(total / weight)[:, None]))
