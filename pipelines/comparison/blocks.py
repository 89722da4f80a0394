"""MOVED"""

from pipelines.comparison.inputs import BLOCK_SIDE as SIDE  # noqa
from pipelines.comparison.inputs import PixelBlock as Window  # noqa
from pipelines.comparison.inputs import PixelGeometry as Pixels  # noqa
from pipelines.comparison.inputs import pixel_blocks as windows  # noqa
from pipelines.comparison.inputs import pixel_centres_m as centres_m  # noqa
from pipelines.comparison.inputs import read_block as read  # noqa
