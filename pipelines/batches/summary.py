"""A batch's summary.csv, which has one row for each run."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipelines.batches.members import Member
from scatsim.files.writing import replacing

Row = dict[str, Any]

_MAIN_METRICS = ("bias_db", "rmse_db", "kp_predicted", "kp_measured", "coverage")


def summary_row(
    member: Member, status: str, values: dict[str, Any] | None = None, error: str = ""
) -> Row:
    """A run's name, settings and status, followed by its metrics and any error."""
    return {
        "run": member.name,
        **member.columns,
        "status": status,
        **(values or {}),
        "error": error,
    }


def write_summary(rows: Sequence[Row], path: Path) -> None:
    """Write the rows with the settings first, then the main metrics, and the error last."""
    first = list(rows[0])
    settings = first[: first.index("status") + 1]
    names = dict.fromkeys(
        [*settings, *_MAIN_METRICS, "bursts", *(name for row in rows for name in row)]
    )
    header = [*(name for name in names if name != "error"), "error"]
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows([_cell(row.get(name)) for name in header] for row in rows)


def _cell(value: Any) -> Any:
    """Put text on one line, after an apostrophe if a spreadsheet would take it for a formula."""
    if not isinstance(value, str):
        return value
    text = "".join(letter if letter.isprintable() else " " for letter in value).strip()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
