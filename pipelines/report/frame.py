"""MOVED"""

from pipelines.report.page import PARTS as PARTS  # noqa
from pipelines.report.page import write_page as write_page  # noqa
