"""Changing some keys of a loaded scene, as overrides, sweeps and batches do."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from scatsim.exceptions import InputError
from scatsim.files.inputs import remembering_inputs
from scatsim.files.settings import to_builtins
from scatsim.scene.load import scene_from_table
from scatsim.scene.model import Scene

PREFIX = "scene."  # An override whose key begins so is the scene's. Any other is the instrument's.


def split_overrides(overrides: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The overrides of the scene, which keep their prefix, and those of the instrument."""
    given = dict(overrides or {})
    of_scene = {key: value for key, value in given.items() if str(key).startswith(PREFIX)}
    return of_scene, {key: value for key, value in given.items() if key not in of_scene}


def change_scene(scene: Scene, changes: Mapping[str, Any], folder: Path = Path()) -> Scene:
    """A scene with some of its keys changed, and checked again.

    Parameters
    ----------
    changes
        Keys reach into tables with dots, and count layers and targets from 1, as in
        ``scene.layer.1.speed_m_s``. A table that the scene lacks is added. None unsets a key,
        unless "none" is one of that key's choices.
    folder
        The folder to which any path among the values is relative.
    """
    return _changed(scene, changes, folder) if changes else scene


@remembering_inputs
def _changed(scene: Scene, changes: Mapping[str, Any], folder: Path) -> Scene:
    table = scene.model_dump(exclude_unset=True)
    table |= {name: list(table.get(name, ())) for name in ("layer", "target")}
    for key, value in changes.items():
        *parents, last = parts = key.removeprefix(PREFIX).split(".")
        inner: Any = table
        for part in parents:
            place = _place(inner, part, key)
            if isinstance(inner, dict) and inner.get(place) is None:
                inner[place] = {}
            inner = inner[place]
        place = _place(inner, last, key)
        if value is not None or isinstance(inner, list):
            inner[place] = to_builtins(value)
        elif _offers_none(Scene, [part for part in parts if not part.isdecimal()]):
            inner[place] = "none"
        else:
            inner.pop(place, None)
    return scene_from_table(table, folder, f"{scene.name} with {', '.join(changes)}")


def _place(inner: Any, part: str, key: str) -> Any:
    """The key in a table, or the index in a list, that one part of a dotted key names."""
    if isinstance(inner, dict):
        return part
    if not isinstance(inner, list):
        raise InputError(f"{key}: what comes before {part!r} is one value, and not a table")
    if not (part.isdecimal() and 1 <= int(part) <= len(inner)):
        raise InputError(
            f"{key}: the scene lists {len(inner)} of these, counted from 1, so {part!r} names "
            "none; write a key such as scene.layer.1.speed_m_s"
        )
    return int(part) - 1


def _offers_none(annotation: Any, names: list[str]) -> bool:
    """Whether "none" is a choice of the field to which ``names`` lead from a settings' type."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        field = annotation.model_fields.get(names[0]) if names else None
        return field is not None and _offers_none(field.annotation, names[1:])
    if get_origin(annotation) is Literal:
        return not names and "none" in get_args(annotation)
    return any(_offers_none(each, names) for each in get_args(annotation))
