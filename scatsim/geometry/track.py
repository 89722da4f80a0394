"""MOVED"""

from scatsim.geometry.grid import TrackGrid as TrackGrid  # noqa
from scatsim.geometry.grid import track_length_m as track_length_m  # noqa
