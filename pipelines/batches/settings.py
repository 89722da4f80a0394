"""The settings of a batch, from a TOML file or a mapping: its lists, options and cluster."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import xarray as xr
from pydantic import Field, create_model, field_validator, model_validator

from pipelines.examples import EXAMPLES
from pipelines.run.options import MOST_WORKERS, RunOptions, expanded, listed, option_fields
from scatsim.backscatter.choice import is_model_file
from scatsim.exceptions import InputError
from scatsim.files.settings import (
    Settings,
    find_settings,
    read_toml,
    to_builtins,
    validate_settings,
)
from scatsim.geometry.settings import MAX_PIXEL_KM, MIN_PIXEL_KM, grid_name
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.scene.load import PREFIX, load_scene
from scatsim.scene.model import Scene

MAX_RUNS = 100_000
_ADVICE = "shorten the lists, or split the batch"

_JOB_KEYS = {"workers_per_job", "memory_gb", "walltime", "queue", "account", "interface"}
_JOB_KEYS |= {"directives", "prologue"}


class Cluster(Settings):
    """Where a batch runs. It never changes the results."""

    kind: Literal["local", "address", "slurm", "pbs"] = Field(
        "local",
        description="Processes on this machine, a Dask scheduler that is running, or a job queue.",
    )
    workers: int | None = Field(
        None,
        ge=1,
        le=MOST_WORKERS,
        description="Workers in all, of one core each. By default there is one for each core, or "
        "one on Slurm and PBS, where the number is rounded up to whole jobs.",
    )
    address: str | None = Field(None, description="The Dask scheduler, as in tcp://node1:8786.")
    workers_per_job: int = Field(1, ge=1, le=1024, description="The workers in each queued job.")
    memory_gb: float = Field(2, ge=0.1, le=1024, description="Memory for each worker, in GB.")
    walltime: str = Field(
        "01:00:00",
        description="Each job's time limit, as HH:MM:SS or D-HH:MM:SS. If it is not given, the "
        "site's is used first.",
    )
    queue: str | None = Field(
        None, description="Slurm's partition or PBS's queue. By default it is the site's."
    )
    account: str | None = Field(
        None, description="The account to charge. By default it is the site's."
    )
    interface: str | None = Field(
        None,
        description="The network interface of the scheduler and workers, such as ib0. By default "
        "it is the site's, or else all are used.",
    )
    directives: tuple[str, ...] = Field(
        (), description="More lines for the job script's header, such as --qos=long."
    )
    prologue: tuple[str, ...] = Field(
        (), description="Shell lines to run before the workers, such as module load python."
    )

    @field_validator("directives", "prologue", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("walltime", mode="before")
    @classmethod
    def _duration(cls, value: Any) -> str:
        text = str(value).strip()  # Without quotes, TOML reads 01:00:00 as a time of day.
        if not re.fullmatch(r"(\d+-)?\d+:[0-5]\d:[0-5]\d", text):
            raise ValueError(f'needs hours, minutes and seconds, as in "02:00:00", not {value!r}')
        return text

    @field_validator("queue", "account", "interface")
    @classmethod
    def _one_word(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"[\w.,:@+/-]+", value.strip()):
            raise ValueError(f"{value!r} is not a name; use letters, digits and .,:@+/-_ only")
        return value and value.strip()

    @field_validator("directives")
    @classmethod
    def _one_line_each(cls, lines: tuple[str, ...]) -> tuple[str, ...]:
        if any("\n" in line or "\r" in line for line in lines):
            raise ValueError("holds a line break; list each directive by itself")
        return lines

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "address" and not self.address:
            raise ValueError('address is missing; add it, as in address = "tcp://node1:8786"')
        if "kind" not in self.model_fields_set:
            if self.address:
                raise ValueError('address needs kind = "address"; add it')
            if stray := sorted(_JOB_KEYS & self.model_fields_set):
                raise ValueError(f'{stray[0]} needs kind = "slurm" or "pbs"; add one')
        return self


# A batch takes each of a run's options as a key, but lists its seeds.
_OPTION_KEYS: dict[str, Any] = {
    field.name: (field.type, field.default) for field in fields(RunOptions) if field.name != "seed"
}
_OptionKeys: Any = create_model("_OptionKeys", __base__=Settings, **_OPTION_KEYS)


def _description(option: str) -> str | None:
    return option_fields([option])[option].description


class Batch(_OptionKeys):
    """A batch file. Its runs are every combination of its lists."""

    description: str = Field("", description="A line that says what the batch is for.")
    scenes: tuple[str | Scene, ...] = Field(
        description="Built-in scenes, scene files or rasters, relative to the batch file."
    )
    instruments: tuple[str | Instrument, ...] = Field(
        ("ku",), description="Built-in instruments or files, relative to the batch file."
    )
    seeds: tuple[Annotated[int, Field(ge=0, lt=2**63, strict=True)], ...] = Field(
        (0,), description="The seeds of the fading and the noise."
    )
    sweep: dict[str, list[Any]] = Field(
        default_factory=dict,
        description="Instrument fields, or scene keys such as scene.layer.1.speed_m_s, each with a "
        'list of values. "none" unsets one.',
    )
    set: dict[str, Any] = Field(
        default_factory=dict, description="Instrument fields or scene keys to change in every run."
    )
    grid_km: float | None = Field(
        None, ge=MIN_PIXEL_KM, le=MAX_PIXEL_KM, description=_description("grid_km")
    )
    # It is kept as it was written, which is how finished runs have recorded it.
    wind_model: Any = Field(None, description=_description("wind_model"))
    cluster: Cluster = Field(Cluster(), description="Where the batch runs.")

    @field_validator("scenes", "instruments", mode="before")
    @classmethod
    def _loaded(cls, values: Any, info: Any) -> list[Any]:
        """Whatever ``simulate`` takes for a scene or an instrument may stand for one here."""
        load = load_scene if info.field_name == "scenes" else load_instrument
        return _distinct(
            [load(each) if _is_object(each) else to_builtins(each) for each in _as_list(values)]
        )

    @field_validator("seeds", mode="before")
    @classmethod
    def _distinct_seeds(cls, values: Any) -> list[Any]:
        return _distinct(values)

    @field_validator("grid", check_fields=False)
    @classmethod
    def _known_grid(cls, name: str | None) -> str | None:
        return name and grid_name(name)

    @field_validator("set", "sweep", mode="before")
    @classmethod
    def _dotted_keys(cls, table: Any, info: Any) -> dict[str, Any]:
        if not isinstance(table, Mapping):
            raise ValueError(f"needs a table; put [{info.field_name}] above its fields")
        found: dict[str, Any] = {}
        for key, value in _flattened(table):
            try:
                if key in found:
                    raise ValueError("is given twice; remove one")
                found[key] = _distinct(value) if info.field_name == "sweep" else value
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return found

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if both := sorted(self.set.keys() & self.sweep.keys()):
            raise ValueError(f"{both[0]} is both set and swept; remove one of the two")
        lists = (self.scenes, self.instruments, self.seeds, *self.sweep.values())
        if (runs := math.prod(map(len, lists))) > MAX_RUNS:
            raise ValueError(
                f"scenes × instruments × seeds × sweep makes {runs:,} runs, over the limit of "
                f"{MAX_RUNS:,}; {_ADVICE}"
            )
        return self

    @cached_property
    def run_options(self) -> RunOptions:
        """The options that all the runs share, checked."""
        return RunOptions.of({name: getattr(self, name) for name in _OPTION_KEYS})

    def options(self) -> dict[str, Any]:
        """The same by name, as arguments for ``plan_run``."""
        return {name: getattr(self.run_options, name) for name in _OPTION_KEYS}


def find_batch(file: str | Path) -> Path:
    """A batch file, or else the example of that name."""
    path = Path(file).expanduser()
    return path if path.is_file() or path.suffix else find_settings(file, EXAMPLES, "batch")


def load_batch(source: Path | Mapping[str, Any], options: Mapping[str, Any]) -> Batch:
    """Read a batch. ``options`` replace its keys, but add to its ``set`` and ``cluster``."""
    table, name = (read_toml(source), source) if isinstance(source, Path) else ({}, "batch")
    if isinstance(source, Path) and is_model_file(model := table.get("wind_model")):
        table["wind_model"] = source.parent / Path(str(model)).expanduser()
    for changes in ({} if isinstance(source, Path) else source, options):
        for key, given in changes.items():
            key = "set" if key == "overrides" else key
            with _naming(name):
                value, before = _as_in_a_file(key, given), table.get(key)
            if key in ("set", "cluster") and isinstance(before, Mapping):
                value = {**dict(_flattened(before)), **dict(_flattened(value or {}))}
            table[key] = value
    batch = validate_settings(Batch, table, name)
    with _naming(name):
        batch.options()
    return batch


@contextmanager
def _naming(source: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _as_in_a_file(key: str, value: Any) -> Any:
    """A value from Python, in the types that TOML gives. Too long a list is never expanded."""

    def swept(name: str, values: Any) -> Any:
        if isinstance(values, Mapping):
            return {str(inner): swept(f"{name}.{inner}", each) for inner, each in values.items()}
        return to_builtins(listed(values, name, MAX_RUNS, _ADVICE))

    if key in ("scenes", "instruments"):
        return value if _is_object(value) else listed(value, key, MAX_RUNS, _ADVICE)
    if key == "seeds":
        return to_builtins(listed(value, key, MAX_RUNS, _ADVICE))
    if key == "sweep" and isinstance(value, Mapping):
        return swept(key, value)
    return value if key == "wind_model" or callable(value) else to_builtins(expanded(value, key))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A table's values under dotted keys, which TOML nests unless they are in quotes."""
    for key, value in table.items():
        # An empty table means something in a scene: [coastline] is the whole Earth's.
        if isinstance(value, Mapping) and (value or not f"{prefix}{key}".startswith(PREFIX)):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_object(value: Any) -> bool:
    """Whether a value is one whole scene or instrument, and neither a name nor a list."""
    return isinstance(value, Mapping | Scene | Instrument | xr.DataArray | xr.Dataset)


def _as_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple) else [values]


def _distinct(values: Any) -> list[Any]:
    """One value or several as a list, which must not be empty or hold anything twice."""
    values = _as_list(values)
    if not values:
        raise ValueError("is empty; list at least one value")
    seen = set()
    for value in values:
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"holds {value}; use finite numbers")
        mark = (
            value if isinstance(value, int | float) else json.dumps(to_builtins(value), default=str)
        )
        if mark in seen:
            raise ValueError(f"lists {value!r} twice; remove one")
        seen.add(mark)
    return values
