"""MOVED"""

from scatsim.acquisition.burst_geometry import GroundFrame as Ground  # noqa
from scatsim.acquisition.burst_geometry import burst_geometry as aspects  # noqa
from scatsim.acquisition.burst_geometry import BURST_GEOMETRY as ASPECT  # noqa
from scatsim.acquisition.burst_geometry import burst_middle_s as middle_s  # noqa
