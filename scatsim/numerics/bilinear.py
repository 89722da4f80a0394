"""MOVED"""

from scatsim.numerics.compiled import bilinear as bilinear
