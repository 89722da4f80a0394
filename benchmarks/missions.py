"""A mission's coverage over ten days, on one core, once the shoreline is loaded."""

from functools import partial

from benchmarks.table import Row
from benchmarks.timing import cpu_seconds
from pipelines.api.missions import coverage


def run() -> list[Row]:
    took = cpu_seconds({"coverage": partial(coverage, "seawinds", days=10)}, rounds=1)
    return [Row("Ten days of `seawinds` on a grid of 1°", took["coverage"], "s", at_most=10)]
