"""MOVED"""

from scatsim.rasters.ancillary import RainRates as RainRates
