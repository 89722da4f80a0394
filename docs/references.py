"""Write the manual's reference pages from the code, so that each fact is written once.

The sources are the public docstrings, the commands' help and the descriptions of the settings'
fields. ``make docs`` runs this module, and a test fails if a page in the repository is out of date.
"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import scatsim
from pipelines.batches.settings import Batch
from pipelines.cli import app

FOLDER = Path(__file__).with_name("reference")

_NOTICE = "<!-- Written by docs/references.py from the code. Edit the code, and run make docs. -->"
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def pages() -> dict[str, str]:
    """The text of each generated page, by its file's name."""
    contents = {
        "python.md": _python_page(),
        "commands.md": _commands_page(),
        "instrument.md": _settings_page(
            "Instrument keys",
            "These are the keys of an [instrument file](../how-to/instruments.md). Each can also "
            "be changed with `--set KEY=VALUE`, or with `overrides` in Python.",
            scatsim.Instrument,
        ),
        "scene.md": _settings_page(
            "Scene keys",
            "These are the keys of a [scene file](../how-to/scenes.md).",
            scatsim.Scene,
        ),
        "batch.md": _settings_page(
            "Batch keys", "These are the keys of a [batch file](../how-to/cluster.md).", Batch
        ),
    }
    return {name: "\n\n".join([_NOTICE, *parts]) + "\n" for name, parts in contents.items()}


def _python_page() -> Iterator[str]:
    yield "# Python reference"
    yield (
        "These names of `scatsim` are public, and every later release keeps them. `help()` shows "
        "the arguments, units and examples of each, and so does this page in the built manual. "
        "[Working from Python](../how-to/python.md) has recipes."
    )
    members = {name: getattr(scatsim, name) for name in scatsim.__all__}
    rows = [(f"`{name}`", _summary(each)) for name, each in members.items() if callable(each)]
    yield _table(("Name", "What it is or does"), rows)


def _commands_page() -> Iterator[str]:
    yield "# Commands"
    yield "`scatsim COMMAND --help` prints the same text."
    seen: dict[tuple[str, str], str] = {}
    for name, command in typer.main.get_command(app).commands.items():  # type: ignore[attr-defined]
        yield f"## scatsim {name}"
        yield _paragraphs(command.help or "")
        rows, repeated = [], dict[str, list[str]]()
        for parameter in command.params:
            is_option = parameter.param_type_name == "option"
            flag = f"`{', '.join(parameter.opts) if is_option else parameter.name.upper()}`"
            meaning = _paragraphs(parameter.help or "")
            first_use = seen.setdefault((flag, meaning), name)
            if is_option and first_use != name:
                repeated.setdefault(first_use, []).append(flag)
            else:
                rows.append((flag, meaning))
        if rows:
            yield _table(("Argument", "Meaning"), rows)
        for first_use, flags in repeated.items():
            yield f"As in [`{first_use}`](#scatsim-{first_use}): {', '.join(flags)}."


def _settings_page(title: str, introduction: str, model: type[BaseModel]) -> Iterator[str]:
    model.model_rebuild()
    yield f"# {title}"
    yield f"{introduction} A key's name ends in its unit. A blank default means that it is unset."
    yield from _settings_tables(model, "", {})


def _settings_tables(
    model: type[BaseModel], prefix: str, seen: dict[tuple[str, ...], str], heading: str = ""
) -> Iterator[str]:
    """The keys of one TOML table, then its inner tables. ``seen`` says where a row first stood."""
    rows, inner, repeated = [], [], dict[str, list[str]]()
    for key, field in model.model_fields.items():
        tables = [each for each in _leaves(field.annotation) if _is_table(each)]
        if tables and key != "pattern":
            inner += [(key, field, table) for table in tables]
        elif key != "kind" or len(get_args(field.annotation)) != 1:
            row = f"`{key}`", _allowed(field), _default(field), _paragraphs(field.description or "")
            first_use = seen.setdefault(row, heading)
            if first_use and first_use != heading:
                repeated.setdefault(first_use, []).append(row[0])
            else:
                rows.append(row)
    if rows:
        yield _table(("Key", "Allowed", "Default", "Meaning"), rows)
    for first_use, keys in repeated.items():
        yield f"As in {first_use}: {', '.join(keys)}."
    for key, field, table in inner:
        is_array = get_origin(field.annotation) in (tuple, list)
        name = f"`[[{prefix}{key}]]`" if is_array else f"`[{prefix}{key}]`"
        kinds = (
            get_args(table.model_fields["kind"].annotation) if "kind" in table.model_fields else ()
        )
        if len(kinds) == 1:
            name += f' with `kind = "{kinds[0]}"`'
        yield f"## {name}"
        yield _summary(table) if len(kinds) == 1 else field.description or _summary(table)
        yield from _settings_tables(table, f"{prefix}{key}.", seen, name)


def _is_table(annotation: Any) -> bool:
    """Whether a type is an inner table. A batch's scenes and instruments have their own pages."""
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return is_model and not issubclass(annotation, scatsim.Scene | scatsim.Instrument)


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types, choices and constraints of which an annotation is made."""
    if get_origin(annotation) in (None, Literal):
        yield annotation
    else:
        for part in get_args(annotation):
            yield from _leaves(part)


def _allowed(field: FieldInfo) -> str:
    """A field's choices or bounds."""
    leaves = [each for each in _leaves(field.annotation) if each is not NoneType]
    choices = [
        choice for each in leaves if get_origin(each) is Literal for choice in get_args(each)
    ]
    if choices or leaves == [bool]:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in choices or (True, False))
    rules = list(field.metadata)
    for part in get_args(field.annotation):
        if get_origin(part) is Annotated and get_origin(field.annotation) not in (tuple, list):
            rules += [rule for each in get_args(part) for rule in getattr(each, "metadata", ())]
    return ", ".join(
        f"{sign} {getattr(rule, bound):g}"
        for rule in rules
        for bound, sign in _BOUNDS.items()
        if hasattr(rule, bound)
    )


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, "", (), [], {}) else f"`{json.dumps(value, default=str)}`"


def _summary(documented: Any) -> str:
    return _paragraphs((documented.__doc__ or "").strip().partition("\n\n")[0])


def _paragraphs(text: str) -> str:
    """A docstring or a help text as Markdown."""
    text = inspect.cleandoc(text).replace("``", "`").replace("\\[", "[")
    return re.sub(r"(?<!\n)\n(?!\n)", " ", text)


def _table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    cells = ([cell.replace("|", "\\|").replace("\n", " ") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


if __name__ == "__main__":
    for file_name, page in pages().items():
        (FOLDER / file_name).write_text(page, encoding="utf-8")
