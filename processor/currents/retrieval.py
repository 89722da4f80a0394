"""From radial velocities to current vectors, with their predicted errors and their flags.

A view from the azimuth a measures r = u·sin a + v·cos a + w, where (u, v) is the current and w is
the velocity that the waves add. A model gives w from the wind. Each cell is solved alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from processor.currents.views import RadialViews
from processor.winds import quality as wind_quality
from processor.winds.retrieval import ATTRIBUTES as WIND_ATTRIBUTES
from processor.winds.retrieval import Fields
from scatsim.backscatter.wave_doppler import MAX_INCIDENCE_RAD, wave_radial_velocity_m_s
from scatsim.exceptions import InputError
from scatsim.geometry.earth import LIGHT_SPEED_M_S

# It takes speed_m_s, relative_direction_deg, incidence_deg and polarization, as a wind model does.
WaveFunction = Callable[[np.ndarray, np.ndarray, np.ndarray, str], np.ndarray]

FLAGS = {
    "land": 1,
    "poor_geometry": 2,
    "poor_fit": 4,
    "outside_model_range": 8,
    "rain": 16,
    "ice": 32,
    "doubtful_wind": 64,
    "doubtful_velocity": 128,
    "large_error": 256,
    "mixed_passes": 512,
}


def _in_m_s(long_name: str, standard_name: str) -> dict[str, Any]:
    return {"long_name": long_name, "standard_name": standard_name, "units": "m s-1"}


# The variables of one current, which a truth has too.
CURRENT = {
    f"{way}_current": _in_m_s(f"{way} surface current", f"surface_{way}_sea_water_velocity")
    for way in ("eastward", "northward")
}
ATTRIBUTES = CURRENT | {
    **{
        f"{name}_error": _in_m_s(
            f"predicted standard deviation of the {described['long_name']}",
            f"{described['standard_name']} standard_error",
        )
        for name, described in CURRENT.items()
    },
    "error_correlation": {"long_name": "correlation of the two components' errors", "units": "1"},
    "misfit": {"long_name": "sum of squared misfits over variances", "units": "1"},
    "quality": {
        "long_name": "quality flags",
        "flag_masks": np.array(list(FLAGS.values()), np.int16),
        "flag_meanings": " ".join(FLAGS),
    },
    "cross_track_distance": WIND_ATTRIBUTES["cross_track_distance"],
    "time": WIND_ATTRIBUTES["time"],
}

_LEAST_SEPARATION_DEG = 30  # The worse component's error is then 2.7 times that of one view.
_PARALLEL_DEG = 0.5  # Views that are nearer than this to one line give no vector.
_FALSE_ALARM_RATE = 1e-3  # Of poor_fit, where the models and the variances are right.
_MOST_ERROR_M_S = 1.0  # Few currents are as fast as this.
_MOST_LAND = 0.01
_WIDEST_TURN_DEG = 90  # The waves' velocity changes most between turns this far each way.
_CALM_M_S = 0.1

# In choosing among a wind's ambiguities, each component of the current is taken to have this rms.
_USUAL_CURRENT_M_S = 0.5
# A jet can be faster than the waves, and would then vote for the wrong wind. So the penalty levels
# off, well below the 5 that it costs to oppose a background wind.
_MOST_DOPPLER_COST = 2.0
# The misfit of such a current passes this in 5% of cells. A much smaller excess means little.
_HALF_COST_MISFIT = 6.0


class WindEstimate(NamedTuple):
    """The wind at 10 m in each cell, or NaN, and the standard deviations of its two errors."""

    speed_m_s: np.ndarray
    from_deg: np.ndarray
    speed_error_m_s: np.ndarray | float = 0.0
    direction_error_deg: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Waves:
    """The model of the velocity that waves add: KaDOP, or else a user's function."""

    frequency_hz: float
    function: WaveFunction | None = None

    @property
    def name(self) -> str:
        if self.function is None:
            return "KaDOP"
        return f"the function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def radial_m_s(
        self, views: RadialViews, speed_m_s: np.ndarray, from_deg: np.ndarray
    ) -> np.ndarray:
        """The waves' horizontal velocity away from the radar (view, cell), under a wind (cell,)."""
        relative_deg = abs((views.azimuth_deg - from_deg + 180) % 360 - 180)
        speed_m_s = np.broadcast_to(np.maximum(speed_m_s, _CALM_M_S), relative_deg.shape)
        known = views.seen & np.isfinite(speed_m_s + relative_deg)
        radial_m_s = np.full(known.shape, np.nan)
        for name in dict.fromkeys(views.polarization):
            if (own := known & (np.array(views.polarization) == name)[:, None]).any():
                angles_deg = relative_deg[own], views.incidence_deg[own]
                radial_m_s[own] = self._model(speed_m_s[own], *angles_deg, name)
        return radial_m_s

    def _model(
        self, speed_m_s: np.ndarray, relative_deg: np.ndarray, incidence_deg: np.ndarray, name: str
    ) -> np.ndarray:
        if self.function is None:
            angles_rad = np.radians(relative_deg), np.radians(incidence_deg)
            wavelength_m = LIGHT_SPEED_M_S / self.frequency_hz
            return wave_radial_velocity_m_s(speed_m_s, *angles_rad, name, wavelength_m)
        values = np.asarray(self.function(speed_m_s, relative_deg, incidence_deg, name))
        if values.dtype.kind not in "fiu" or values.shape not in ((), speed_m_s.shape):
            raise InputError(
                "wave_doppler: the function must return real velocities in m/s, with the shape of "
                "its arguments"
            )
        return values


def solve_currents(
    views: RadialViews, waves: Waves | None = None, wind: WindEstimate | None = None
) -> Fields:
    """Take the waves out of each cell's views, and find its current by weighted least squares.

    The current (u, v) minimises Σ (r − w − u·sin a − v·cos a − p·Δw_U − q·Δw_φ)²/σ² + p² + q² over
    the views. Δw_U and Δw_φ are what one standard deviation of the wind's speed and direction does
    to w, and p and q are solved for too. An error of the wind is thereby common to all views, and
    more views do not average it away.

    Parameters
    ----------
    views : RadialViews
        The measurements, as (view, cell).
    waves, wind : optional
        The model of the waves, and the wind in each cell. Without them nothing is taken out.

    Returns
    -------
    dict
        Arrays (cell,): the two components and their predicted errors in m/s, the correlation of
        those errors, and ``misfit``, which is the minimum. They are NaN where a cell has no wind,
        or no two views from different azimuths.
    """
    residual_m_s, wind_terms = views.velocity_m_s, []
    if waves is not None and wind is not None:
        residual_m_s = residual_m_s - waves.radial_m_s(views, wind.speed_m_s, wind.from_deg)
        wind_terms = _wind_error_terms(views, waves, wind)
    usable = views.seen & np.isfinite(residual_m_s)
    solvable = _alignment(views, usable) < np.cos(np.radians(_PARALLEL_DEG))
    # A cell that cannot be solved gets a prior, only so that its equations are regular.
    current, covariance, misfit = _least_squares(views, residual_m_s, wind_terms, 1.0 * ~solvable)
    error_m_s = np.sqrt([covariance[:, 0, 0], covariance[:, 1, 1]])
    found = {
        **dict(zip(CURRENT, current.T, strict=True)),
        **{f"{name}_error": each for name, each in zip(CURRENT, error_m_s, strict=True)},
        "error_correlation": covariance[:, 0, 1] / error_m_s.prod(axis=0),
        "misfit": misfit,
    }
    return {name: np.where(solvable, each, np.nan).astype("f4") for name, each in found.items()}


def ambiguity_doppler_cost(
    views: RadialViews, waves: Waves, speed_m_s: np.ndarray, from_deg: np.ndarray
) -> np.ndarray:
    """A penalty for each of a wind's ambiguities, by how badly its waves explain the velocities.

    Waves run downwind, and move the scatterers faster than most currents do. An ambiguity's misfit
    is that of ``solve_currents`` plus (u² + v²)/(0.5 m/s)², so it grows with the current that the
    ambiguity would need. With d its excess over the cell's least misfit, the penalty is
    2·d²/(d² + 6²), in the units of the wind inversion's cost.

    Parameters
    ----------
    views : RadialViews
        The measurements, as (view, cell).
    waves : Waves
        The model of the waves.
    speed_m_s, from_deg : (cell, ambiguity)
        The ambiguities, with NaN for those that are absent.

    Returns
    -------
    (cell, ambiguity)
        The penalty, which is 0 where the ambiguity is absent or the cell has no velocity.
    """
    misfit = np.empty(speed_m_s.shape)
    for rank, wind in enumerate(zip(speed_m_s.T, from_deg.T, strict=True)):
        residual_m_s = views.velocity_m_s - waves.radial_m_s(views, *wind)
        misfit[:, rank] = _least_squares(views, residual_m_s, [], _USUAL_CURRENT_M_S**-2)[2]
    misfit[np.isnan(speed_m_s)] = np.nan
    excess = np.nan_to_num(misfit - np.fmin.reduce(misfit, axis=1, keepdims=True))
    return (_MOST_DOPPLER_COST * excess**2 / (excess**2 + _HALF_COST_MISFIT**2)).astype(np.float32)


def current_flags(
    views: RadialViews,
    found: Fields,
    waves: Waves | None,
    wind_flags: np.ndarray,
    land_fraction: np.ndarray,
    is_doubtful: np.ndarray,
    mixes_passes: np.ndarray,
) -> np.ndarray:
    """The bits of ``quality``, for each cell that has a current.

    The wind's ``poor_azimuth_diversity`` is not passed on. It is raised for any two views, and
    what it does to the wind is in the predicted error.

    Parameters
    ----------
    views, found, waves
        The arguments and the result of ``solve_currents``.
    wind_flags : int, (cell,)
        The ``quality`` of a retrieved wind, or 0.
    land_fraction : (cell,)
        The share of the real aperture's footprint that is on land.
    is_doubtful : bool, (view, cell)
        Where the processor has flagged a radial velocity.
    mixes_passes : bool, (cell,)
        Where the views are of more than one pass.

    Returns
    -------
    int16, (cell,)
    """

    def wind_has(*names: str) -> np.ndarray:
        return wind_flags & sum(wind_quality.FLAGS[name] for name in names) > 0

    seen, count = views.seen, views.seen.sum(axis=0)
    limits = chdtri(np.maximum(np.arange(len(seen) + 1) - 2, 1), _FALSE_ALARM_RATE)
    uses_kadop = waves is not None and waves.function is None
    steep = (seen & (views.incidence_deg > np.degrees(MAX_INCIDENCE_RAD))).any(axis=0)
    worst_m_s = np.maximum(*(found[f"{name}_error"] for name in CURRENT))
    raised = {
        "land": wind_has("land") | (land_fraction > _MOST_LAND),
        "poor_geometry": _alignment(views, seen) > np.cos(np.radians(_LEAST_SEPARATION_DEG)),
        "poor_fit": found["misfit"] > limits[count],
        "outside_model_range": uses_kadop & steep,
        "rain": wind_has("rain"),
        "ice": wind_has("ice"),
        "doubtful_wind": (waves is not None)
        & wind_has("poor_fit", "outside_model_range", "speed_saturated", "direction_unresolved"),
        "doubtful_velocity": (seen & is_doubtful).any(axis=0),
        "large_error": worst_m_s > _MOST_ERROR_M_S,
        "mixed_passes": mixes_passes,
    }
    bits = sum(FLAGS[name] * flag for name, flag in raised.items())
    return np.where(np.isfinite(found["misfit"]), bits, 0).astype(np.int16)


def _alignment(views: RadialViews, used: np.ndarray) -> np.ndarray:
    """How nearly the views of each cell lie along one line, from 0 to 1.

    Opposite looks measure the same component, so azimuths are doubled. For two views, the length
    of their mean phasor is then the cosine of the angle between their lines.
    """
    phasors = np.exp(2j * np.radians(np.where(used, views.azimuth_deg, 0))) * used
    count = used.sum(axis=0)
    return np.where(count > 1, abs(phasors.sum(axis=0)) / np.maximum(count, 1), 1)


def _wind_error_terms(views: RadialViews, waves: Waves, wind: WindEstimate) -> list[np.ndarray]:
    """What one standard deviation of the wind's speed, and of its direction, adds to each view.

    Each is half the difference between a step up and a step down. Unlike a derivative, that stays
    bounded where the direction is hardly known.
    """
    faster_m_s = np.minimum(np.nan_to_num(wind.speed_error_m_s), wind.speed_m_s)
    turn_deg = np.minimum(np.nan_to_num(wind.direction_error_deg), _WIDEST_TURN_DEG)
    terms = []
    for step_m_s, step_deg in ((faster_m_s, 0), (0, turn_deg)):
        if np.any(step_m_s + step_deg > 0):
            up = waves.radial_m_s(views, wind.speed_m_s + step_m_s, wind.from_deg + step_deg)
            down = waves.radial_m_s(views, wind.speed_m_s - step_m_s, wind.from_deg - step_deg)
            terms.append((up - down) / 2)
    return terms


def _least_squares(
    views: RadialViews,
    residual_m_s: np.ndarray,
    common_errors_m_s: list[np.ndarray],
    prior_weight: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the normal equations, for the current (cell, 2), its covariance and the misfit.

    Each of ``common_errors_m_s`` (view, cell) has an unknown factor of unit variance.
    ``prior_weight`` is one over the variance that each component has before it is measured.
    """
    weight = views.weight * np.isfinite(residual_m_s)
    azimuth_rad, residual_m_s = np.radians(views.azimuth_deg), np.nan_to_num(residual_m_s)
    design = np.nan_to_num([np.sin(azimuth_rad), np.cos(azimuth_rad), *common_errors_m_s])
    priors = np.ones((len(design), weight.shape[1]))
    priors[:2] = prior_weight
    normal = np.einsum("ivc,jvc->cij", design * weight, design)
    covariance = np.linalg.inv(normal + priors.T[..., None] * np.eye(len(design)))
    projected = (design * weight * residual_m_s).sum(axis=1)
    solution = np.einsum("cij,jc->ic", covariance, projected)
    left_m_s = residual_m_s - (design * solution[:, None]).sum(axis=0)
    misfit = (weight * left_m_s**2).sum(axis=0) + (priors * solution**2).sum(axis=0)
    return solution[:2].T, covariance[:, :2, :2], misfit
