"""One line of the validation table: a quantity, its expected values, and the one measured."""

from dataclasses import dataclass
from math import isfinite


@dataclass(frozen=True)
class Row:
    """A measured quantity and the interval in which it must lie.

    `paper` is text, because the paper gives ranges and round figures. `design` is what the design
    equations or another model predict. `tolerance` says in words how `low` and `high` came about.
    """

    quantity: str
    unit: str
    measured: float
    low: float
    high: float
    tolerance: str
    paper: str = ""
    design: float | None = None
    standard_error: float | None = None
    digits: int = 2

    @property
    def passed(self) -> bool:
        """Whether the measured value lies within the bounds. NaN and infinity never do."""
        return isfinite(self.measured) and self.low <= self.measured <= self.high


def within(
    quantity: str,
    unit: str,
    measured: float,
    design: float,
    *,
    percent: float | None = None,
    absolute: float | None = None,
    paper: str = "",
    standard_error: float | None = None,
    digits: int = 2,
) -> Row:
    """A row that must agree with `design` to either a percentage of it or an absolute amount."""
    if percent is not None and absolute is None:
        margin, tolerance = abs(design) * percent / 100, f"±{percent:g}%"
    elif absolute is not None and percent is None:
        margin, tolerance = absolute, f"±{absolute:g} {unit}".rstrip().replace(" °", "°")
    else:
        raise TypeError("give one of percent and absolute")
    low, high = design - margin, design + margin
    return Row(
        quantity,
        unit,
        float(measured),
        low,
        high,
        tolerance,
        paper,
        float(design),
        standard_error,
        digits,
    )
