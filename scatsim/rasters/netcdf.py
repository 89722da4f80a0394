"""MOVED"""

from scatsim.rasters.readers import unplaced_band as unplaced_band
