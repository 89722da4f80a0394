"""MOVED"""

from pipelines.report.page import PARTS as PARTS
from pipelines.report.page import write_page as write_page
