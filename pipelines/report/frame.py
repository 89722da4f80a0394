"""MOVED"""

from pipelines.report.page import PARTS as PARTS
