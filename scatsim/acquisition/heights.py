"""MOVED"""

from scatsim.acquisition.bursts import HEIGHT_GRID_SHAPE as SHAPE  # noqa
from scatsim.acquisition.bursts import height_grid_steps_m as steps_m  # noqa
from scatsim.acquisition.bursts import interpolate_heights as interpolate  # noqa
