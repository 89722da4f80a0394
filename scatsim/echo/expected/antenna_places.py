"""Where the antenna truly points, and how it spreads about that from seed to seed."""

import math

import numpy as np

from scatsim.acquisition.burst_geometry import burst_geometry, burst_middle_s
from scatsim.acquisition.bursts import Bursts
from scatsim.echo.impairments import pointing
from scatsim.geometry import earth
from scatsim.instrument.antenna import Beam
from scatsim.instrument.error_settings import PointingErrors
from scatsim.instrument.model import Instrument

_AXES = ("roll", "pitch", "yaw")
_STILL_U = 0.1  # A beam that moves less in one pulse changes no power by 0.002 dB.
_MOST_NODES = 15


class AntennaPlaces:
    """For some bursts of one beam.

    ``aspects`` keep the given centres and take the true beams. ``lighting`` are wide enough to
    light all that jitter may. ``offsets`` (burst, n, 4) are a quadrature over jitter and over the
    length of a pulse: probability, time, and the shifts in azimuth and elevation.
    """

    def __init__(
        self, instrument: Instrument, beam: Beam, bursts: Bursts, nominal: np.ndarray
    ) -> None:
        errors = instrument.errors.pointing
        self.pattern, self.sent_s = beam.pattern.table, burst_middle_s(instrument, bursts)

        def rotation_rad(**degrees: float) -> np.ndarray | None:
            steady = PointingErrors(**{f"{axis}_bias_deg": d for axis, d in degrees.items()})
            changed = instrument.errors.model_copy(update={"pointing": steady})
            biased = instrument.model_copy(update={"errors": changed})
            return pointing.mispointing_rad(biased, bursts, self.sent_s, 0)

        bias = rotation_rad(**{axis: getattr(errors, f"{axis}_bias_deg") for axis in _AXES})
        true = burst_geometry(instrument, beam, bursts, self.sent_s, bias)
        self.aspects = nominal.copy()
        self.aspects["axes"], self.aspects["axes_rate"] = true["axes"], true["axes_rate"]
        later_s = nominal["time_s"] - true["time_s"]
        self.aspects["axes"][:, 2:] += true["axes_rate"][:, 2:] * later_s[:, None, None]

        shifts_u = np.zeros((len(bursts), 2, len(_AXES)))
        for index, axis in enumerate(_AXES):
            jitter = rotation_rad(**{axis: getattr(errors, f"{axis}_jitter_deg")})
            if jitter is not None:
                turned = earth.cross(jitter[:, None], true["axes"][:, :2])
                shifts_u[:, :, index] = earth.dot(turned, bursts.boresight[:, None])
        jitter_deg = max(getattr(errors, f"{axis}_jitter_deg") for axis in _AXES)
        most_u = math.radians(jitter_deg) * max(beam.azimuth_scale, beam.elevation_scale)
        self.lighting = true.copy()
        self.lighting["axes"] *= instrument.lobe_u / (instrument.lobe_u + 3 * most_u)
        swept_u = instrument.sweep_rad_s(beam) * instrument.pulse.length_s * beam.azimuth_scale
        self.offsets = _quadrature(shifts_u, most_u, instrument.pulse.length_s, swept_u)


def _quadrature(shifts_u: np.ndarray, most_u: float, pulse_s: float, swept_u: float) -> np.ndarray:
    """``shifts_u`` (burst, 2, axis) are what one standard deviation about each axis does."""
    count = min(_MOST_NODES, math.ceil(2.5 + 6 * most_u)) if most_u else 1
    normal, chance = np.polynomial.hermite_e.hermegauss(count)
    within, share = np.polynomial.legendre.leggauss(1 if swept_u < _STILL_U else 2 + int(swept_u))
    first, second, time = (a.ravel() for a in np.meshgrid(normal, normal, within, indexing="ij"))
    probability = np.einsum("i,j,k->ijk", chance, chance, share).ravel()
    directions, sizes, _ = np.linalg.svd(shifts_u, full_matrices=False)
    angles = (directions * sizes[:, None]) @ np.stack([first, second])
    common = np.stack([probability / probability.sum(), time * pulse_s / 2])
    common = np.broadcast_to(common, angles.shape)
    return np.ascontiguousarray(np.concatenate([common, angles], axis=1).transpose(0, 2, 1))
