"""MOVED"""

from pipelines.comparison.inputs import Products
from pipelines.report.winds import WindMap as Wind  # noqa
from pipelines.report.winds import colour_legend as key_of  # noqa
from pipelines.report.winds import main_panels


def wind_panels(layout, winds, truth):  # type: ignore
    return main_panels(layout, Products(truth, truth, winds))
