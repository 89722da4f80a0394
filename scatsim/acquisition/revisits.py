"""When a swath comes back over ground that it has seen."""

import math

import numpy as np

from scatsim.acquisition.coverage import widest_reach_m
from scatsim.geometry import earth
from scatsim.geometry.orbit import Orbit, nadir_point
from scatsim.instrument.model import Instrument

_STEP_S = 10.0


def first_revisit_s(instrument: Instrument, orbit: Orbit, duration_s: float) -> float | None:
    """The time from t = 0 at which the scan first touches an earlier pass's, if it does."""
    # Every low orbit's track has met itself within two turns.
    span_s = min(duration_s, 2 * orbit.period_s)
    time_s = np.linspace(0, span_s, math.ceil(span_s / _STEP_S) + 1)
    nadir_m, reach_m = nadir_point(orbit, time_s), widest_reach_m(instrument, orbit, time_s)
    for now_s, below_m in zip(time_s.tolist(), nadir_m, strict=True):
        earlier_m = nadir_m[time_s < now_s - orbit.period_s / 2]
        if (earth.length(earlier_m - below_m) < 2 * reach_m).any():
            return now_s
    return None
