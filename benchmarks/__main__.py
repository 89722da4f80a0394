"""Run every benchmark, or those named. A missed target is marked, and is no error.

With --write, the figures replace their tables in docs/reference/performance.md.
"""

import importlib
import re
import sys
from pathlib import Path

from benchmarks.table import Row, markdown

SUITES = (
    "single_core",
    "last_release",
    "start_up",
    "scaling",
    "antennas",
    "statistical",
    "missions",
    "moving_sea",
    "reconstruction",
    "winds",
)
PAGE = Path(__file__).parents[1] / "docs/reference/performance.md"


def main(words: list[str]) -> int:
    names = [word for word in words if word != "--write"]
    if unknown := set(names) - set(SUITES):
        sys.exit(f"unknown benchmark {unknown.pop()}; use one of {', '.join(SUITES)}")
    for name in names or SUITES:
        suite = importlib.import_module(f"benchmarks.{name}")
        print(f"{name}: {str(suite.__doc__).splitlines()[0]}", flush=True)
        rows = list(suite.run())
        for row in rows:
            print(row, flush=True)
        if "--write" in words and rows:
            write(name, rows)
    return 0


def write(name: str, rows: list[Row]) -> None:
    """Replace the table that follows the suite's marker, if the page has one."""
    table = re.compile(rf"(?<=<!-- {name} -->\n\n)(\|.*\n)+")
    PAGE.write_text(table.sub(lambda _: markdown(rows), PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
