"""Error sources against their closed forms."""

import cProfile
import math
import pstats
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import scatsim.echo.impairments
from validation import error_physics as physics
from validation.rows import Row, within

# The rms of n independent values is good to 1/√(2n), and a rotation gives about 16.
_ROTATIONS = 42
_RMS_ERROR = 1 / math.sqrt(2 * 16 * _ROTATIONS)


def rows(quick: bool) -> Iterator[Row]:
    for name in ("roll", "pitch", "yaw"):
        yield _row(
            f"0.01° of {name}: σ⁰ tilt across the footprint", "dB", physics.pointing_bias_db(name)
        )
    if not quick:
        jitter = physics.pointing_jitter_db(_ROTATIONS)
        yield _row("0.01° rms of roll jitter: rms of that tilt", "dB", jitter, _RMS_ERROR)
    height = {"height_m": 1000}
    yield _row(
        "1 km of height: shift, h/tan θ_inc", "m", physics.height_shift_m(height, 1000), digits=0
    )
    shift_m, left_m = physics.height_shift_m(height | {"known": True}, 1000)
    yield within(
        "The same with the height known", "m", left_m, 0, absolute=round(shift_m / 10), digits=0
    )
    yield _row("4 m/s of current: shift, R·v/v_sc", "m", physics.current_shift_m(4), digits=0)
    for time_ms in (0.5,) if quick else (0.5, 1.5):
        width = physics.coherence_width_hz(time_ms, 12)
        yield _row(f"{time_ms} ms of coherence: Doppler width, from 664 Hz", "Hz", width, digits=0)
    yield _row("6-bit ADC: added over thermal noise, Δ²/12", "", physics.adc_noise(6), digits=4)
    yield _row(
        "Clipping at 1.5 rms: added over thermal noise", "", physics.clipping_noise(), digits=4
    )
    for bits in (3,) if quick else (2, 3, 4):
        yield _row(f"{bits}-bit BAQ: added over coded power", "", physics.baq_noise(bits), digits=4)
    if not quick:
        drift = physics.gain_drift_db(_ROTATIONS)
        yield _row("0.5 dB rms of gain drift: rms change of σ⁰", "dB", drift, _RMS_ERROR)
    yield from _all_off(quick)


def _row(
    quantity: str, unit: str, pair: physics.Pair, error: float | None = None, digits: int = 3
) -> Row:
    expected, measured = pair
    spread = error and error * expected
    return within(
        quantity, unit, measured, expected, percent=10, standard_error=spread, digits=digits
    )


def _all_off(quick: bool) -> Iterator[Row]:
    """Sources that are off change no sample, and take no time."""
    run = physics.planned(physics.UNIFORM, {}, noise=True)
    raw = physics.bursts_at(run, 90, 20)
    changed = int(np.count_nonzero(raw.echo != physics.ideal_echo(run, raw)))
    yield Row("All sources off: samples changed", "", changed, 0, 0, "none", design=0, digits=0)
    if quick:
        return

    with cProfile.Profile() as profile:
        physics.bursts_at(run, 90, 200)
    stats: Any = pstats.Stats(profile)
    folder = str(Path(scatsim.echo.impairments.__file__).parent)
    # Time inside the error modules, counted where the rest of the code calls them.
    spent_s = sum(
        timing[3]
        for (file, _, _), (*_, callers) in stats.stats.items()
        for (caller, _, _), timing in callers.items()
        if file.startswith(folder) and not caller.startswith(folder)
    )
    share = 100 * spent_s / stats.total_tt
    yield Row(
        "All sources off: their share of synthesis time", "%", share, 0, 2, "under 2%", design=0
    )
