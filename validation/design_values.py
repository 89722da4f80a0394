"""The design equations against independently computed reference values."""

from collections.abc import Iterator

from validation.reference_values import compare_reference_values
from validation.rows import Row


def rows(quick: bool) -> Iterator[Row]:
    """No echo is made here: the design column is the reference, and the measured one the code's."""
    for each in compare_reference_values():
        share = each.tolerance / abs(each.reference)
        relative = each.unit != "dB" and round(share, 6) == 0.01
        yield Row(
            f"`{each.instrument}` {each.quantity}",
            each.unit,
            each.computed,
            each.reference - each.tolerance,
            each.reference + each.tolerance,
            "±1%" if relative else f"±{each.tolerance:g} {each.unit}".rstrip(),
            each.paper.replace("-", "−"),
            each.reference,
            digits=1 if abs(each.reference) >= 100 else 2 if abs(each.reference) >= 3 else 4,
        )
