"""Three statements of the paper: the useful swath, a window's cost, and the real aperture."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

import scatsim
from scatsim import load_instrument
from scatsim.sizing.equations import Sizing, nominal_beam
from validation import runs
from validation.probe import Probe, along_ridge, smooth_cut
from validation.rows import Row, within

_COARSEST_M = 3000.0  # The paper promises 1 to 3 km.
_SIDE_KM, _QUICK_SIDE_KM = 192, 96
_PIXELS_KM = (0.5, 1, 2, 4, 8)
_BLOCKS = 6  # Along each side of a map. Their scatter gives the standard errors.


def rows(quick: bool) -> Iterator[Row]:
    yield from _swath_rows()
    yield from _hamming_rows(quick)
    yield from _real_aperture_rows()


def _swath_rows() -> Iterator[Row]:
    """At a distance x from the track a cell is δ_az·d/x wide, so it is fine only far out."""
    ku = load_instrument("ku")
    sizing = Sizing(ku, nominal_beam(ku))
    shares = np.linspace(0, 1, 2001)
    widths_m = np.array([sizing.azimuth_resolution_m(math.asin(share)) for share in shares])
    quantity = "`ku` swath with (19) at 3 km or finer, from the equations"
    yield Row.reported(quantity, "%", 100 * np.mean(widths_m <= _COARSEST_M), paper="70", digits=0)

    # Two targets bracket the place where the 3 dB width reaches 3 km. Its inverse is nearly linear.
    reach_km = ku.beams[0].sight.ground_range_m / 1e3
    places, *widths = np.transpose([_widths(share * reach_km) for share in (0.27, 0.37)])
    measured, predicted = (
        100 * (1 - np.interp(1 / _COARSEST_M, 1 / width_m, places, np.nan, np.nan))
        for width_m in widths
    )
    quantity = "`ku` swath with a 3 dB width of 3 km or less, from echoes"
    yield within(quantity, "%", measured, predicted, absolute=1, paper="70", digits=1)


def _widths(cross_track_km: float) -> tuple[float, float, float]:
    """A probe's place as a share of the half swath, and its 3 dB width from echoes and by (A8)."""
    probe = Probe.at("ku", cross_track_km)
    offset_m = probe.sizing.azimuth_resolution_m(probe.scan_rad) * np.linspace(-1, 1, 9)
    raw = probe.echoes(along_ridge(probe.middle_cell, offset_m))
    measured_m = smooth_cut(offset_m, probe.middle_output(raw)).width_m
    return math.sin(probe.scan_rad), measured_m, probe.middle_cell.azimuth_cut.width_m


def _hamming_rows(quick: bool) -> Iterator[Row]:
    """The same echoes of even ground, without noise, processed with and without the window."""
    scene = runs.square_in_swath("ku", _QUICK_SIDE_KM if quick else _SIDE_KM) | runs.uniform(0)
    raw = scatsim.synthesize(scene, "ku", seed=runs.SEED, noise=False, workers=1)
    for pixel_km in _PIXELS_KM[1:3] if quick else _PIXELS_KM:
        plain, weighted = (
            scatsim.process(raw, grid_km=pixel_km, window=window, workers=1).isel(
                channel=0, look=[1, 2]
            )
            for window in ("none", "hamming")
        )
        ratio, error = _variance_ratio(weighted, plain)
        yield within(
            f"`ku` variance with Hamming over that without, {pixel_km:g} km pixels",
            "",
            ratio,
            float((1 / weighted["looks"]).mean() / (1 / plain["looks"]).mean()),
            percent=10,
            paper="about 1.6",
            standard_error=error,
        )


def _variance_ratio(weighted: xr.Dataset, plain: xr.Dataset) -> tuple[float, float]:
    """The ratio of two maps' variances about the true σ⁰ of 1, and its standard error."""

    def by_block(retrieved: xr.Dataset) -> np.ndarray:
        squares = (retrieved["sigma0"].to_numpy().astype(float) - 1) ** 2
        strips = np.array_split(squares, _BLOCKS, axis=1)
        return np.array([np.nanmean(b) for s in strips for b in np.array_split(s, _BLOCKS, axis=2)])

    above, below = by_block(weighted), by_block(plain)
    ratio = float(above.mean() / below.mean())
    return ratio, runs.mean_and_error(above - ratio * below)[1] / float(below.mean())


def _real_aperture_rows() -> Iterator[Row]:
    """The dish whose two-way footprint is 1 km, at the geometry of SeaWinds' outer beam."""
    seawinds = load_instrument("seawinds", {"beam": []})
    diameter_m = seawinds.antenna_diameter_m * seawinds.beams[0].azimuth_footprint_m / 1e3
    quantity = "Real aperture for 1 km at the geometry of `seawinds`, from the equations"
    yield Row(quantity, "m", diameter_m, 20, math.inf, "at least 20", "over 20", digits=1)
