"""A benchmark's results, and how they are printed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A measured figure, with its target if it has one."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and not self.value >= self.at_least
        return not too_low and (self.at_most is None or self.value <= self.at_most)

    def __str__(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = f"{target:<8} {'met' if self.met else 'MISSED'}" if target else ""
        return f"  {self.name:<66}{self.value:>10.4g} {self.unit:<9}{verdict}".rstrip()


def markdown(rows: list[Row]) -> str:
    lines = ["| | Measured |", "|---|---|"]
    for row in rows:
        number = f"{row.value:,.0f}" if abs(row.value) >= 100 else f"{row.value:.3g}"
        lines.append(f"| {row.name} | {f'{number} {row.unit}'.strip()} |")
    return "\n".join(lines) + "\n"
