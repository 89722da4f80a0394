"""The calls that runs made before they used the flows of ``evaluation``."""

from typing import Any

from pipelines.api.evaluation import evaluate, write_metrics
from pipelines.comparison.inputs import Products
from pipelines.report import page


def judge(run: Any, retrieved: Any, truth: Any, tallies: Any = None, winds: Any = None) -> Any:
    return evaluate(run, Products(retrieved, truth, winds))


def write_reports(run: Any, retrieved: Any, truth: Any, metrics: Any, out: Any, winds: Any) -> None:
    write_metrics(metrics, out)
    page.write_report(out, run, retrieved, truth, metrics, winds)
