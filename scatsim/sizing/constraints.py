"""Design constraints, the changes of settings that cure them, and how both are put into words."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from scatsim.instrument.model import BeamSettings, Instrument

# What follows from breaking a constraint: runs go on in silence, warn, or are refused.
Severity = Literal["note", "warning", "error"]


@dataclass(frozen=True)
class Limit:
    """A kind of constraint: what it is called, how much it matters, and what may cure it."""

    name: str
    equation: str  # The paper's number, or empty.
    unit: str
    severity: Severity
    cause: str  # What goes wrong when it is broken.
    levers: str = ""  # The settings that may cure it, in the form that ``limits`` describes.

    @property
    def title(self) -> str:
        return f"{self.name} ({self.equation})" if self.equation else self.name

    def at_most(self, limit: float, value: float) -> "Constraint":
        return Constraint(self, float(value), "<=", float(limit), self.cause)

    def at_least(self, limit: float, value: float) -> "Constraint":
        return Constraint(self, float(value), ">=", float(limit), self.cause)


@dataclass(frozen=True)
class Constraint:
    """A limit applied to one instrument. It is met if ``value relation limit`` holds."""

    kind: Limit
    value: float
    relation: Literal["<=", ">="]
    limit: float
    advice: str  # The cause of a violation and, once it has been searched for, the cure.
    cure: dict[str, Any] = field(default_factory=dict)  # The advice, as overrides.

    @property
    def name(self) -> str:
        return self.kind.name

    @property
    def severity(self) -> Severity:
        return self.kind.severity

    @property
    def margin(self) -> float:
        """The distance to the limit, in its unit. It is negative when the constraint is broken."""
        return self.limit - self.value if self.relation == "<=" else self.value - self.limit

    @property
    def ok(self) -> bool:
        return self.margin >= 0

    def __str__(self) -> str:
        bound = "at most" if self.relation == "<=" else "at least"
        value, limit = told_apart(self.value, self.limit, self.kind.unit)
        return f"{self.kind.title} is {value} and should be {bound} {limit}; {self.advice}"

    def as_dict(self) -> dict[str, Any]:
        """The constraint as ``design`` reports it."""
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


def quantity(value: float, unit: str = "", figures: int = 4) -> str:
    """A number to some significant figures, with its unit. Thousands are grouped."""
    number = f"{value + 0.0:.{figures}g}"
    if 9999.5 <= abs(value) < 1e12:
        decimals = max(0, figures - len(f"{abs(value):.0f}"))
        number = f"{value:,.{decimals}f}"
    return f"{number} {unit}".rstrip()


def told_apart(first: float, second: float, unit: str = "") -> tuple[str, str]:
    """Two numbers with four figures, or as many more as it takes to show that they differ."""
    figures = next(
        (n for n in range(4, 18) if quantity(first, "", n) != quantity(second, "", n)), 4
    )
    return quantity(first, unit, figures), quantity(second, unit, figures)


# Overrides as ``load_instrument`` takes them. A key is a top-level one, or ``beam.N.key``.
Change = dict[str, Any]


def changed(instrument: Instrument, change: Mapping[str, Any]) -> Instrument | None:
    """The instrument with some settings changed, or None if it would not be valid."""
    table, beams = dict(instrument), [dict(beam) for beam in instrument.beam]
    for key, value in change.items():
        if key.startswith("beam."):
            _, number, name = key.split(".")
            beams[int(number) - 1][name] = value
        else:
            table[key] = value
    try:
        return Instrument(**table | {"beam": tuple(BeamSettings(**beam) for beam in beams)})
    except ValueError:
        return None


def rounded(value: float, figures: int, how: Callable[[float], int] = round) -> float:
    """Round to some significant figures, by ``round``, ``math.floor`` or ``math.ceil``."""
    step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - figures)
    return float(f"{how(round(value / step, 6)) * step:.12g}")


def differences(before: Instrument, after: Instrument) -> Change:
    """The overrides that turn one instrument into another with as many listed beams."""
    change = {key: value for key, value in after if key != "beam" and value != getattr(before, key)}
    for number, (old, new) in enumerate(zip(before.beam, after.beam, strict=True), 1):
        change |= {f"beam.{number}.{k}": v for k, v in new if v != getattr(old, k)}
    return change


def as_advice(instrument: Instrument, change: Mapping[str, Any]) -> str:
    """A change in words, or as command-line options if it has several parts."""
    (key, value), *others = change.items()
    if others or key not in Instrument.model_fields:
        return " ".join(f"--set {key}={literal(value)}" for key, value in change.items())
    now = getattr(instrument, key)
    if isinstance(value, bool | str) or now is None:
        return f"set {key} = {literal(value, quoted=True)}"
    return f"{'raise' if value > now else 'lower'} {key} to {literal(value)}"


def literal(value: Any, quoted: bool = False) -> str:
    """A setting's value as a user would type it."""
    if isinstance(value, str):
        return f'"{value}"' if quoted else value
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, default=str)
