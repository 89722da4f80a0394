"""Surface motion: a current, and the random motion that gives the sea a coherence time."""

import math

import numpy as np

from scatsim.echo.patches import AT_REST
from scatsim.geometry import earth
from scatsim.instrument.error_settings import MotionErrors
from scatsim.instrument.model import Instrument
from scatsim.numerics.draws import gaussians
from scatsim.scene.surface import Surface
from scatsim.scene.view import View


def extra_density(errors: MotionErrors) -> int:
    """Random speeds scatter patches across Doppler cells; more patches keep the fading Rayleigh."""
    return 1 if errors.coherence_time_ms is None else 8


def speeds_m_s(
    instrument: Instrument,
    surface: Surface,
    view: View,
    draws: tuple[np.uint64, int, int] | None,
) -> np.ndarray:
    """Each point's speed away from the radar. ``draws`` keys a lattice's; targets stay coherent."""
    errors = instrument.errors.motion
    current = errors.current_east_m_s, errors.current_north_m_s
    if not any(current) and errors.coherence_time_ms is None:
        return AT_REST
    east, north = earth.east_north(view.nodes_m)
    speed = view.fill(earth.dot(current[0] * east + current[1] * north, view.sight))
    if errors.coherence_time_ms is not None and draws is not None:
        # Gaussian speeds of rms s decorrelate the echo as exp(−2(2π·s·t/λ)²).
        rms = instrument.wavelength_m / (math.sqrt(8) * math.pi * errors.coherence_time_ms * 1e-3)
        lines, points = view.shape
        speed += rms * math.sqrt(2) * gaussians(*draws, points, lines)[0]
    return (speed * surface.is_sea(view)).astype(np.float32)
