"""The planes of a map and its truth that a report shows. Workers can shrink them in advance."""

from typing import NamedTuple

_SHOWN = (
    ("truth", "sigma0", 0),
    *(("map", "sigma0", look) for look in range(3)),
    *(("map", name, 0) for name in ("kp", "looks", "azimuth_resolution")),
)


class Plane(NamedTuple):
    product: str
    name: str
    channel: int
    look: int


def planes(channels: int) -> list[Plane]:
    return [
        Plane(p, name, channel, look) for channel in range(channels) for p, name, look in _SHOWN
    ]
