"""The batch file."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import xarray as xr
from pydantic import Field, create_model, field_validator, model_validator

from pipelines.examples import EXAMPLES
from pipelines.run.options import MOST_WORKERS, RunOptions
from scatsim.files.settings import Settings, check, find_settings, plain, read_toml
from scatsim.geometry.settings import MAX_PIXEL_KM, MIN_PIXEL_KM, grid_name
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.scene.load import load_scene
from scatsim.scene.model import Scene

MAX_RUNS = 100_000

_JOB_KEYS = {"workers_per_job", "memory_gb", "walltime", "queue", "account", "interface"}
_JOB_KEYS |= {"directives", "prologue"}


class Cluster(Settings):
    """Where a batch runs. It never changes the results."""

    kind: Literal["local", "address", "slurm", "pbs"] = "local"
    workers: int | None = Field(None, ge=1, le=MOST_WORKERS)
    address: str | None = None
    workers_per_job: int = Field(1, ge=1, le=1024)
    memory_gb: float = Field(2, ge=0.1, le=1024)
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    directives: tuple[str, ...] = ()
    prologue: tuple[str, ...] = ()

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


# A batch file takes each of a run's options as a key, but lists its seeds.
_SHARED: dict[str, Any] = {
    o.name: (o.type, o.default) for o in fields(RunOptions) if o.name != "seed"
}
_Shared: Any = create_model("_Shared", __base__=Settings, **_SHARED)


class Batch(_Shared):
    """A batch file. Its runs are every combination of its lists."""

    description: str = ""
    scenes: tuple[str | Scene, ...]
    instruments: tuple[str | Instrument, ...] = ("ku",)
    seeds: tuple[Annotated[int, Field(ge=0, lt=2**63, strict=True)], ...] = (0,)
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    set: dict[str, Any] = Field(default_factory=dict)
    grid_km: float | None = Field(None, ge=MIN_PIXEL_KM, le=MAX_PIXEL_KM)
    grid: str | None = None
    cluster: Cluster = Cluster()

    @field_validator("scenes", "instruments", "seeds", mode="before")
    @classmethod
    def _listed(cls, values: Any, info: Any) -> list[Any]:
        """Whatever a verb takes for a scene or an instrument may stand for one here."""
        if info.field_name == "seeds":
            return _distinct(plain(values))
        load = load_scene if info.field_name == "scenes" else load_instrument
        return _distinct(
            [load(each) if _is_object(each) else plain(each) for each in _listed(values)]
        )

    @field_validator("grid")
    @classmethod
    def _known_grid(cls, name: str | None) -> str | None:
        return name and grid_name(name)

    @field_validator("set", "sweep", mode="before")
    @classmethod
    def _fields(cls, table: Any, info: Any) -> dict[str, Any]:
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
        self.options()
        if both := sorted(self.set.keys() & self.sweep.keys()):
            raise ValueError(f"{both[0]} is both set and swept; remove one of the two")
        lists = (self.scenes, self.instruments, self.seeds, *self.sweep.values())
        if (runs := math.prod(map(len, lists))) > MAX_RUNS:
            raise ValueError(
                f"scenes × instruments × seeds × sweep makes {runs:,} runs, over the limit of "
                f"{MAX_RUNS:,}; shorten the lists, or split the batch"
            )
        return self

    def options(self) -> dict[str, Any]:
        """The arguments of ``plan_run`` that all the runs share."""
        checked = RunOptions(**{name: getattr(self, name) for name in _SHARED})
        return {name: getattr(checked, name) for name in _SHARED}


def find_batch(file: str | Path) -> Path:
    """A batch file, or else the example of that name."""
    path = Path(file).expanduser()
    return path if path.is_file() or path.suffix else find_settings(file, EXAMPLES, "batch")


def load_batch(source: Path | Mapping[str, Any], options: Mapping[str, Any]) -> Batch:
    """Read a batch. ``options`` replace its keys, but add to its ``set`` and ``cluster``."""
    table = read_toml(source) if isinstance(source, Path) else {}
    for changes in ({} if isinstance(source, Path) else source, options):
        for key, value in changes.items():
            key = "set" if key == "overrides" else key
            given = table.get(key)
            if key not in ("scenes", "instruments"):
                value = plain(value)
            if key in ("set", "cluster") and isinstance(given, Mapping):
                value = {**dict(_flattened(given)), **dict(_flattened(value or {}))}
            table[key] = value
    return check(Batch, table, source if isinstance(source, Path) else "batch")


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted key that has no quotes."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_object(value: Any) -> bool:
    return isinstance(value, Mapping | Scene | Instrument | xr.DataArray | xr.Dataset)


def _listed(values: Any) -> list[Any]:
    """Several values in any container, or one alone."""
    is_one = isinstance(values, str) or _is_object(values) or not isinstance(values, Iterable)
    return [values] if is_one else list(values)


def _distinct(values: Any) -> list[Any]:
    values = _listed(values)
    if not values:
        raise ValueError("is empty; list at least one value")
    seen = set()
    for value in values:
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"holds {value}; use finite numbers")
        mark = value if isinstance(value, int | float) else json.dumps(plain(value), default=str)
        if mark in seen:
            raise ValueError(f"lists {value!r} twice; remove one")
        seen.add(mark)
    return values
