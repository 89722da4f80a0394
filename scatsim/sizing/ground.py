"""MOVED"""

from scatsim.sizing.point_target import FootprintFrame as Footprint  # noqa
from scatsim.sizing.point_target import dwell_at as dwell_at
from scatsim.sizing.point_target import cross_track as cross_track
