"""One line of the validation table: a quantity, its expected values, and the one measured."""

from dataclasses import dataclass
from math import inf, isfinite, nan
from typing import Literal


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
    kind: Literal["check", "reported", "skipped"] = "check"

    def __post_init__(self) -> None:
        if self.kind == "check" and (self.low, self.high) == (-inf, inf):
            raise ValueError(f"{self.quantity}: a check needs a bound; use Row.reported")

    @classmethod
    def reported(
        cls,
        quantity: str,
        unit: str,
        measured: float,
        *,
        paper: str = "",
        design: float | None = None,
        standard_error: float | None = None,
        digits: int = 2,
    ) -> "Row":
        """A figure that has no bound. It is shown, and is not counted as a pass."""
        shown = paper, design, standard_error, digits
        return cls(quantity, unit, float(measured), -inf, inf, "", *shown, kind="reported")

    @classmethod
    def skipped(cls, quantity: str, reason: str) -> "Row":
        """A check that could not be made on this machine, with the reason."""
        return cls(quantity, "", nan, -inf, inf, reason, kind="skipped")

    @property
    def passed(self) -> bool:
        """Whether this is a check whose measured value lies within its bounds."""
        return self.kind == "check" and not self.missed

    @property
    def missed(self) -> bool:
        """Whether the measured value lies outside its bounds. NaN and infinity always do."""
        is_inside = isfinite(self.measured) and self.low <= self.measured <= self.high
        return self.kind != "skipped" and not is_inside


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
