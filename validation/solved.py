"""Designs that the solver closed for random hardware, flown over small regions of even ground."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from processor.maps.dataset import FLAGS
from scatsim import InputError
from scatsim.instrument.model import Instrument
from scatsim.sizing.equations import Sizing
from scatsim.sizing.solver import DesignProblem, solve
from validation import runs
from validation.hardware import TIMINGS, random_hardware
from validation.probe import Probe, along_ridge, smooth_cut
from validation.rows import Row, within
from validation.trials import Trial

_DESIGNS, _QUICK_DESIGNS = 20, 3
_MOST_CELLS = 25_000  # In a burst. `l-band` has 22,000.
_PIXELS = 12  # Along a side of the region, which is as long as a footprint.


@dataclass(frozen=True)
class _Outcome:
    seen: float
    flagged: float
    expected_bias_db: float
    errors: np.ndarray  # Of each look's pixels, over the standard deviation that the map predicts.
    width: float  # Over the resolution that `design` states.


def rows(quick: bool) -> Iterator[Row]:
    count = _QUICK_DESIGNS if quick else _DESIGNS
    found = [_flown(np.random.default_rng([runs.SEED, n]), TIMINGS[n % 3]) for n in range(count)]
    label = f"{count} solved designs"
    seen = 100 * min(each.seen for each in found)
    yield Row(f"{label}: least coverage by each look", "%", seen, 100, 100, "all", digits=1)
    flagged = 100 * max(each.flagged for each in found)
    yield Row(f"{label}: most pixels eclipsed or ambiguous", "%", flagged, 0, 0, "none", digits=1)
    bias_db = max((each.expected_bias_db for each in found), key=abs)
    yield within(
        f"{label}: worst bias of the expected cells", "dB", bias_db, 0, absolute=0.05, digits=3
    )
    width = max(each.width for each in found)
    quantity = f"{label}: widest 3 dB response over the stated resolution"
    yield Row(quantity, "", width, 0, 1.15, "at most 1.15", design=1)
    if not quick:  # Neighbouring pixels are correlated, so each design counts as one sample.
        mean, error = runs.mean_and_error(np.array([each.errors.mean() for each in found]))
        yield within(
            f"{label}: mean error over K_p", "", mean, 0, absolute=0.15, standard_error=error
        )
        mean, error = runs.mean_and_error(np.array([np.mean(each.errors**2) for each in found]))
        quantity = f"{label}: K_p over predicted"
        yield within(quantity, "", math.sqrt(mean), 1, percent=10, standard_error=error / 2)


def _solved(rng: np.random.Generator, timing: str) -> Instrument:
    """Hardware is drawn again if nothing works, or if its design would be slow to simulate."""
    while True:
        with suppress(InputError):
            found = solve(DesignProblem.of(random_hardware(rng, timing))).instrument
            sizing = Sizing(found, found.beams[0])
            cells = found.pulse_count * sizing.footprint_elevation_m / sizing.elevation_resolution_m
            if cells <= _MOST_CELLS and (found.pulse_count > 1 or timing == "burst"):
                return found


def _flown(rng: np.random.Generator, timing: str) -> _Outcome:
    instrument = _solved(rng, timing)
    inner = instrument.beams[0]
    side_km = inner.elevation_footprint_m / 1e3
    reach_km = max(0.0, inner.sight.ground_range_m / 1e3 - side_km)
    scene = runs.region(side_km, side_km, cross_track_km=rng.uniform(-0.8, 0.8) * reach_km)
    scene["region"]["center_lat"] = rng.uniform(-65, 65)
    scene |= runs.uniform(0)

    echoes = runs.map_of(scene, instrument, grid_km=side_km / _PIXELS).isel(look=[1, 2])
    flags = echoes["quality"].to_numpy().astype(int) & (FLAGS["eclipsed"] | FLAGS["ambiguity"])
    variance = 1 / echoes["looks"] + echoes["cross_variance"] + echoes["noise_variance"]
    return _Outcome(
        seen=float(np.isfinite(echoes["sigma0"]).mean()),
        flagged=float(np.mean(flags > 0)),
        expected_bias_db=Trial(instrument, 0, rng.uniform(0, 360), {}).bias_db(),
        errors=((echoes["sigma0"] - 1) / np.sqrt(variance)).to_numpy().ravel(),
        width=_width_over_stated(instrument),
    )


def _width_over_stated(instrument: Instrument) -> float:
    """Side-looking: the middle cell's output as a target moves along the scan."""
    probe = Probe.at(instrument)
    stated_m = probe.sizing.azimuth_resolution_m()
    offset_m = stated_m * np.linspace(-1, 1, 9)
    raw = probe.echoes(along_ridge(probe.middle_cell, offset_m))
    return smooth_cut(offset_m, probe.middle_output(raw)).width_m / stated_m
