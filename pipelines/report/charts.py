"""MOVED"""

from pipelines.report.figures import LEAST_PIXELS as LEAST_PIXELS  # noqa
from pipelines.report.figures import line_chart as chart  # noqa
