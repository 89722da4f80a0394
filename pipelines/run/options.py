"""A run's options, declared once for the Python functions, the commands and batch files.

To add one, give it a field here and list it in the keywords of the verbs that take it. The
commands make their flags from these, so this module imports nothing that is slow to load.
"""

import inspect
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, get_args

from scatsim.exceptions import InputError

if TYPE_CHECKING:
    from distributed import Client

F = TypeVar("F", bound=Callable[..., Any])

METHODS = ("fast", "expected", "reference")
MOST_WORKERS = 10_000
_WINDOWS = "hamming, hann, taylor[:DB], kaiser[:BETA] or none"


def _option(default: Any, text: str, metavar: str | None = None) -> Any:
    return field(default=default, metadata={"help": text, "metavar": metavar})


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options that decide a run's results."""

    seed: int = _option(0, "Seeds the fading and the noise.", "N")
    noise: bool = _option(True, "Add thermal noise.")
    method: str = _option(
        "fast",
        "fast; expected, the mean map over all seeds; or reference, the slow direct sum.",
        "NAME",
    )
    grid_km: float | None = _option(None, "Pixel size of the map, instead of the scene's.", "KM")
    grid: str | None = _option(
        None, "local, along-track, ease2-global, ease2-north, ease2-south or EPSG:CODE.", "NAME"
    )
    window: str = _option("none", f"Window across the pulses: {_WINDOWS}.", "NAME")
    range_window: str = _option("none", f"Window in range: {_WINDOWS}.", "NAME")
    range_only: bool = _option(False, "Process without Doppler.")
    winds: bool = _option(False, "Also retrieve the wind, and judge it.")
    background: str | None = _option(
        None, "For winds: a wind file, a scene or none. By default a simulated forecast.", "FILE"
    )
    wind_model: str | None = _option(
        None, "For winds: the model to retrieve with, instead of the scene's.", "NAME"
    )

    def __post_init__(self) -> None:
        from scatsim.numerics.windows import check_window

        checked = {
            "seed": _seed(self.seed),
            "grid_km": None if self.grid_km is None else _number("grid_km", self.grid_km),
            "method": chosen("method", self.method, METHODS),
            "window": check_window(self.window),
            "range_window": check_window(self.range_window, "range_window"),
        }
        if isinstance(self.background, os.PathLike):
            checked["background"] = os.fspath(self.background)
        for name in ("background", "wind_model"):
            if getattr(self, name) is not None and not self.winds:
                raise InputError(f"{name}: is for winds; add --winds (winds=True in Python)")
        switches = (each.name for each in fields(self) if each.type is bool)
        checked |= {name: bool(getattr(self, name)) for name in switches}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def deciding(self) -> dict[str, Any]:
        """Those of ``RunOptions`` alone, by name."""
        return {each.name: getattr(self, each.name) for each in fields(RunOptions)}


@dataclass(frozen=True, kw_only=True)
class Options(RunOptions):
    """All of a run's options."""

    overrides: Mapping[str, Any] | None = field(
        default=None, metadata={"help": "Instrument fields to change, by name."}
    )
    force: bool = _option(
        False, "In a folder, replace files that scatsim did not write; never an input."
    )
    workers: int | None = _option(None, "Cores to use, by default all.", "N")
    scheduler: "str | Client | None" = field(
        default=None,
        metadata={
            "help": "A Dask scheduler's address, or threads or processes.",
            "metavar": "ADDRESS",
        },
    )
    progress: bool = _option(False, "Say what the run will cost, and show how far it has come.")

    def __post_init__(self) -> None:
        super().__post_init__()
        workers = self.workers
        if workers is not None:
            if not isinstance(workers, numbers.Integral) or not 1 <= workers <= MOST_WORKERS:
                raise InputError(f"workers: must be from 1 to {MOST_WORKERS}, not {workers!r}")
            object.__setattr__(self, "workers", int(workers))
        if isinstance(self.scheduler, str):
            object.__setattr__(self, "scheduler", self.scheduler.strip() or None)
        if not isinstance(self.overrides, Mapping | None):
            raise InputError('overrides: needs a mapping, as in {"peak_power_w": 200}')

    @classmethod
    def of(cls, given: Mapping[str, Any], accepted: Any, verb: str) -> "Options":
        """The options of a verb, from its keyword arguments and their ``TypedDict``."""
        for name in given:
            if name not in accepted.__annotations__:
                from scatsim.files.settings import suggestion

                hint = suggestion(name, list(accepted.__annotations__))
                raise TypeError(f"{verb}() got an unexpected keyword argument {name!r}; {hint}")
        return cls(**given)


class ExecutionKeywords(TypedDict, total=False):
    force: bool
    workers: int | None
    scheduler: "str | Client | None"
    progress: bool


class EchoKeywords(TypedDict, total=False):
    overrides: Mapping[str, Any] | None
    seed: int
    noise: bool
    method: str
    grid: str | None


class MapKeywords(TypedDict, total=False):
    window: str
    range_window: str
    range_only: bool


class SynthesizeKeywords(EchoKeywords, ExecutionKeywords, total=False):
    grid_km: float | None


class ProcessKeywords(MapKeywords, ExecutionKeywords, total=False):
    grid_km: float | None


class SimulateKeywords(SynthesizeKeywords, ProcessKeywords, total=False):
    winds: bool
    background: str | None
    wind_model: str | None


def declared(keywords: Any) -> list[Any]:
    """The fields of ``Options`` that a ``TypedDict`` names."""
    return [each for each in fields(Options) if each.name in keywords.__annotations__]


def spelled_out(verb: F) -> F:
    """Show each of a verb's ``**options: Unpack[...]`` to ``help`` and to notebooks."""
    signature = inspect.signature(verb)
    *named, rest = signature.parameters.values()
    options = declared(get_args(rest.annotation)[0])
    kind = inspect.Parameter.KEYWORD_ONLY
    named += [
        inspect.Parameter(o.name, kind, default=o.default, annotation=o.type) for o in options
    ]
    verb.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    lines = [f"``{each.name}``: {each.metadata['help']}" for each in options]
    verb.__doc__ = "\n".join([inspect.getdoc(verb) or "", "", *lines])
    return verb


def chosen(name: str, value: str, choices: tuple[str, ...]) -> str:
    """One of some words, given in any letter case."""
    word = str(value).strip().lower()
    if word not in choices:
        from scatsim.files.settings import suggestion

        raise InputError(f"{name}: {value!r} is unknown; {suggestion(word, list(choices))}")
    return word


def _seed(seed: Any) -> int:
    if (
        isinstance(seed, bool)
        or not isinstance(seed, numbers.Integral)
        or not 0 <= int(seed) < 2**63
    ):
        raise InputError(f"seed: must be a whole number from 0 to 2⁶³ − 1, not {seed!r}")
    return int(seed)


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: needs a number, not {value!r}") from None
