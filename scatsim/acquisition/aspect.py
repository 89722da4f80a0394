"""How the radar sees its footprint at one instant, in the form that compiled loops take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.timeline import burst_length_s
from scatsim.geometry import earth, scan
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument

# The instant is when the centre's echo arrives. The transmit beam is as it was when that left.
ASPECT = np.dtype(
    [
        ("time_s", "f8"),  # From the burst's tx_time.
        ("centre_m", "f8", 3),  # Midway between where the two beams meet the ground.
        ("delay_s", "f8"),  # The centre's round trip, and its first two derivatives.
        ("delay_rate", "f8"),
        ("delay_curvature", "f8"),
        ("position_m", "f8", 3),
        ("velocity_m_s", "f8", 3),
        ("acceleration_m_s2", "f8", 3),
        ("spin_axis", "f8", 3),
        ("spin_rad_s", "f8"),
        ("carrier_hz", "f8"),
        # Transmit azimuth and elevation, then receive. A unit vector times one gives its u.
        ("axes", "f8", (4, 3)),
        ("axes_rate", "f8", (4, 3)),
    ]
)


def middle_s(instrument: Instrument, bursts: Bursts) -> np.ndarray:
    """From each burst's tx_time to its middle."""
    return burst_length_s(instrument, bursts.pri_s) / 2


def aspects(
    instrument: Instrument,
    beam: Beam,
    bursts: Bursts,
    sent_s: np.ndarray | None = None,
    mispointing_rad: np.ndarray | None = None,
    height_m: np.ndarray | None = None,
) -> np.ndarray:
    """An ``ASPECT`` for each burst of one beam.

    ``sent_s`` counts from tx_time, and is the middle of the burst by default. ``mispointing_rad``
    is an Earth-fixed rotation vector of the antenna. ``height_m`` lifts the centre.
    """
    middle = middle_s(instrument, bursts)
    sent_s = middle if sent_s is None else sent_s
    acceleration = earth.acceleration(bursts.position_m, bursts.velocity_m_s)

    def position(time_s: np.ndarray) -> np.ndarray:
        t = time_s[:, None]
        return bursts.position_m + t * (bursts.velocity_m_s + t / 2 * acceleration)

    spin, sender = instrument.spin_rad_s, position(sent_s)
    axis = -earth.geodetic_up(position(middle))
    transmit = earth.rotate(bursts.boresight, axis, spin * (sent_s - middle))
    if mispointing_rad is not None:
        angle = earth.length(mispointing_rad)
        about = mispointing_rad / np.maximum(angle, 1e-300)[:, None]
        transmit, axis = earth.rotate(transmit, about, angle), earth.rotate(axis, about, angle)
    receive = between = transmit
    if not instrument.receive_steering:
        turned_rad = spin * scan.round_trip_s(sender, transmit)
        receive, between = (earth.rotate(transmit, axis, turned_rad * part) for part in (1, 0.5))
    centre = earth.intersect(sender, between)
    if height_m is not None:
        centre += between * (height_m / earth.dot(between, earth.surface_normal(centre)))[:, None]

    down_m = earth.length(centre - sender)
    delay_s = 2 * down_m / LIGHT_SPEED_M_S
    for _ in range(3):  # Each pass gains a factor of c/v.
        delay_s = (down_m + earth.length(centre - position(sent_s + delay_s))) / LIGHT_SPEED_M_S

    out = np.zeros(len(bursts), ASPECT)
    out["time_s"], out["centre_m"], out["delay_s"] = sent_s + delay_s, centre, delay_s
    out["position_m"] = position(sent_s + delay_s)
    out["velocity_m_s"] = bursts.velocity_m_s + acceleration * out["time_s"][:, None]
    out["acceleration_m_s2"] = acceleration
    out["spin_axis"], out["spin_rad_s"], out["carrier_hz"] = axis, spin, instrument.carrier_hz
    out["delay_rate"], out["delay_curvature"] = _delay_derivatives(out)
    scales = np.array([beam.azimuth_scale, beam.elevation_scale] * 2)[:, None]
    out["axes"] = scales * np.stack(
        [*scan.beam_axes(transmit, axis), *scan.beam_axes(receive, axis)], axis=1
    )
    out["axes_rate"] = spin * earth.cross(axis[:, None], out["axes"])
    return out


def _delay_derivatives(aspect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of τ = 2(c·r + d·v)/(c² − v²), which is exact for the mean velocity v during the flight."""
    c, acceleration, velocity = LIGHT_SPEED_M_S, aspect["acceleration_m_s2"], aspect["velocity_m_s"]
    mean = velocity - acceleration * aspect["delay_s"][:, None] / 2
    offset = aspect["centre_m"] - aspect["position_m"]
    distance, pull = earth.length(offset), earth.dot(offset, acceleration)
    receding = -earth.dot(offset, velocity) / distance
    rate = 2 * (c * receding - earth.dot(velocity, mean) + pull) / (c * c - earth.dot(mean, mean))
    return rate, 2 / c * (earth.dot(velocity, velocity) - receding**2 - pull) / distance


@dataclass(frozen=True)
class Ground:
    """The ellipsoid around some points, in metres along the scan and away from the radar."""

    origin_m: np.ndarray  # (n, 3), as are the three unit vectors
    along: np.ndarray
    outward: np.ndarray
    up: np.ndarray

    @classmethod
    def around(cls, centre_m: np.ndarray, radar_m: np.ndarray) -> "Ground":
        """The ground beneath ``centre_m``, which may have a height."""
        up = earth.geodetic_up(centre_m)
        along = earth.unit(earth.cross(centre_m - radar_m, up))
        origin = earth.intersect(centre_m + 2e4 * up, -up)
        return cls(origin, along, earth.cross(up, along), up)

    def __getitem__(self, index: np.ndarray | slice) -> "Ground":
        return Ground(self.origin_m[index], self.along[index], self.outward[index], self.up[index])

    @cached_property
    def frames(self) -> np.ndarray:
        """(n, 4, 3): the origin and the three unit vectors."""
        return np.stack([self.origin_m, self.along, self.outward, self.up], axis=1)

    @cached_property
    def bends(self) -> np.ndarray:
        """(n, 2): how far the ground falls away per metre squared, along and outwards."""
        return earth.curvature(self.origin_m[:, None], self.frames[:, 1:3]) / 2

    def points(
        self, along_m: np.ndarray, outward_m: np.ndarray, height_m: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Earth-fixed points (n, 3, m) from coordinates (n, m). 150 km out they are 0.3 m high."""
        local = np.empty((len(self.up), 4, np.broadcast(along_m, outward_m).shape[-1]))
        local[:, 0], local[:, 1], local[:, 2] = 1, along_m, outward_m
        local[:, 3] = -self.bends[:, :1] * along_m**2 - self.bends[:, 1:] * outward_m**2
        if np.ndim(height_m) or height_m:
            local[:, 3] += height_m
        return self.frames.transpose(0, 2, 1) @ local

    def columns(self, outward_m: np.ndarray) -> np.ndarray:
        """The same as (n, m, 3), far more cheaply, for lines straight out through the origins."""
        bend = earth.curvature(self.origin_m, self.outward)[:, None] / 2
        terms = np.stack([self.origin_m, self.outward, -bend * self.up], axis=1)
        return np.vander(outward_m, 3, increasing=True) @ terms
