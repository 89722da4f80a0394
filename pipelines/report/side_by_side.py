"""MOVED"""

from pipelines.report.pictures import side_by_side_figure as side_by_side_figure
