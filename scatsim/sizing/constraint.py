"""A design constraint, with its margin and its cure."""

from dataclasses import dataclass, field
from typing import Any, Literal

# What follows from breaking a constraint: runs go on in silence, warn, or are refused.
Severity = Literal["note", "warning", "error"]


@dataclass(frozen=True)
class Limit:
    """A kind of constraint."""

    name: str
    equation: str  # The paper's number, or empty.
    unit: str
    severity: Severity
    cause: str  # What goes wrong when it is broken.
    levers: str = ""  # Settings that may cure it; see scatsim.sizing.limits.

    @property
    def title(self) -> str:
        return f"{self.name} ({self.equation})" if self.equation else self.name

    def at_most(self, limit: float, value: float) -> "Constraint":
        return Constraint(self, float(value), "<=", float(limit), self.cause)

    def at_least(self, limit: float, value: float) -> "Constraint":
        return Constraint(self, float(value), ">=", float(limit), self.cause)


@dataclass(frozen=True)
class Constraint:
    """``value relation limit`` should hold."""

    kind: Limit
    value: float
    relation: Literal["<=", ">="]
    limit: float
    advice: str
    cure: dict[str, Any] = field(default_factory=dict)  # The advice, as overrides.

    @property
    def name(self) -> str:
        return self.kind.name

    @property
    def severity(self) -> Severity:
        return self.kind.severity

    @property
    def margin(self) -> float:
        """It is negative when the constraint is broken."""
        return self.limit - self.value if self.relation == "<=" else self.value - self.limit

    @property
    def ok(self) -> bool:
        return self.margin >= 0

    def __str__(self) -> str:
        bound, unit = "at most" if self.relation == "<=" else "at least", self.kind.unit
        return (
            f"{self.kind.title} is {quantity(self.value, unit)} and should be {bound} "
            f"{quantity(self.limit, unit)}; {self.advice}"
        )

    def as_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "equation": self.kind.equation,
            "value": self.value,
            "relation": self.relation,
            "limit": self.limit,
            "margin": self.margin,
            "unit": self.kind.unit,
            "ok": self.ok,
            "severity": self.severity,
            "advice": "" if self.ok else self.advice,
            "cure": dict(self.cure),
        }


def quantity(value: float, unit: str = "") -> str:
    """A number to four figures, with its unit."""
    number = f"{value:,.0f}" if abs(value) >= 9999.5 else f"{value:.4g}"
    return f"{number} {unit}".rstrip()
