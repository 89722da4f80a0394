"""The tutorial's examples run as they are written."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from pipelines.cli import main

pytest.importorskip("rasterio")

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    found = re.findall(rf"^```{language}\n(.*?)^```", TUTORIAL, re.MULTILINE | re.DOTALL)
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
    exec(compile("\n".join(blocks("python")), "tutorial.md", "exec"), names)
    assert abs(names["run"].metrics.bias_db) < 0.5
    assert Path("naxos.tif").exists()
