"""Echoes and cells with a pattern file, against a dish of the same widths."""

import math
import warnings
from collections.abc import Callable

from benchmarks.table import Row
from benchmarks.timing import cpu_seconds
from scatsim import Instrument, ScatsimWarning, load_instrument
from validation import runs
from validation.antennas import with_lopsided_file


def run() -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScatsimWarning)  # Of the wider beam's ambiguities.
        return [row for name in ("ku", "l-band") for row in _rows(name)]


def _rows(name: str) -> list[Row]:
    """A wider beam lights more patches, so each antenna is sized to the file's footprint."""
    from_file = with_lopsided_file(name)
    instruments = {"file": from_file}
    for label, taper_db in (("dish", 0), ("taper", 10)):
        dish = load_instrument(name, {"edge_taper_db": taper_db})
        beam = from_file.beams[0]
        width_rad = math.sqrt(beam.azimuth_width_rad * beam.elevation_width_rad)
        diameter_m = dish.antenna_diameter_m * dish.beams[0].azimuth_width_rad / width_rad
        instruments[label] = load_instrument(dish, {"antenna_diameter_m": diameter_m})
    cost = cpu_seconds({label: _bursts(each) for label, each in instruments.items()}, rounds=25)
    return [
        Row(f"{name}: a burst with a {words}", cost[label] / cost["dish"], "× dish", at_most=1.15)
        for label, words in (("taper", "10 dB taper"), ("file", "pattern file"))
    ]


def _bursts(instrument: Instrument) -> Callable[[], object]:
    """A job that makes and processes the bursts of 20° of the scan."""
    plan = runs.orbit_run(instrument, runs.uniform(-15))
    sweep = runs.sweep_about(plan, 0, 0, 60, runs.bursts_in(plan, 0, 0) // 18)
    return lambda: list(plan.processor(plan.synthesizer(sweep)))
