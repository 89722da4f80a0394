"""How the radar sees its footprint during a burst, and local coordinates on the ground there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.timeline import burst_length_s
from scatsim.geometry import earth, scan
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument

# One record describes the instant at which the echo of the footprint's centre arrives. The
# transmit beam is as it was when that pulse left. Compiled kernels take these records as they are.
BURST_GEOMETRY = np.dtype(
    [
        ("time_s", "f8"),  # The instant, from the burst's tx_time.
        ("centre_m", "f8", 3),  # Midway between where the two beams meet the ground.
        ("delay_s", "f8"),  # The centre's round trip τ.
        ("delay_rate", "f8"),  # dτ/dt. The centre's Doppler is −carrier_hz times this.
        ("delay_curvature", "f8"),  # d²τ/dt², in 1/s.
        ("position_m", "f8", 3),  # The spacecraft's Earth-fixed state at the instant.
        ("velocity_m_s", "f8", 3),
        ("acceleration_m_s2", "f8", 3),
        ("spin_axis", "f8", 3),
        ("spin_rad_s", "f8"),
        ("carrier_hz", "f8"),
        # The transmit beam's azimuth and elevation axes, then the receive beam's. Each is scaled so
        # that its scalar product with a unit line of sight is the antenna pattern's argument u.
        ("axes", "f8", (4, 3)),
        ("axes_rate", "f8", (4, 3)),  # Their change per second, as the antenna spins.
    ]
)


def burst_middle_s(instrument: Instrument, bursts: Bursts) -> np.ndarray:
    """The time from each burst's tx_time to its middle."""
    return burst_length_s(instrument, bursts.pri_s) / 2


def burst_geometry(
    instrument: Instrument,
    beam: Beam,
    bursts: Bursts,
    sent_s: np.ndarray | None = None,
    mispointing_rad: np.ndarray | None = None,
    height_m: np.ndarray | None = None,
) -> np.ndarray:
    """The footprint's centre, its round trip and the antenna's axes, for bursts of one beam.

    The spacecraft moves while the pulse is in flight, so the round trip τ solves
    c·τ = |centre − r(t)| + |centre − r(t + τ)|, where t is the time of transmission. Without
    receive steering, the receive beam has spun on by then, and the centre lies between the two.

    Parameters
    ----------
    instrument, beam, bursts
        The radar, one of its beams, and the headers of some of that beam's bursts.
    sent_s : (burst,), optional
        The time of transmission, from tx_time. The default is the middle of the burst.
    mispointing_rad : (burst, 3), optional
        An Earth-fixed rotation vector that turns the antenna from its reported attitude.
    height_m : (burst,), optional
        The height of the centre above the ellipsoid.

    Returns
    -------
    BURST_GEOMETRY, (burst,)
    """
    middle = burst_middle_s(instrument, bursts)
    sent_s = middle if sent_s is None else sent_s
    acceleration = earth.acceleration(bursts.position_m, bursts.velocity_m_s)

    def position(time_s: np.ndarray) -> np.ndarray:
        t = time_s[:, None]
        return bursts.position_m + t * (bursts.velocity_m_s + t / 2 * acceleration)

    spin, transmitter_m = instrument.spin_rad_s, position(sent_s)
    axis = -earth.geodetic_up(position(middle))
    transmit = earth.rotate(bursts.boresight, axis, spin * (sent_s - middle))
    if mispointing_rad is not None:
        angle = earth.length(mispointing_rad)
        error_axis = mispointing_rad / np.maximum(angle, 1e-300)[:, None]
        transmit, axis = (
            earth.rotate(transmit, error_axis, angle),
            earth.rotate(axis, error_axis, angle),
        )
    receive = midway = transmit
    if not instrument.receive_steering:
        lag_rad = spin * scan.round_trip_s(transmitter_m, transmit)
        receive, midway = (earth.rotate(transmit, axis, lag_rad * part) for part in (1, 0.5))
    centre = earth.intersect(transmitter_m, midway)
    if height_m is not None:
        centre += midway * (height_m / earth.dot(midway, earth.surface_normal(centre)))[:, None]

    outbound_m = earth.length(centre - transmitter_m)
    delay_s = 2 * outbound_m / LIGHT_SPEED_M_S
    for _ in range(3):  # Each pass gains a factor of c/v.
        delay_s = (outbound_m + earth.length(centre - position(sent_s + delay_s))) / LIGHT_SPEED_M_S

    geometry = np.zeros(len(bursts), BURST_GEOMETRY)
    geometry["time_s"], geometry["centre_m"], geometry["delay_s"] = (
        sent_s + delay_s,
        centre,
        delay_s,
    )
    geometry["position_m"] = position(sent_s + delay_s)
    geometry["velocity_m_s"] = bursts.velocity_m_s + acceleration * geometry["time_s"][:, None]
    geometry["acceleration_m_s2"] = acceleration
    geometry["spin_axis"], geometry["spin_rad_s"], geometry["carrier_hz"] = (
        axis,
        spin,
        instrument.carrier_hz,
    )
    geometry["delay_rate"], geometry["delay_curvature"] = _delay_derivatives(geometry)
    scales = np.array([beam.azimuth_scale, beam.elevation_scale] * 2)[:, None]
    geometry["axes"] = scales * np.stack(
        [*scan.beam_axes(transmit, axis), *scan.beam_axes(receive, axis)], axis=1
    )
    geometry["axes_rate"] = spin * earth.cross(axis[:, None], geometry["axes"])
    return geometry


def _delay_derivatives(geometry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first two time derivatives of the centre's round trip.

    The round trip is τ = 2(c·|d| + d·v)/(c² − v²), where d runs from the receiver to the centre,
    and v is the spacecraft's mean velocity while the pulse is in flight.
    """
    c, acceleration, velocity = (
        LIGHT_SPEED_M_S,
        geometry["acceleration_m_s2"],
        geometry["velocity_m_s"],
    )
    mean_velocity = velocity - acceleration * geometry["delay_s"][:, None] / 2
    offset = geometry["centre_m"] - geometry["position_m"]
    distance, acceleration_term = earth.length(offset), earth.dot(offset, acceleration)
    range_rate = -earth.dot(offset, velocity) / distance
    rate = (
        2
        * (c * range_rate - earth.dot(velocity, mean_velocity) + acceleration_term)
        / (c * c - earth.dot(mean_velocity, mean_velocity))
    )
    return rate, 2 / c * (
        earth.dot(velocity, velocity) - range_rate**2 - acceleration_term
    ) / distance


@dataclass(frozen=True)
class GroundFrame:
    """Local coordinates on the ellipsoid about some points: along the scan, outwards, and up."""

    origin_m: np.ndarray  # (n, 3), as are the three unit vectors
    along: np.ndarray
    outward: np.ndarray
    up: np.ndarray

    @classmethod
    def around(cls, centre_m: np.ndarray, radar_m: np.ndarray) -> "GroundFrame":
        """Frames on the ellipsoid beneath points (n, 3). Outwards is away from the radar."""
        up = earth.geodetic_up(centre_m)
        along = earth.unit(earth.cross(centre_m - radar_m, up))
        origin = earth.intersect(centre_m + 2e4 * up, -up)
        return cls(origin, along, earth.cross(up, along), up)

    def __getitem__(self, index: np.ndarray | slice) -> "GroundFrame":
        return GroundFrame(
            self.origin_m[index], self.along[index], self.outward[index], self.up[index]
        )

    @cached_property
    def frames(self) -> np.ndarray:
        """The origin and the three unit vectors of each frame, as (n, 4, 3)."""
        return np.stack([self.origin_m, self.along, self.outward, self.up], axis=1)

    @cached_property
    def bends(self) -> np.ndarray:
        """Half the curvature (n, 2), along and outwards. The ground falls away by this times s²."""
        return earth.curvature(self.origin_m[:, None], self.frames[:, 1:3]) / 2

    def points(
        self, along_m: np.ndarray, outward_m: np.ndarray, height_m: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Earth-fixed points (n, 3, m) from local coordinates (n, m) and heights.

        The ellipsoid is taken as a paraboloid, which leaves a point 150 km out 0.3 m too high.
        """
        local = np.empty((len(self.up), 4, np.broadcast(along_m, outward_m).shape[-1]))
        local[:, 0], local[:, 1], local[:, 2] = 1, along_m, outward_m
        local[:, 3] = -self.bends[:, :1] * along_m**2 - self.bends[:, 1:] * outward_m**2
        if np.ndim(height_m) or height_m:
            local[:, 3] += height_m
        return self.frames.transpose(0, 2, 1) @ local

    def columns(self, outward_m: np.ndarray) -> np.ndarray:
        """Earth-fixed points (n, m, 3) at distances (m,) straight outwards from each origin."""
        drop = earth.curvature(self.origin_m, self.outward)[:, None] / 2
        terms = np.stack([self.origin_m, self.outward, -drop * self.up], axis=1)
        return np.vander(outward_m, 3, increasing=True) @ terms
