"""MOVED"""

from pipelines.report.page import Plane as Plane  # noqa
from pipelines.report.page import planes as planes  # noqa
