"""MOVED"""

from scatsim.instrument.antenna import AZIMUTH as AZIMUTH
from scatsim.instrument.antenna import ELEVATION as ELEVATION
from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U as TWO_WAY_HALF_POWER_U
from scatsim.instrument.antenna import UNIFORM as UNIFORM
from scatsim.instrument.antenna import Pattern as Pattern
from scatsim.instrument.antenna import dish as dish
