import math
from dataclasses import replace

import pytest

from validation import __main__ as command
from validation import design_values, ghosts, probe
from validation.rows import Row, within
from validation.table import markdown, write_table

GOOD = within("width", "m", 104, 100, percent=5)


@pytest.mark.parametrize("measured", [105.1, 94.9, math.nan, math.inf])
def test_a_miss_is_named_and_exits_1(monkeypatch, capsys, measured):
    missed = replace(GOOD, quantity="height", measured=measured)
    monkeypatch.setattr(design_values, "rows", lambda quick: [GOOD, missed])
    assert command.main(["design-values"]) == 1
    assert capsys.readouterr().out.endswith("1 of 2 rows pass\nMISS: height\n")


def test_rows_that_check_nothing_say_so_and_are_not_counted(monkeypatch, capsys):
    rows = [GOOD, Row.reported("depth", "m", 3), Row.skipped("length", "needs a file")]
    monkeypatch.setattr(design_values, "rows", lambda quick: rows)
    assert command.main(["design-values"]) == 0
    out = capsys.readouterr().out
    assert out.count("| pass") == 1 and "| reported" in out
    assert out.endswith("skipped: length: needs a file\n1 of 1 rows pass\n")
    with pytest.raises(ValueError, match="needs a bound"):
        Row("depth", "m", 3, -math.inf, math.inf, "none")


def test_the_design_values_pass_and_are_written_to_the_page(monkeypatch, tmp_path):
    page = tmp_path / "validation.md"
    page.write_text("before\n<!-- design_values -->\nold\n<!-- /design_values -->\nafter\n")
    monkeypatch.setattr(command, "PAGE", page)
    assert command.main(["design_values", "--write"]) == 0
    text = page.read_text("utf-8")
    assert text.startswith("before\n") and text.endswith("\nafter\n")
    assert "| `ku` slant range (km) |  | 1240.9 |" in text and "old" not in text


def test_a_page_without_markers_is_left_alone(tmp_path):
    page = tmp_path / "validation.md"
    page.write_text("prose\n")
    with pytest.raises(ValueError, match="<!-- ghosts -->"):
        write_table(page, "ghosts", [GOOD])
    assert page.read_text() == "prose\n"


@pytest.mark.parametrize("arguments", [["ghost"], ["--quick", "--write"]])
def test_bad_arguments_exit_2(arguments):
    with pytest.raises(SystemExit) as stopped:
        command.main(arguments)
    assert stopped.value.code == 2


def test_a_small_sample_is_pointed_out():
    assert "small sample" in markdown([replace(GOOD, standard_error=1.5)])
    assert "small sample" not in markdown([replace(GOOD, standard_error=1.4)])


def test_the_page_has_a_passing_table_for_every_topic():
    text = command.PAGE.read_text("utf-8")
    for topic in command.TOPICS:
        table = text.partition(f"<!-- {topic} -->")[2].partition(f"<!-- /{topic} -->")[0]
        assert "| pass |" in table and "MISS" not in table, topic


def test_echoes_that_are_too_strong_miss(monkeypatch):
    echoes = probe.Probe.echoes

    def louder(self, points_m):
        raw = echoes(self, points_m)
        return replace(raw, echo=raw.echo * 10 ** (1.2 / 20))

    monkeypatch.setattr(probe.Probe, "echoes", louder)
    for row in ghosts.rows(quick=True):
        assert row.passed == ("power" not in row.quantity), row.quantity
