"""MOVED"""

from pipelines.report.figures import LEAST_PIXELS as LEAST_PIXELS
from pipelines.report.figures import line_chart as chart  # noqa
