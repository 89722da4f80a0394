"""The examples of the tutorial and of the Python page run as they are written."""

import re
import shlex
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import scatsim
from pipelines.cli import main
from pipelines.run.options import Options

pytest.importorskip("rasterio")

DOCS = Path(__file__).parents[2] / "docs"


def blocks(language, page="tutorial/first-run.md"):
    text = (DOCS / page).read_text(encoding="utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert found
    return found


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks("toml"):  # Each starts with its file's name, in a comment.
        Path(block.split()[1]).write_text(block, encoding="utf-8")


def test_the_commands(monkeypatch):
    for line in "".join(blocks("sh")).replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        assert words[0] == "scatsim"
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as stopped:
            main()
        assert not stopped.value.code, line
        assert "--out" not in words or Path(words[words.index("--out") + 1]).exists()


def test_the_python():
    names = {}
    exec(
        compile("\n".join(blocks("python", "how-to/python.md")), "how-to/python.md", "exec"), names
    )
    assert abs(names["run"].metrics.bias_db) < 0.5
    assert names["rows"][0]["status"] == "ok"


def test_the_python_page_names_every_public_name_and_option():
    text = (DOCS / "how-to/python.md").read_text(encoding="utf-8")
    names = {*scatsim.__all__, *(option.name for option in fields(Options))} - {"__version__"}
    assert not [name for name in names if not re.search(rf"`{name}[`(]", text)]
