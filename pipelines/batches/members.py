"""The runs of a batch, which are its *members*, each with its name, its settings and its key."""

import itertools
import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.batches.keys import (
    Guard,
    InputFile,
    code_digest,
    code_fingerprint,
    digest,
    fingerprint,
    is_installed,
)
from pipelines.batches.settings import Batch
from pipelines.run.options import OUTPUT_OPTIONS, RunOptions
from pipelines.run.plan import Run, makes_winds, plan_run
from pipelines.run.winds.ancillary import given_background
from scatsim.backscatter.choice import UserWindModel
from scatsim.exceptions import InputError
from scatsim.files.inputs import source_files
from scatsim.instrument.load import built_in_instruments, load_instrument
from scatsim.instrument.model import Instrument
from scatsim.scene.load import PREFIX, built_in_scenes, change_scene, load_scene, split_overrides
from scatsim.scene.model import Scene, input_files

_LONGEST_NAME = 120
_PATH_FIELD = re.compile(r"errors\.terrain\.path|(beam\.\d+\.)?pattern")


@dataclass(frozen=True)
class Recipe:
    """A run's loaded settings, and the digests by which its results are recognised."""

    scene: Scene
    instrument: Instrument
    seed: int
    options: dict[str, Any]
    guard: Guard
    key: str  # A digest of all that decides the results, including scatsim's code.
    request: str  # A digest of what the user gave, which is the same in every version of scatsim.
    inputs: frozenset[Path]  # The files that it reads.

    def plan(self) -> Run:
        return plan_run(self.scene, self.instrument, seed=self.seed, **self.options)


@dataclass(frozen=True)
class Member:
    """One run of a batch. It has a recipe, or else the reason why it has none."""

    name: str
    columns: dict[str, Any]  # Its scene, instrument, seed and swept fields, for the summary.
    sources: tuple[str, str]  # Labels that tell apart scenes and instruments of one name.
    recipe: Recipe | None = None
    error: str = ""


def members(batch: Batch, folder: Path) -> list[Member]:
    """Every run, with the seeds innermost. Paths are relative to ``folder``."""
    scenes = [_source(entry, folder, built_in_scenes()) for entry in batch.scenes]
    instruments = [_source(entry, folder, built_in_instruments()) for entry in batch.instruments]
    loader = _Loader(batch, folder)
    found = [
        member
        for scene, instrument in itertools.product(_labelled(scenes), _labelled(instruments))
        for values in itertools.product(*batch.sweep.values())
        for member in loader.seeds(scene, instrument, dict(zip(batch.sweep, values, strict=True)))
    ]
    uses = Counter(member.name for member in found)
    return [
        replace(member, name=f"{member.name}-{number}") if uses[member.name] > 1 else member
        for number, member in enumerate(found, 1)
    ]


class _Loader:
    """Reads each scene and each input file once, however many runs share it."""

    def __init__(self, batch: Batch, folder: Path) -> None:
        self._batch, self._folder = batch, folder
        self._scene = cache(_load_scene)
        self._file = cache(InputFile.of)
        self._background_files = cache(_background_files)
        options = batch.options()
        self._functions = tuple(
            (name, value, code_fingerprint(value))
            for name, value in options.items()
            if callable(value)
        )
        # What stands in the digests for each option that is a function or a table.
        self._stand_ins = {name: fingerprint(value, name) for name, value, _ in self._functions}
        model, self._model_files = options["wind_model"], set[Path]()
        if isinstance(model, UserWindModel):
            self._stand_ins["wind_model"] = repr(model)
            self._model_files = source_files(model.path)
        elif model is not None:
            self._stand_ins["wind_model"] = batch.wind_model

    def seeds(
        self, scene: tuple[Any, str], instrument: tuple[Any, str], swept: dict[str, Any]
    ) -> Iterator[Member]:
        """The runs of one scene and instrument, each a source and a label, at one sweep point."""
        columns = {"scene": scene[1], "instrument": instrument[1], "seed": 0, **swept}
        recipe, error = None, ""
        try:
            recipe = self._recipe(scene[0], instrument[0], swept)
            columns |= {"scene": recipe.scene.name, "instrument": recipe.instrument.name}
            columns |= {
                key: _as_instrument_has_it(recipe.instrument, key, v) for key, v in swept.items()
            }
        except InputError as problem:
            error = str(problem)
        point = [f"{_slug(key)}={_value_slug(value)}" for key, value in swept.items()]
        for seed in self._batch.seeds:
            name = "_".join([scene[1], instrument[1], *point, f"seed{seed}"])
            if len(name) > _LONGEST_NAME:
                name = f"{name[: _LONGEST_NAME - 13]}-{digest(name)[:12]}"
            seeded = recipe and replace(
                recipe,
                seed=seed,
                key=digest([recipe.key, seed]),
                request=digest([recipe.request, seed]),
            )
            yield Member(name, columns | {"seed": seed}, (scene[1], instrument[1]), seeded, error)

    def _recipe(
        self, scene_source: str | Scene, source: str | Instrument, swept: dict[str, Any]
    ) -> Recipe:
        loaded = self._scene(scene_source)
        if isinstance(loaded, str):
            raise InputError(loaded)
        scene, scene_digest, scene_files = loaded
        overrides, options = self._batch.set | swept, self._batch.options()
        of_scene, of_instrument = split_overrides(
            {key: self._override_value(key, value) for key, value in overrides.items()}
        )
        if of_scene:
            scene, scene_digest, scene_files = _described(
                change_scene(scene, of_scene, self._folder)
            )
        instrument = load_instrument(source, of_instrument)
        options["winds"] = makes_winds(self._batch.run_options, scene)
        changed, background_files = changed_options(options | self._stand_ins), []
        if (background := options["background"]) is not None:
            options["background"] = _located(background, self._folder, ["none", *built_in_scenes()])
            background_files = self._background_files(options["background"])

        terrain = instrument.errors.terrain.path  # A pattern's samples are in the instrument.
        read_later = [*input_files(scene), *([Path(terrain)] if terrain else []), *background_files]
        guard = Guard(code_digest(), tuple(map(self._file, read_later)), self._functions)
        settings = scene_digest, instrument.model_dump(mode="json"), changed, options["background"]
        key = digest([settings, [file.contents for file in guard.files], guard.code])

        sources = [
            self._portable_name(Path(each)) if isinstance(each, str) else _identity(each)
            for each in (scene_source, source)
        ]
        inputs = scene_files | source_files(instrument, background_files) | self._model_files
        own = {
            self._portable_name(p): self._file(p).contents for p in inputs if not is_installed(p)
        }
        request = digest([sources, own, overrides, changed])
        return Recipe(scene, instrument, 0, options, guard, key, request, frozenset(inputs))

    def _override_value(self, key: str, value: Any) -> Any:
        """An override's value, with a path located and with "none" for the null that TOML lacks."""
        if _is_none(value):
            return None
        is_path = isinstance(value, str) and _PATH_FIELD.fullmatch(key)
        return _located(value, self._folder, []) if is_path else value

    def _portable_name(self, path: Path) -> str:
        """A built-in name as it is, and a path as it stays when the batch's files all move."""
        if path.is_absolute() and path.drive == self._folder.drive:
            return os.path.relpath(path.resolve(), self._folder.resolve())
        return str(path)


def changed_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options that are not at their defaults, among those that can change a number."""
    defaults = RunOptions().run_options()
    return {
        name: value
        for name, value in options.items()
        if name not in OUTPUT_OPTIONS and value != defaults[name]
    }


def _load_scene(source: str | Scene) -> tuple[Scene, str, set[Path]] | str:
    """A scene, its digest and its files, or what is wrong with it."""
    try:
        return _described(load_scene(source))
    except InputError as error:
        return str(error)


def _described(scene: Scene) -> tuple[Scene, str, set[Path]]:
    return scene, digest(scene.model_dump(mode="json")), source_files(scene)


def _background_files(source: str) -> list[Path]:
    background = given_background(source)
    return sorted(source_files(background.scene)) if background else []


def _is_none(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "none"


def _source(entry: str | Scene | Instrument, folder: Path, built_in: list[str]) -> Any:
    return _located(entry, folder, built_in) if isinstance(entry, str) else entry


def _identity(source: str | Scene | Instrument) -> Any:
    """A name, or the settings that differ from their defaults."""
    return (
        source if isinstance(source, str) else source.model_dump(mode="json", exclude_defaults=True)
    )


def _located(entry: str, folder: Path, built_in: list[str]) -> str:
    """A built-in name, or a path as Windows and macOS would also have meant it."""
    if entry.strip().lower() in built_in:
        return entry.strip().lower()
    plain = entry.strip().replace("\\", "/")
    for spelling in (entry, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD"))):
        try:
            if (path := folder / Path(spelling).expanduser()).is_file():
                return str(path)
        except (OSError, RuntimeError):  # Too long a name, or the home of an unknown user.
            return plain[:_LONGEST_NAME].lstrip("~")
    # A bare word that is no file was meant as a built-in name, and gets that suggestion.
    return str(folder / plain) if "." in plain or Path(plain).exists() else plain


def _labelled(sources: list[Any]) -> list[tuple[Any, str]]:
    """Each source with a label for folders. Those that would be alike get a digest."""
    names = (Path(each).stem if isinstance(each, str) else each.name for each in sources)
    labels = [_slug(name)[:40] or "unnamed" for name in names]
    uses = Counter(labels)
    return [
        (source, label if uses[label] == 1 else f"{label}-{digest(_identity(source))[:6]}")
        for source, label in zip(sources, labels, strict=True)
    ]


def _slug(text: str) -> str:
    """Lower-case ASCII that no shell, spreadsheet or file system treats specially."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return re.sub(r"[^a-z0-9_.]+", "-", plain).strip("-.")


def _value_slug(value: Any) -> str:
    if isinstance(value, int | float):
        return str(value).lower().removesuffix(".0").replace("+", "")
    if isinstance(value, str | date):
        return _slug(str(value))[-40:]
    return digest(value)[:8]


def _as_instrument_has_it(instrument: Instrument, key: str, value: Any) -> Any:
    """A swept value as the instrument spells it, so that "vv" and "60" become "VV" and 60."""
    if isinstance(value, int | float) or _PATH_FIELD.fullmatch(key):
        return value
    if key.startswith(PREFIX) and isinstance(value, str | date):
        return str(value)
    if not isinstance(value, str):
        return json.dumps(value, default=str)
    inner: Any = instrument
    for part in key.split("."):
        inner = inner[int(part) - 1] if isinstance(inner, tuple) else getattr(inner, part)
    return "none" if inner is None else inner
