"""A design constraint, with its margin and its mend."""

from dataclasses import dataclass
from typing import Any, Literal

# What follows from breaking a constraint: runs go on in silence, warn, or are refused.
Severity = Literal["note", "warning", "error"]


@dataclass(frozen=True)
class Constraint:
    """``value relation limit`` should hold."""

    name: str
    equation: str  # The paper's number, or empty.
    value: float
    relation: Literal["<=", ">="]
    limit: float
    unit: str
    severity: Severity
    advice: str

    @property
    def margin(self) -> float:
        """In ``unit``. It is negative when the constraint is broken."""
        return self.limit - self.value if self.relation == "<=" else self.value - self.limit

    @property
    def ok(self) -> bool:
        return bool(self.margin >= 0)

    @property
    def title(self) -> str:
        return f"{self.name} ({self.equation})" if self.equation else self.name

    def __str__(self) -> str:
        bound = "at most" if self.relation == "<=" else "at least"
        return (
            f"{self.title} is {quantity(self.value, self.unit)} and should be {bound} "
            f"{quantity(self.limit, self.unit)}; {self.advice}"
        )

    def as_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "equation": self.equation,
            "value": float(self.value),
            "relation": self.relation,
            "limit": float(self.limit),
            "margin": float(self.margin),
            "unit": self.unit,
            "ok": self.ok,
            "severity": self.severity,
            "advice": "" if self.ok else self.advice,
        }


def quantity(value: float, unit: str = "") -> str:
    """A number to four figures, with its unit."""
    number = f"{value:,.0f}" if abs(value) >= 9999.5 else f"{value:.4g}"
    return f"{number} {unit}".rstrip()
