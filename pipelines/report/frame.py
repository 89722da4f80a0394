"""report.html from its sections, which may have been drawn in other processes."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Template

from scatsim.files.writing import replacing
from scatsim.version import VERSION

PARTS = ("maps", "picture", "burst", "figures")  # Each can be drawn alone. The slowest go first.


def write_page(folder: Path, parts: Iterable[Mapping[str, str]]) -> None:
    sections = {name: text for part in parts for name, text in part.items()}
    template = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    with replacing(folder / "report.html") as partial:
        page = template.substitute(sections, version=VERSION)
        partial.write_text(page, encoding="utf-8", errors="replace")
