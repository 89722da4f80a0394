"""Rows as Markdown, for the terminal and for docs/reference/validation-tables.md."""

from collections.abc import Sequence
from pathlib import Path

from scatsim.files.writing import replacing
from validation.rows import Row

# A statistical row is sized so that its tolerance is at least this many standard errors.
LEAST_STANDARD_ERRORS = 3.5

_HEADINGS = ("Quantity", "Paper", "Design", "Measured", "Tolerance", "Verdict")


def is_decisive(row: Row) -> bool:
    """Whether the sample is large enough for the tolerance to mean something."""
    return (row.high - row.low) / 2 >= LEAST_STANDARD_ERRORS * (row.standard_error or 0)


def markdown(rows: Sequence[Row], padded: bool = False) -> str:
    """One table. Padding lines up the columns, for a terminal."""
    lines = [_HEADINGS, *map(_cells, rows)]
    widths = [max(map(len, column)) if padded else 3 for column in zip(*lines, strict=True)]
    lines.insert(1, tuple("-" * width for width in widths))
    return "\n".join(
        "| " + " | ".join(c.ljust(w * padded) for c, w in zip(line, widths, strict=True)) + " |"
        for line in lines
    )


def write_table(path: Path, topic: str, rows: Sequence[Row]) -> None:
    """Replace what stands between a topic's two markers in a page."""
    start, stop = f"<!-- {topic} -->", f"<!-- /{topic} -->"
    before, _, rest = path.read_text("utf-8").partition(start)
    _, found, after = rest.partition(stop)
    if not found:
        raise ValueError(f"{path}: has no place for this table; add {start} and then {stop}")
    with replacing(path) as partial:
        partial.write_text(f"{before}{start}\n\n{markdown(rows)}\n\n{stop}{after}", "utf-8")


def _cells(row: Row) -> tuple[str, ...]:
    def number(value: float) -> str:
        return f"{value:z.{row.digits}f}".replace("-", "−")

    measured = "" if row.kind == "skipped" else number(row.measured)
    if row.standard_error is not None:
        measured += f" ± {number(row.standard_error)}"
    quantity = f"{row.quantity} ({row.unit})" if row.unit else row.quantity
    design = "" if row.design is None else number(row.design)
    cells = quantity, row.paper, design, measured, row.tolerance, _verdict(row)
    return tuple(cell.replace("|", "\\|") for cell in cells)


def _verdict(row: Row) -> str:
    if row.missed:
        return "MISS"
    if row.kind != "check":
        return row.kind
    return "pass" if is_decisive(row) else "pass, small sample"
