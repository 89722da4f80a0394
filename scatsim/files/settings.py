"""Reading TOML settings files, checking them against their models, and wording their faults."""

import codecs
import difflib
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError, model_validator

from scatsim.exceptions import InputError
from scatsim.files.inputs import Origin, note_input

# UTF-32 goes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_BACKSLASHES = "put a path with backslashes in single quotes"
# Lines that look like valid TOML but are not, each with its hint.
_COMMON_MISTAKES = (
    ("[\u00a0\u200b\u202f\ufeff]", "the line has a no-break or invisible space, so retype it"),
    ("[“”„‘’]", "use straight quotes"),
    ("[−–]", "write a minus sign as -"),
    (r'"[^"]*\\', _BACKSLASHES),
    (r"=\s*-?\d+,\d", "write a decimal point, not a comma"),
    (r"=\s*(?i:true|false)\b(?<!true)(?<!false)", "write true and false in lower case"),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "put a digit on both sides of a decimal point"),
    (r"=\s*-?[\d.]+ ?(?![eE][-+\d])[A-Za-z°µ%]", "write the number alone, with a sign if need be"),
    (r"=\s*(?!true|false)[A-Za-z]", "put text in quotes"),
)
# A line whose undecodable characters all lie in its comment.
_READABLE_UNTIL_COMMENT = re.compile(r"""(?:[^"'#\ufffd]|"[^"\ufffd]*"|'[^'\ufffd]*')*#""")


def _choices(annotation: Any) -> list[str]:
    """The words that the ``Literal`` types within a field's annotation allow."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def suggestion(word: str, known: list[str]) -> str:
    """A phrase that offers the known word nearest to a wrong one, or else lists them all."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    return f"did you mean {by_lower[near[0]]!r}?" if near else f"use one of {', '.join(known)}"


class Settings(BaseModel):
    """The base of all settings. It refuses unknown keys and NaN, and reads choices in any case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @model_validator(mode="before")
    @classmethod
    def _normalise(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        normalised = dict(table)
        for key, value in table.items():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggestion(key, list(cls.model_fields))}")
            annotation = cls.model_fields[key].annotation
            if isinstance(value, str):
                spellings = {choice.lower(): choice for choice in _choices(annotation)}
                normalised[key] = spellings.get(value.strip().lower(), value)
            elif isinstance(value, bool) and {int, float} & {annotation, *get_args(annotation)}:
                raise ValueError(f"{key} needs a number, not {str(value).lower()}")
        return normalised


S = TypeVar("S", bound=BaseModel)


def read_text(path: Path) -> str:
    """Read a text file as UTF-8, or in the encoding that its byte-order mark gives.

    Comments may be in any encoding, as when Windows saved a ° or a µ in one.
    """
    try:
        data = note_input(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig"
    )
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(encoding, "replace")
        for number, line in enumerate(text.split("\n"), 1):
            if "\ufffd" in line and not _READABLE_UNTIL_COMMENT.match(line):
                message = f"{path}: line {number} is not UTF-8 text; save the file as UTF-8"
                raise InputError(message) from None
    if "\0" in text:
        raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, or raise an InputError that says what is wrong with it."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_hint(text, error)}") from None


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """A hint to add to the message, if the rejected line holds a common mistake."""
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    return next((f"; {hint}" for mistake, hint in _COMMON_MISTAKES if re.search(mistake, line)), "")


def to_builtins(value: Any) -> Any:
    """Convert a value, with any models, paths and arrays in it, to the types that TOML gives."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {str(key): to_builtins(each) for key, each in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        # By way of its digits, float32's 0.8 stays 0.8, and so inside a field's range.
        value = (array.astype(str).astype(float) if array.dtype.kind == "f" else array).tolist()
    return [to_builtins(each) for each in value] if isinstance(value, list | tuple) else value


def validate_settings(model: type[S], table: Mapping[str, Any], source: object) -> S:
    """Build ``model`` from a table, or raise an InputError that names ``source`` and the field."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        lines = [f"{source}: {_describe(problem)}" for problem in error.errors()]
        raise InputError("\n".join(lines)) from None


def _describe(problem: Mapping[str, Any]) -> str:
    """One of pydantic's errors, reworded for someone who edits a TOML file."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    field = "".join(parts).lstrip(".")
    if problem["type"] == "missing":
        return f"{field}: is missing; add it"
    if problem["type"] == "tuple_type" and isinstance(problem["input"], Mapping):
        return f"{field}: is a list of tables; start each with [[{field}]]"
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
    else:
        message = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}"
    return f"{field}: {message}" if field else message


def find_settings(name_or_path: str | Path, built_in: Path, kind: str) -> Path:
    """The file that a user means by a path, or by the name of a file in the folder ``built_in``."""
    names = sorted(path.stem for path in built_in.glob("*.toml"))
    name = str(name_or_path).strip().lower()
    if name in names:
        return built_in / f"{name}.toml"
    path = Path(name_or_path).expanduser()
    if not path.is_file():
        is_path = (path.suffix or len(path.parts) > 1) and path.stem.lower() not in names
        remedy = "check its path" if is_path else suggestion(name, names)
        raise InputError(f"{name_or_path}: is neither a file nor a built-in {kind}; {remedy}")
    return note_input(path)


def find_file(text: str, folder: Path, label: str) -> str:
    """The full path of a file that a settings file in ``folder`` names. ``label`` starts errors.

    Windows' backslashes and macOS's decomposed accents are understood.
    """
    portable = text.strip().replace("\\", "/")
    for spelling in (text, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))):
        try:
            path = folder / Path(spelling).expanduser()
            if path.is_file():
                return str(note_input(path.resolve()))
        except (OSError, RuntimeError):  # Too long a name, or the home of an unknown user.
            continue
    if re.search(r"[\b\t\n\f\r]", text.strip()):
        raise InputError(f"{label}: no such file as {text!r}; {_BACKSLASHES}")
    raise InputError(
        f"{label}: no such file as {text!r}; paths are relative to {folder.resolve()}, "
        "and their letter case matters"
    )
