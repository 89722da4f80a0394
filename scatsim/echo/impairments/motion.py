"""Surface motion: a current, and the random motion that gives the sea a coherence time."""

import math

import numpy as np

from scatsim.echo.patches import AT_REST
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.instrument.error_settings import MotionErrors
from scatsim.instrument.model import Instrument
from scatsim.scene.surface import Surface


def extra_density(errors: MotionErrors) -> int:
    """How many times more columns of patches a sea with a coherence time needs.

    Random speeds scatter the patches among Doppler cells. More of them keep the fading Rayleigh.
    """
    return 1 if errors.coherence_time_ms is None else 8


def random_speed_m_s(instrument: Instrument) -> float:
    """The rms radial speed s that gives the sea its coherence time T.

    Gaussian speeds decorrelate the echo as exp(−2(2π·s·t/λ)²), so s = λ/(√8·π·T).
    """
    coherence_ms = instrument.errors.motion.coherence_time_ms
    if coherence_ms is None:
        return 0.0
    return instrument.wavelength_m / (math.sqrt(8) * math.pi * coherence_ms * 1e-3)


def speeds_m_s(
    instrument: Instrument, surface: Surface, view: GroundView
) -> tuple[np.ndarray, np.ndarray]:
    """The sea's motion along the line of sight at some ground points. Land is at rest.

    Returns
    -------
    steady, rms : float32, of the view's shape
        The current's speed away from the radar, and the rms of the random speed, in m/s. One that
        the instrument leaves off may be ``AT_REST`` instead.
    """
    errors, rms_m_s = instrument.errors.motion, random_speed_m_s(instrument)
    current = errors.current_east_m_s, errors.current_north_m_s
    if not any(current) and not rms_m_s:
        return AT_REST, AT_REST
    east, north = earth.east_north(view.nodes_m)
    speed = view.fill(earth.dot(current[0] * east + current[1] * north, view.sight))
    sea = surface.is_sea(view)
    return (speed * sea).astype(np.float32), sea * np.float32(rms_m_s) if rms_m_s else AT_REST
