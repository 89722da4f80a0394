"""MOVED"""

from pipelines.run.plan import unit_size as unit_size
from pipelines.run.tiles import TILE as TILE
from pipelines.run.tiles import is_large as is_large
from pipelines.run.tiles import tiles_under as tiles_under
