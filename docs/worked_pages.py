"""Run the examples of a page of the manual, as a reader would type them.

The tests run every page that is listed here. ``make figures`` does too, and keeps the pictures that
a page both draws and shows, so that those are the examples' own.
"""

import re
import shlex
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from pipelines.cli import main

DOCS = Path(__file__).parent
PAGES = (
    "tutorial/first-run.md",
    "tutorial/one-burst.md",
    "tutorial/moving-storm.md",
    "tutorial/eddy.md",
    "tutorial/many-passes.md",
    "tutorial/mission-proposal.md",
    "how-to/instruments.md",
    "how-to/python.md",
    "how-to/own-steps.md",
)


def run_page(page: str) -> dict[str, Any]:
    """Run a page's blocks in order, in the working folder, and return its Python variables.

    A TOML block whose first line is a comment that names a file is saved under that name.
    """
    variables: dict[str, Any] = {"__name__": "page"}
    text = (DOCS / page).read_text(encoding="utf-8")
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(block, page, "exec"), variables)
        elif language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                _run_command(shlex.split(line, comments=True))
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", block)):
            Path(name[1]).write_text(block, encoding="utf-8")
    return variables


def _run_command(words: list[str]) -> None:
    if words[0] != "scatsim":
        raise ValueError(f"a worked page may run only scatsim, and not {words[0]}")
    try:
        with patch.object(sys, "argv", words):
            main()
    except SystemExit as stopped:
        if stopped.code:
            raise RuntimeError(f"{shlex.join(words)} exited with {stopped.code}") from None
    if "--out" in words and not Path(words[words.index("--out") + 1]).exists():
        raise RuntimeError(f"{shlex.join(words)} wrote nothing")


def draw(page: str) -> None:
    """Renew the pictures in the manual that a page's examples save under the same names."""
    shown = re.findall(r"\]\(\.\./images/([^)]+)\)", (DOCS / page).read_text(encoding="utf-8"))
    with TemporaryDirectory() as folder, chdir(folder):
        run_page(page)
        for picture in filter(Path.exists, map(Path, shown)):
            shutil.copyfile(picture, DOCS / "images" / picture)


if __name__ == "__main__":
    for each in sys.argv[1:] or PAGES:
        draw(each)
