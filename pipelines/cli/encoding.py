"""Output in encodings that lack the field's symbols, such as cp1252 in a pipe on Windows."""

import codecs
import io
import sys
import unicodedata

_SIGNS = {"−": "-", "×": "x", "≤": "<=", "≥": ">=", "≈": "~", "°": " deg", "±": "+/-", "·": "."}
_SIGNS |= {"–": "-", "…": "...", "µ": "u", "‘": "'", "’": "'", "√": "sqrt", "∞": "inf"}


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
