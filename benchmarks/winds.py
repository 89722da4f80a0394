"""The wind retrieval on one core, from views in memory to chosen winds."""

from functools import partial

import numpy as np

from benchmarks.table import Row
from benchmarks.timing import cpu_seconds
from pipelines.api.winds import retrieve_winds
from validation.wind_inversion import views_of

_SIDE = 256


def run() -> list[Row]:
    row, column = np.indices((_SIDE, _SIDE)) / _SIDE
    views = views_of(3 + 17 * row, 720 * column, 250 + 400 * column, seed=0)
    retrieve = partial(retrieve_winds, views, workers=1)
    took = cpu_seconds({"sea": partial(retrieve, coastline=False), "coast": retrieve}, rounds=3)
    return [
        Row(
            "Four-view cells, inverted, chosen and flagged", _SIDE**2 / took["sea"], "a second", 2e4
        ),
        Row("The same, with the Earth's coastline", _SIDE**2 / took["coast"], "a second", 2e4),
    ]
