"""Help without markup, and output in encodings that lack the field's symbols, such as cp1252."""

import codecs
import io
import re
import sys
import unicodedata
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

_SIGNS = {"−": "-", "×": "x", "≤": "<=", "≥": ">=", "≈": "~", "°": " deg", "±": "+/-", "·": "."}
_SIGNS |= {"–": "-", "…": "...", "µ": "u", "‘": "'", "’": "'", "√": "sqrt", "∞": "inf"}


class PlainCommand(TyperCommand):
    """Its help names no Python types, and its summary is never cut short."""

    def get_usage(self, ctx: Any) -> str:
        return _plain(super().get_usage(ctx))

    def get_help(self, ctx: Any) -> str:
        return _plain(super().get_help(ctx))

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Under the headings of their panels, which Typer keeps for its marked-up help."""
        sections = defaultdict[str, list[Any]](list)
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                usual = "Arguments" if each.param_type_name == "argument" else "Options"
                sections[getattr(each, "rich_help_panel", None) or usual].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def get_short_help_str(self, limit: int = 45) -> str:
        return super().get_short_help_str(200)


def _plain(text: str) -> str:
    text = re.sub(r"\{([\w.]+)\}", r"\1", text)
    # An option keeps a word for its value, and an argument needs none. Columns stay in place.
    return re.sub(
        r"(--[\w-]+ )?<[a-z\[\]]+>",
        lambda found: (f"{found[1]}VALUE" if found[1] else "").ljust(len(found[0])),
        text,
    )


def spell_out_what_cannot_be_printed() -> None:
    codecs.register_error("spell-out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell-out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def _spelled(letter: str) -> str:
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    unadorned = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _SIGNS.get(letter) or unadorned or letter.encode("ascii", "backslashreplace").decode()
