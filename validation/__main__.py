"""Measure the simulator against the paper and the design equations. Exits 1 on a miss."""

import argparse
import importlib
import multiprocessing
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from pipelines.engine.execution import available_cores
from scatsim.numerics.compiled import one_blas_thread
from validation.rows import Row
from validation.table import markdown, write_table

# Each is a module of this package with a function rows(quick).
TOPICS = (
    "design_values",
    "any_design",
    "expected_map",
    "calibration",
    "variance",
    "kp_across",
    "coastal_leak",
    "point_response",
    "ghosts",
    "antennas",
    "power_budget",
    "continuous",
    "orbit",
    "passes",
    "flown",
    "solved",
    "resolution",
    "paper_claims",
    "error_sources",
    "atmosphere",
    "moving_sea",
    "wind_inversion",
    "winds",
    "wind_flags",
    "statistical",
    "velocities",
    "currents",
    "reconstruction",
    "assessment",
)
PAGE = Path(__file__).parents[1] / "docs/reference/validation-tables.md"


def measure(quick: bool, topic: str) -> tuple[list[Row], float]:
    """A topic's rows, and the seconds that they took."""
    module, start = importlib.import_module(f"validation.{topic}"), time.perf_counter()
    with one_blas_thread():
        return list(module.rows(quick)), time.perf_counter() - start


def _measure_all(topics: Sequence[str], quick: bool) -> Iterator[tuple[list[Row], float]]:
    task, workers = partial(measure, quick), min(len(topics), available_cores())
    if workers == 1:
        yield from map(task, topics)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(task, topics)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"by default all of: {', '.join(TOPICS)}")
    parser.add_argument("--quick", action="store_true", help="fewer rows, the same tolerances")
    parser.add_argument(
        "--write", action="store_true", help="put the tables in docs/reference/validation-tables.md"
    )
    options = parser.parse_args(arguments)
    topics = list(dict.fromkeys(name.replace("-", "_") for name in options.topics)) or TOPICS
    if unknown := [topic for topic in topics if topic not in TOPICS]:
        parser.error(f"{unknown[0]} is not a topic; choose from {', '.join(TOPICS)}")
    if options.quick and options.write:
        parser.error("the page holds the full tables; leave out --quick or --write")

    every: list[Row] = []
    for topic, (rows, seconds) in zip(topics, _measure_all(topics, options.quick), strict=True):
        print(f"## {topic} ({seconds:.0f} s)\n\n{markdown(rows, padded=True)}\n", flush=True)
        if options.write:
            write_table(PAGE, topic, rows)
        every += rows
    missed = [row for row in every if row.missed]
    for row in every:
        if row.kind == "skipped":
            print(f"skipped: {row.quantity}: {row.tolerance}")
    checks = [row for row in every if row.kind == "check"]
    print(f"{sum(row.passed for row in checks)} of {len(checks)} rows pass")
    for row in missed:
        print(f"MISS: {row.quantity}")
    return 1 if missed else 0


if __name__ == "__main__":
    # Workers find the task by its module's name, which must not be __main__.
    from validation.__main__ import main as run

    sys.exit(run())
