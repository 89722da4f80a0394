"""Whether a run that scatsim 0.1 finished is the one now asked for.

Its receipt has no digest of the request, so the settings in its map are compared instead.
"""

import json
from pathlib import Path
from typing import Any

from pipelines.batches.keys import digest, is_installed
from pipelines.batches.members import Recipe, changed_options
from scatsim.exceptions import InputError
from scatsim.files.inputs import files_behind
from scatsim.files.netcdf import netcdf_file
from scatsim.files.settings import Settings
from scatsim.scene.model import PATH_KEYS

_CODE = "c4e26e9773ab1cf0f5e4e425b1632a0a7eb1784785204980455bd5579e05f888"
_COAST_MASK = "e6a9154dc612eae57542c7c12f99d2e0a212ce99c41e0b4ca5a496262f007d5a"
_OPTIONS = ("noise", "method", "grid_km", "grid", "window", "range_only")
# Defaults that have changed since, with their values then.
_DEFAULTS = {"sidelobes": 0}


def is_same_request(recipe: Recipe, key: str, folder: Path) -> bool:
    try:
        with netcdf_file(folder / "sigma0.nc") as file:
            stored = json.loads(file.settings)
    except (InputError, AttributeError, ValueError):
        return False
    options = {name: recipe.options[name] for name in _OPTIONS}
    contents = [_COAST_MASK if is_installed(f.path) else f.contents for f in recipe.guard.files]
    made_from = digest(stored["scene"]), stored["instrument"], options, contents, _CODE
    # The user gave no settings for a built-in scene or a bare raster.
    settings_files = files_behind(recipe.scene) - {file.path for file in recipe.guard.files}
    is_given = not all(map(is_installed, settings_files))
    compared = {"instrument": recipe.instrument} | ({"scene": recipe.scene} if is_given else {})
    return (
        key == digest([digest(made_from), recipe.seed])
        and changed_options(recipe.options).keys() <= set(_OPTIONS)
        and all(_agrees(stored[n], now, now.model_dump(mode="json")) for n, now in compared.items())
    )


def _agrees(stored: Any, now: Any, dumped: Any) -> bool:
    """``dumped`` is ``now`` as JSON."""
    if isinstance(now, Settings) and isinstance(stored, dict):
        return all(_field_agrees(stored, now, dumped, name) for name in dumped)
    if isinstance(dumped, list) and isinstance(stored, list) and len(stored) == len(dumped):
        return all(map(_agrees, stored, now, dumped))
    return bool(stored == dumped)


def _field_agrees(stored: dict[str, Any], now: Settings, dumped: Any, name: str) -> bool:
    value, is_stated = getattr(now, name), name in now.model_fields_set
    if name not in stored:
        return value == type(now).model_fields[name].get_default(call_default_factory=True)
    if name in PATH_KEYS:  # The folder may have moved. The key speaks for the contents.
        return (stored[name] is None) == (value is None)
    if name in _DEFAULTS and not is_stated:
        return bool(stored[name] == _DEFAULTS[name])
    return name == "description" or _agrees(stored[name], value, dumped[name])
