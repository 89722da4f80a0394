"""MOVED"""

from pipelines.comparison.formatting import format_number as shown  # noqa
from pipelines.comparison.formatting import headline as headline
from pipelines.comparison.metrics import as_json as as_json
from pipelines.comparison.metrics import summary as summary
from pipelines.comparison.metrics import table as table
