"""Every public name, argument, command, flag and key of each release, as it listed them."""

import importlib
import inspect
import json
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
import typer
from pydantic import BaseModel

import pipelines
import scatsim
from pipelines.batches.settings import Batch
from pipelines.cli import app

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("release-*/interface.json"))
}


def each_release(part):
    """Run a test for each entry in one part of each release's interface."""
    return pytest.mark.parametrize(
        ("name", "released"),
        [
            pytest.param(name, released, id=f"{release}-{name}")
            for release, interface in RELEASES.items()
            for name, released in interface[part].items()
        ],
    )


def test_both_releases_are_listed():
    assert list(RELEASES) == ["release-0.1", "release-0.2"]


@each_release("names")
def test_names(name, released):
    module = importlib.import_module(name)
    assert set(released) <= set(module.__all__)
    assert all(getattr(module, name) for name in module.__all__)


@each_release("functions")
def test_arguments_keep_their_names_places_and_defaults(name, released):
    package, name = name.split(".")
    signature = inspect.signature(getattr(importlib.import_module(package), name))
    released = [each for each in released if each[1] != "var_keyword"]
    places = [name for name, kind, *_ in released if kind == "positional_or_keyword"]
    assert list(signature.bind_partial(*places).arguments.items()) == [(p, p) for p in places]
    signature.bind(**{name: None for name, _, *default in released if not default})
    for name, _, *default in released:
        if default:
            assert json.dumps([signature.parameters[name].default]) == json.dumps(default), name


@each_release("commands")
def test_flags_take_what_they_took(name, released):
    """A flag is a switch, or takes a value or values. A mark follows if it is required."""
    found = {}
    for each in typer.main.get_command(app).commands[name].params:
        kind = (
            "switch" if getattr(each, "is_flag", False) else "values" if each.multiple else "value"
        )
        flags = [*each.opts, *each.secondary_opts]
        names = flags if each.param_type_name == "option" else [f"ARGUMENT {each.name}"]
        found |= dict.fromkeys(names, kind + "!" * each.required)
    assert {flag: found.get(flag) for flag in released} == released
    assert not [flag for flag in found.keys() - released.keys() if "!" in found[flag]]


def keys(annotation, prefix=""):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield prefix + name
            yield from keys(field.annotation, f"{prefix}{name}.")
    elif get_origin(annotation) is Literal:
        yield from (f"{prefix[:-1]}={choice}" for choice in get_args(annotation))
    else:
        for part in get_args(annotation):
            yield from keys(part, prefix)


@each_release("keys")
def test_keys_of_settings_files(name, released):
    model = Batch if name == "Batch" else getattr(scatsim, name)
    model.model_rebuild()
    found = set(keys(model))
    missing = set(released) - found
    # Choices that the model now takes as text are checked elsewhere, so try them.
    for name, choice in (key.split("=") for key in missing if "=" in key and model is Batch):
        assert Batch(scenes="coast", **{name: choice}).options()[name] == choice
        missing = missing - {f"{name}={choice}"}
    assert not missing


def paths(value, prefix=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from paths(inner, f"{prefix}{key}.")
    elif isinstance(value, list):
        for inner in value:
            yield from paths(inner, prefix)


RESULTS = {
    "design": lambda: pipelines.design("ku"),
    "solve": lambda: pipelines.design("ku", solve=True),
    "ptrf": lambda: pipelines.ptrf("ku", 400),
}


@each_release("results")
def test_keys_of_results(name, released):
    assert set(released) - set(paths(RESULTS[name]())) == set()
