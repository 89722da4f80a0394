"""Redraw the manual's pictures from the code."""

import argparse
import importlib
import pkgutil
from pathlib import Path

from validation import figures


def main() -> None:
    names = [each.name for each in pkgutil.iter_modules(figures.__path__) if each.name[0] != "_"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", help=f"by default all of: {', '.join(names)}")
    parser.add_argument("--out", type=Path, default=figures.IMAGES, help="the folder to write to")
    options = parser.parse_args()
    for name in options.modules or names:
        importlib.import_module(f"validation.figures.{name}").draw(options.out)


if __name__ == "__main__":
    main()
