"""MOVED"""

from pipelines.report.page import Plane as Plane
from pipelines.report.page import planes as planes
