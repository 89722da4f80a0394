"""MOVED"""

from scatsim.sizing.point_target import ResponseCut as Cut  # noqa
