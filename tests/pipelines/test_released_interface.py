"""Every public name, argument, command, flag and key of scatsim 0.1.0, as it listed them."""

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

RELEASED = json.loads((Path(__file__).with_name("format-1") / "interface.json").read_text())


@pytest.mark.parametrize("package", RELEASED["names"])
def test_names(package):
    module = importlib.import_module(package)
    assert set(RELEASED["names"][package]) <= set(module.__all__)
    assert all(getattr(module, name) for name in module.__all__)


@pytest.mark.parametrize("function", RELEASED["functions"])
def test_arguments_keep_their_names_places_and_defaults(function):
    package, name = function.split(".")
    signature = inspect.signature(getattr(importlib.import_module(package), name))
    released = [each for each in RELEASED["functions"][function] if each[1] != "var_keyword"]
    places = [name for name, kind, *_ in released if kind == "positional_or_keyword"]
    assert list(signature.bind_partial(*places).arguments.items()) == [(p, p) for p in places]
    signature.bind(**{name: None for name, _, *default in released if not default})
    for name, _, *default in released:
        if default:
            assert json.dumps([signature.parameters[name].default]) == json.dumps(default), name


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_flags_take_what_they_took(name):
    """A flag is a switch, or takes a value or values. A mark follows if it is required."""
    found = {}
    for each in typer.main.get_command(app).commands[name].params:
        kind = (
            "switch" if getattr(each, "is_flag", False) else "values" if each.multiple else "value"
        )
        flags = [*each.opts, *each.secondary_opts]
        names = flags if each.param_type_name == "option" else [f"ARGUMENT {each.name}"]
        found |= dict.fromkeys(names, kind + "!" * each.required)
    released = RELEASED["commands"][name]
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


@pytest.mark.parametrize("model", [scatsim.Instrument, scatsim.Scene, Batch])
def test_keys_of_settings_files(model):
    model.model_rebuild()
    found = set(keys(model))
    missing = set(RELEASED["keys"][model.__name__]) - found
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


def test_keys_of_results():
    found = {"design": pipelines.design("ku"), "ptrf": pipelines.ptrf("ku", 400)}
    for name, released in RELEASED["results"].items():
        assert set(released) - set(paths(found[name])) == set()
