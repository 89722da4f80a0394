"""MOVED"""

from pipelines.api.simulation import side_by_side as side_by_side
