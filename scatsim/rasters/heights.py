"""MOVED"""

from scatsim.rasters.ancillary import HIGHEST_GROUND_M as HIGHEST_GROUND_M
from scatsim.rasters.ancillary import open_heights as open_heights
