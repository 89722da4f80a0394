"""MOVED"""

from pipelines.report.page import planes as planes
