"""MOVED"""

from pipelines.comparison.formatting import format_number as shown  # noqa
from pipelines.comparison.formatting import headline as headline  # noqa
from pipelines.comparison.metrics import as_json as as_json  # noqa
from pipelines.comparison.metrics import summary as summary  # noqa
from pipelines.comparison.metrics import table as table  # noqa
