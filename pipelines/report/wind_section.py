"""MOVED"""

from pipelines.comparison.inputs import Products
from pipelines.report.winds import section


def wind_section(layout, winds, metrics, panels):  # type: ignore
    return section(layout, Products(winds, winds, winds), metrics, panels)
