"""MOVED"""

from scatsim.rasters.opening import is_zarr as is_zarr  # noqa
from scatsim.rasters.opening import raster_format as raster_format
from scatsim.rasters.opening import file_stamp as file_stamp
