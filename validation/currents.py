"""Surface currents: from the raw echoes of two scenes, and from OSCAR's measured velocities.

Rows on real measurements are skipped unless their files are in the folder that SCATSIM_DATA names.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.ndimage import minimum_filter

from pipelines.api.currents import retrieve_currents
from pipelines.api.simulation import Simulation, simulate
from pipelines.api.winds import retrieve_winds
from pipelines.comparison.metrics import compare
from scatsim.scene.load import load_scene
from scatsim.scene.model import Scene
from validation.rows import Row
from validation.runs import SEED
from validation.wind_inversion import DATA, at_most

_SWATH_KM = 250, 600
_MOST_ERROR_M_S = {5: 0.5, 25: 0.25}  # By the side of a pixel, in km.
_WAYS = ("eastward", "northward")


def rows(quick: bool) -> Iterator[Row]:
    yield from _oscar()
    # The quick scene is the eddy's northern flank.
    size = {"width_km": 50, "height_km": 50, "center_lat": 36.5} if quick else {}
    eddy = load_scene("eddy", **size)
    run = _simulate(eddy, 5)
    yield from _errors("`eddy`", run, 5)
    if quick:
        return
    yield from _errors("`eddy`", _simulate(eddy, 25), 25)
    yield from _other_retrievals(run, eddy)
    yield from _gulf_stream()


def _simulate(scene: Scene, grid_km: float) -> Simulation:
    return simulate(scene, "ka-doppler", grid_km=grid_km, currents=True, seed=SEED, workers=1)


def _judged(run: Simulation, margin: int = 0) -> np.ndarray:
    """The pixels in the swath, flagged or not, with a true current for ``margin`` pixels around."""
    across_km = abs(run.retrieved.cross_track_distance[0, 0].values) / 1e3
    known = minimum_filter(np.isfinite(run.truth.eastward_current.values), 2 * margin + 1)
    return known & (across_km >= _SWATH_KM[0]) & (across_km <= _SWATH_KM[1])


def _rms_m_s(currents: xr.Dataset, run: Simulation, judged: np.ndarray) -> list[float]:
    """The rms error of each component. It is NaN if a judged pixel has no current."""
    errors = ((currents[f"{way}_current"] - run.truth[f"{way}_current"]).values for way in _WAYS)
    return [float(np.sqrt(np.mean(error[judged] ** 2))) for error in errors]


def _errors(name: str, run: Simulation, grid_km: int, margin: int = 0) -> Iterator[Row]:
    assert run.currents is not None
    judged, most_m_s = _judged(run, margin), _MOST_ERROR_M_S[grid_km]
    for way, rms_m_s in zip(_WAYS, _rms_m_s(run.currents, run, judged), strict=True):
        predicted_m_s = np.sqrt(np.mean(run.currents[f"{way}_current_error"].values[judged] ** 2))
        yield Row(
            f"{name} at {grid_km} km, {judged.sum():,} pixels: {way} rms error",
            "m/s",
            rms_m_s,
            0,
            most_m_s,
            f"at most {most_m_s:g}",
            design=float(predicted_m_s),
            digits=3,
        )


def _cosine_waves(
    speed_m_s: np.ndarray, relative_direction_deg: np.ndarray, *_: object
) -> np.ndarray:
    """The simplest model: the scatterers drift downwind at a tenth of the wind's speed."""
    return -0.1 * speed_m_s * np.cos(np.radians(relative_direction_deg))


def _other_retrievals(run: Simulation, scene: Scene) -> Iterator[Row]:
    """What the wind, the wave model and the Doppler's vote are worth, on one map."""
    judged, views = _judged(run), run.retrieved
    alone, aided = (
        retrieve_winds(each, workers=1) for each in (views.drop_vars("radial_velocity"), views)
    )
    choices: dict[str, dict] = {
        "the true wind": {"winds": scene},
        "another wave model than the scene's": {"winds": run.winds, "wave_doppler": _cosine_waves},
        "no wave model": {"wave_doppler": "none"},
        "winds that had no background": {"winds": aided},
    }
    for name, choice in choices.items():
        rms_m_s = _rms_m_s(retrieve_currents(views, workers=1, **choice), run, judged)
        quantity = f"`eddy` at 5 km with {name}: rms error of a component"
        yield Row.reported(quantity, "m/s", np.sqrt(np.mean(np.square(rms_m_s))), digits=3)
    for name, winds in (("σ⁰ alone", alone), ("σ⁰ and Doppler", aided)):
        share = compare(winds, run.truth).wind_right_ambiguity.item()
        quantity = f"`eddy` at 5 km with no background: right ambiguity from {name}"
        yield Row.reported(quantity, "%", 100 * share, digits=1)


def _gulf_stream() -> Iterator[Row]:
    if not (path := DATA / "hf_radar_currents.nc").exists():
        yield Row.skipped("The Gulf Stream", f"needs {path.name}")
        return
    scene = load_scene(
        {
            "region": {"center_lat": 34.95, "center_lon": -75, "width_km": 150, "height_km": 175},
            "overpass": {"cross_track_km": 425},
            # The wind blows against the stream, which is the worst case for choosing an ambiguity.
            "layer": [{"kind": "wind", "speed_m_s": 7, "from_direction_deg": 30}],
            "current": {"path": str(path)},
        }
    )
    yield from _errors("The Gulf Stream", _simulate(scene, 5), 5, margin=1)
    run = _simulate(scene, 25)
    yield from _errors("The Gulf Stream", run, 25, margin=1)


def _oscar() -> Iterator[Row]:
    if not (path := DATA / "oscar_radial_velocities.nc").exists():
        yield Row.skipped("OSCAR's radial velocities", f"needs {path.name}")
        return
    wind = {"speed_m_s": 5.5, "from_direction_deg": 44}
    for name, choice, speed_m_s, towards_deg in (
        ("KaDOP", {"winds": wind}, 0.74, 9),
        ("no wave model", {"wave_doppler": "none"}, 0.43, 303),
    ):
        found = retrieve_currents(path, coastline=False, workers=1, **choice)
        current = complex(found.northward_current.item(), found.eastward_current.item())
        miss_m_s = abs(current - speed_m_s * np.exp(1j * np.radians(towards_deg)))
        quantity = f"OSCAR with {name}: distance from {speed_m_s} m/s towards {towards_deg}°"
        yield at_most(quantity, "m/s", miss_m_s, 0.05, 3)
