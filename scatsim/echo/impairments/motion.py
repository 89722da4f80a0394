"""Surface motion: each patch's steady speed, and the random one that gives a coherence time.

The steady speed is that of the scene's current and waves, and of ``[errors.motion]``.

Random speeds that were drawn independently would bunch the patches in Doppler, so that some cells
held more than others, and the fading would be wider than Rayleigh's. So they are stratified
instead. The patches of one row form an even comb in Doppler, and a speed that they all share only
slides the comb, which stays even. Neighbouring rows have opposite speeds, and successive pairs of
rows sample the normal distribution evenly. Towards the ground track the comb is finer than it need
be, and is split into interleaved combs that each have a speed of their own.
"""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from scatsim.backscatter.wave_doppler import coherence_time_s
from scatsim.echo.patches import AT_REST
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.scene.current import stated_coherence_time_s
from scatsim.scene.surface import Surface

# One comb's speed may have this share of the rms speed that the beam's own width gives the ground.
# Beyond it, sliding the comb would change the power in a cell, so there must be more combs.
_SPREAD_PER_COMB = 0.25
_MAX_DENSITY = 8
_COMB_BITS = 6  # A row is split into 2⁶ combs at most.
_QUANTILE_BITS = 12
_GOLDEN_STEP = np.uint32(0x9E3779B9)  # 2³² over the golden ratio, whose multiples spread evenly.
_STRONG_CURRENT_M_S = 3.0  # With its waves, for a scene's current whose top speed is not known.


def random_speed_m_s(coherence_time_s: np.ndarray | float, wavelength_m: float) -> np.ndarray:
    """The rms speed s along the line of sight that gives the sea a coherence time T.

    Gaussian speeds decorrelate the echo as exp(−2(2π·s·t/λ)²), so s = λ/(√8·π·T).
    """
    return np.divide(wavelength_m / (math.sqrt(8) * math.pi), coherence_time_s)


def top_random_speed_m_s(instrument: Instrument, surface: Surface) -> float:
    """The rms random speed where the sea decorrelates soonest, or 0 if none of it does."""
    table = surface.moving_sea.settings if surface.moving_sea else None
    time_s = stated_coherence_time_s(table, instrument.errors.motion)
    if time_s is None:
        wind_m_s = surface.strong_wind_m_s if table else 0.0
        time_s = float(coherence_time_s(wind_m_s, instrument.wavelength_m))
    return float(random_speed_m_s(time_s, instrument.wavelength_m))


def typical_speed_m_s(instrument: Instrument, surface: Surface) -> float:
    """The size of all the sea's speeds together, for which the synthesizer leaves room."""
    errors, scene_m_s = instrument.errors.motion, 0.0
    if sea := surface.moving_sea:
        uniform = sea.settings.east_m_s or 0, sea.settings.north_m_s or 0
        scene_m_s = math.hypot(*uniform) + _STRONG_CURRENT_M_S
    random_m_s = top_random_speed_m_s(instrument, surface)
    return math.hypot(errors.current_east_m_s, errors.current_north_m_s, random_m_s) + scene_m_s


def extra_density(instrument: Instrument, beam: Beam, surface: Surface) -> int:
    """How many times more columns of patches the sea's random speeds need: 1, 2, 4 or 8."""
    # The two-way power pattern is nearly Gaussian, so its rms width is its 3 dB width over 2.355.
    beam_m_s = beam.sight.orbit_speed_m_s * beam.azimuth_width_rad / 2.355
    combs = top_random_speed_m_s(instrument, surface) / (_SPREAD_PER_COMB * beam_m_s)
    return min(_MAX_DENSITY, 1 << math.ceil(math.log2(max(1, combs))))


def speeds_m_s(
    instrument: Instrument, surface: Surface, view: GroundView
) -> tuple[np.ndarray, np.ndarray]:
    """The sea's motion along the line of sight at some ground points. Land is at rest.

    Returns
    -------
    steady, rms : float32, of the view's shape
        The speed away from the radar, and the rms of the random speed, in m/s. One that is zero
        everywhere may be ``AT_REST`` instead.
    """
    errors = instrument.errors.motion
    if surface.moving_sea:
        seen = surface.motion(view, errors)
        rms = random_speed_m_s(seen.coherence_time_s, instrument.wavelength_m)
        return seen.radial_m_s * np.sin(view.incidence_rad), rms if rms.any() else AT_REST
    drift, rms_m_s = drift_m_s(instrument, surface, view), top_random_speed_m_s(instrument, surface)
    if not rms_m_s:
        return drift, AT_REST
    rms = surface.is_sea(view) * np.float32(rms_m_s)
    return drift if drift.size else np.zeros_like(rms), rms


def drift_m_s(instrument: Instrument, surface: Surface, view: GroundView) -> np.ndarray:
    """The speed away from the radar of what floats with the current, or ``AT_REST``."""
    errors = instrument.errors.motion
    if not (surface.moving_sea or errors.current_east_m_s or errors.current_north_m_s):
        return AT_REST
    east, north = surface.current(view, errors, in_gaps=0.0)
    eastward, northward = (
        view.fill(earth.dot(axis, view.sight).astype(np.float32))
        for axis in earth.east_north(view.nodes_m)
    )
    return east * eastward + north * northward


def stratified_normals(
    key: np.uint64, first_index: tuple[int, int], rows: int, oversampling: np.ndarray
) -> np.ndarray:
    """Draw each patch's random speed, in units of its rms. Over the seeds, each is normal.

    The patch in column c and row r has (−1)ʳ·Φ⁻¹(u), where Φ is the normal distribution and

        u = u₀ + ⌊r/2⌋/φ + van_der_Corput(c mod m)    (mod 1).

    u₀ comes from the key, φ is the golden ratio, and m is the column's number of combs.

    Parameters
    ----------
    key
        From ``stream_key``.
    first_index
        The lattice's numbers of the first column and row.
    rows
        The number of rows.
    oversampling : (column,)
        How many times closer in Doppler the columns are than they need be. The number of combs is
        the largest power of two that does not exceed it.

    Returns
    -------
    float32, (column, row)
    """
    combs = 1 << np.clip(np.log2(oversampling), 0, _COMB_BITS).astype(int)
    comb = (first_index[0] + np.arange(len(combs))) % combs
    combs_used, comb_of_column = np.unique(comb, return_inverse=True)
    # Shares of 1 are held as 32-bit integers, which wrap. Van der Corput's is the number reversed.
    reversed_comb = sum((combs_used >> bit & 1) << (31 - bit) for bit in range(_COMB_BITS))
    row = first_index[1] + np.arange(rows)
    share = (row >> 1).astype(np.uint32) * _GOLDEN_STEP + np.uint32(int(key) >> 32)
    share = share + np.asarray(reversed_comb, np.uint32)[:, None]
    normals = _normal_quantiles()[share >> (32 - _QUANTILE_BITS)]
    return (normals * (1 - 2 * (row & 1)).astype(np.float32))[comb_of_column]


@cache
def _normal_quantiles() -> np.ndarray:
    count = 1 << _QUANTILE_BITS
    return ndtri((np.arange(count) + 0.5) / count).astype(np.float32)
