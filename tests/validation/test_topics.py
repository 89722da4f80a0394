"""The small version of each table of `make validate`: fewer rows, at the same tolerances."""

import pytest

from validation.__main__ import TOPICS, measure
from validation.table import is_decisive, markdown


@pytest.mark.parametrize("topic", TOPICS)
def test_quick_rows_pass_on_a_large_enough_sample(topic):
    rows, _ = measure(True, topic)
    assert any(row.passed for row in rows)
    wrong = [row for row in rows if row.missed or not is_decisive(row)]
    assert not wrong, markdown(wrong, padded=True)
