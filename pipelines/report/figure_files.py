"""MOVED"""

from pipelines.report.figures import figure_format as figure_format
from pipelines.report.figures import literal_text as literal  # noqa
from pipelines.report.figures import save_figure as save_figure
