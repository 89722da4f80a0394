"""MOVED"""

from scatsim.geometry.projected_grids import resample_grid as resampled  # noqa
