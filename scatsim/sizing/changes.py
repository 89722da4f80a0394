"""MOVED"""

from scatsim.sizing.constraints import literal as literal
