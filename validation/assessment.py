"""The errors that ``assess`` states, against those of runs from raw echoes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pipelines import Simulation, assess, simulate
from pipelines.comparison.winds import angle_difference_deg
from processor.winds.retrieval import wind_vector
from validation.rows import Row, within
from validation.runs import SEED, region

_WIDTH_KM = 50  # That of one of the assessment's bins.


def rows(quick: bool) -> Iterator[Row]:
    if quick:
        yield from _compared("ku-winds", 2.5, 7, (475,), length_km=20, directions=8)
        return
    yield from _compared("ku-winds", 2.5, 7, (125, 475, 725), length_km=25, directions=16)
    yield from _compared("seawinds", 12.5, 10, (475,), length_km=150, directions=48)
    yield from _compared("ka-doppler", 5, 7, (375,), length_km=30, directions=32, currents=True)


def _compared(
    instrument: str,
    grid_km: float,
    speed_m_s: float,
    distances_km: tuple[float, ...],
    length_km: float,
    directions: int,
    currents: bool = False,
) -> Iterator[Row]:
    """Fly over one bin under steady winds from all round the compass, each with its own seed."""
    stated = assess(instrument, grid_km=grid_km, wind_speeds=[speed_m_s], days=0.1, workers=1)
    for across_km in distances_km:
        runs = []
        for number in range(directions):
            wind = {"speed_m_s": speed_m_s, "from_direction_deg": 360 * number / directions}
            scene = region(_WIDTH_KM, length_km, cross_track_km=across_km)
            scene |= {"layer": [{"kind": "wind", **wind}], **({"current": {}} if currents else {})}
            options: dict[str, Any] = {"winds": True, "currents": currents, "workers": 1}
            options["seed"] = SEED + number
            runs.append(_errors(simulate(scene, instrument, grid_km=grid_km, **options), **wind))
        own = stated.sel(wind_speed=speed_m_s, cross_track_km=across_km)
        expected: dict[tuple[str, str], Any] = {
            ("speed", "m/s"): own["speed_with_doppler_rms_m_s" if currents else "speed_rms_m_s"],
            ("direction at the nearest ambiguity", "°"): own["nearest_direction_rms_deg"],
        }
        if currents:
            components = own["current_along_rms_m_s"], own["current_across_rms_m_s"]
            expected["current vector", "m/s"] = np.hypot(*components)
        case = f"`{instrument}` at {grid_km:g} km, {speed_m_s:g} m/s, {across_km:g} km out"
        for index, ((name, unit), value) in enumerate(expected.items()):
            errors = np.concatenate([run[index] for run in runs])
            squares = errors[np.isfinite(errors)] ** 2
            rms = float(np.sqrt(squares.mean()))
            # Pixels that lie within one cell's length share their noise.
            sharing = max(1, float(own["azimuth_resolution_km"].mean()) / grid_km)
            error = float(squares.std() * np.sqrt(sharing / squares.size) / (2 * rms))
            quantity = f"{case}: rms error of the {name}"
            yield within(quantity, unit, rms, float(value), percent=15, standard_error=error)


def _errors(run: Simulation, speed_m_s: float, from_direction_deg: float) -> list[np.ndarray]:
    """Each pixel's error of speed, of the nearest ambiguity's direction, and of any current."""
    assert run.winds is not None
    winds, true = run.winds, wind_vector(np.array(speed_m_s), np.array(from_direction_deg))
    directions_deg = winds["ambiguity_from_direction"].values
    misses = abs(wind_vector(winds["ambiguity_speed"].values, directions_deg) - true)
    nearest = np.fmin(misses, np.inf).argmin(axis=-1)[..., None]
    nearest_deg = np.take_along_axis(directions_deg, nearest, -1)
    errors = [
        winds["wind_speed"].values - speed_m_s,
        angle_difference_deg(nearest_deg, np.array(from_direction_deg)),
    ]
    if run.currents is not None:
        components = (run.currents[f"{way}ward_current"].values for way in ("east", "north"))
        errors.append(np.hypot(*components))
    return [each.ravel() for each in errors]
