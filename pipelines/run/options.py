"""The options of a run, declared once for the Python functions, the commands and batch files.

To add an option, give it a field here and put its name in the groups of the functions that take
it. Its keyword, its help, its flag and its key in a batch file all follow from the field. The
commands read this module for ``--help``, so it imports NumPy and SciPy only when it checks values.
"""

import functools
import inspect
import itertools
import numbers
import os
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping, Sized
from dataclasses import fields
from typing import Annotated, Any, Self, TypeVar, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic.dataclasses import dataclass
from pydantic.fields import FieldInfo

from scatsim.exceptions import InputError

F = TypeVar("F", bound=Callable[..., Any])

METHODS = ("fast", "expected", "reference", "statistical")
METHODS_WITHOUT_ECHOES = ("expected", "statistical")
MOST_WORKERS = 10_000
_MOST_VALUES_IN_SETTING = 100_000

# Groups of options, from which each public function's are put together.
ECHO_OPTIONS = ("seed", "noise", "method", "grid", "overrides")
WINDOW_OPTIONS = ("window", "range_window", "range_only")
STEP_OPTIONS = ("on_pulses", "on_cells")
WIND_OPTIONS = ("winds", "background", "wind_model")
OUTPUT_OPTIONS = ("cells", "report")  # These choose what is kept, and change no number.
EXECUTION_OPTIONS = ("force", "workers", "scheduler", "progress")

SYNTHESIZE_OPTIONS = (*ECHO_OPTIONS, "grid_km", *EXECUTION_OPTIONS)
PROCESS_OPTIONS = ("grid_km", *WINDOW_OPTIONS, "velocities", *STEP_OPTIONS, *EXECUTION_OPTIONS)
SWEEP_OPTIONS = (*ECHO_OPTIONS, *PROCESS_OPTIONS, *WIND_OPTIONS, "currents")
ASSESS_OPTIONS = ("seed", "overrides", *WINDOW_OPTIONS, *EXECUTION_OPTIONS)
SIMULATE_OPTIONS = (*SWEEP_OPTIONS, *OUTPUT_OPTIONS)
IMAGE_OPTIONS = ("grid", "grid_km", *EXECUTION_OPTIONS)


def _described(description: str, **flag: str) -> Any:
    """An option's description, and what the command line needs besides.

    ``metavar`` is the word that stands for the flag's value, and ``help`` replaces the description
    in ``--help``. A switch is always a flag, and any other option only if it has a ``metavar``.
    """
    return Field(description=description, json_schema_extra=dict(flag))


def _python_number(value: Any) -> Any:
    """NumPy's scalars as Python's own, which pydantic knows."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _switch(value: Any) -> Any:
    return bool(value) if value is None or isinstance(value, numbers.Real) else value


def _seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise InputError(f"must be a whole number from 0 to 2⁶³ − 1, not {seed!r}")
    return seed


def _method(method: Any) -> str:
    from scatsim.files.settings import suggestion

    if (word := str(method).strip().lower()) not in METHODS:
        raise InputError(f"{method!r} is unknown; {suggestion(word, list(METHODS))}")
    return word


def _window(window: Any, info: ValidationInfo) -> Any:
    from scatsim.numerics.windows import check_window

    return _checked_by(check_window, window, str(info.field_name))


def _wind_model(model: Any) -> Any:
    """A built-in model's name, or else a table, into which a function is turned here."""
    if model is None:
        return None
    from scatsim.backscatter.choice import resolve_wind_model

    return _checked_by(resolve_wind_model, model, "wind_model")


def _checked_by(check: Callable[[Any, str], Any], value: Any, option: str) -> Any:
    """The result of a check whose errors begin with the option's name, which pydantic adds too."""
    try:
        return check(value, option)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{option}: ")) from None


def _step(step: Any) -> Any:
    if step is not None and not callable(step):
        raise InputError(
            f"needs a function from a Dataset to a Dataset, not {step!r}; a function is given "
            "from Python, and a settings file cannot name one"
        )
    return step


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _overrides(overrides: Any) -> Any:
    if not isinstance(overrides, Mapping | None):
        raise InputError('needs a mapping, as in {"peak_power_w": 200}')
    return overrides and expanded(overrides, "")


def _scheduler(scheduler: Any) -> Any:
    return (scheduler.strip() or None) if isinstance(scheduler, str) else scheduler


_NUMBER = BeforeValidator(_python_number)
_Switch = Annotated[bool, BeforeValidator(_switch), _NUMBER]
_Window = Annotated[Any, AfterValidator(_window)]
_Step = Annotated[Any, AfterValidator(_step)]

_WINDOWS = "none, hamming, hann, taylor[:DB], kaiser[:BETA] or another of SciPy's windows"
_CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class RunOptions:
    """The options that decide what a run makes."""

    seed: Annotated[
        int,
        BeforeValidator(_seed),
        _NUMBER,
        _described("Seeds the fading and the noise.", metavar="N"),
    ] = 0
    noise: Annotated[_Switch, _described("Add thermal noise.", help="Leave out thermal noise.")] = (
        True
    )
    method: Annotated[
        str,
        BeforeValidator(_method),
        _described(
            "How echoes are made: fast; or reference, the slow direct sum. Two methods make none: "
            "expected gives the mean map over all seeds, and statistical draws each pixel's error "
            "from the processor's own variances, which is quick enough for days of orbits.",
            metavar="NAME",
        ),
    ] = "fast"
    grid_km: Annotated[
        float | None,
        _NUMBER,
        _described("Pixel size of the map in km, instead of the scene's.", metavar="KM"),
    ] = None
    grid: Annotated[
        str | None,
        _described(
            "Projection of the map, instead of the scene's: local, along-track, ease2-global, "
            "ease2-north, ease2-south or EPSG:CODE.",
            metavar="NAME",
        ),
    ] = None
    window: Annotated[
        _Window,
        _described(
            f"Window across the pulses of a burst: {_WINDOWS}, or a function of the length.",
            metavar="NAME",
            help=f"Window across the pulses of a burst: {_WINDOWS}.",
        ),
    ] = "none"
    range_window: Annotated[
        _Window,
        _described(
            f"Window of the range compression: {_WINDOWS}, or a function of the length.",
            metavar="NAME",
            help=f"Window of the range compression: {_WINDOWS}.",
        ),
    ] = "none"
    range_only: Annotated[
        _Switch, _described("Resolve the footprint in range alone, without Doppler.")
    ] = False
    velocities: Annotated[
        _Switch,
        _described("Also measure each look's radial velocity and coherence, from pulse pairs."),
    ] = False
    on_pulses: Annotated[
        _Step,
        _described(
            "A function that takes a Dataset of range-compressed pulses and returns it edited. "
            "The workers call it on each chunk of bursts. Calibration does not see what it does."
        ),
    ] = None
    on_cells: Annotated[
        _Step,
        _described(
            "A function that takes a Dataset of cells and returns it, with cells edited or "
            "dropped. The workers call it on each chunk of bursts, before the cells are gridded."
        ),
    ] = None
    winds: Annotated[
        _Switch, _described("Also retrieve the wind, and compare it with the scene's.")
    ] = False
    background: Annotated[
        Any,
        AfterValidator(_path_as_text),
        _described(
            "The wind that helps to choose among the ambiguities: a wind file, a scene or none. "
            "By default it is a simulated forecast.",
            metavar="FILE",
        ),
    ] = None
    wind_model: Annotated[
        Any,
        AfterValidator(_wind_model),
        _described(
            "The model with which winds are retrieved, instead of the scene's: a name, a netCDF "
            "file, a DataArray or a function.",
            metavar="NAME",
            help="The model with which winds are retrieved, instead of the scene's: a name or a "
            "netCDF file.",
        ),
    ] = None
    currents: Annotated[
        _Switch,
        _described(
            "Also measure radial velocities, retrieve the surface current, and compare it with "
            "the scene's. If the scene has a wind, that is retrieved too."
        ),
    ] = False
    cells: Annotated[
        _Switch,
        _described("Also keep the single-look cells, in cells.nc. They are large."),
    ] = False
    report: Annotated[
        _Switch,
        _described(
            "Draw the pictures and write report.html, if there is a folder for them.",
            help="Draw no picture and write no report.html.",
        ),
    ] = True

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        for name in ("background", "wind_model"):
            if getattr(self, name) is not None and not (self.winds or self.currents):
                raise InputError(f"{name}: is for winds; add --winds (winds=True in Python)")
        if self.on_pulses is not None and self.method == "expected":
            raise InputError(
                "on_pulses: the method expected makes no echoes, so there are no pulses to edit; "
                "use the method fast"
            )
        for name in ("cells", *STEP_OPTIONS):
            if self.method == "statistical" and getattr(self, name, None) not in (None, False):
                raise InputError(
                    f"{name}: the method statistical goes straight to pixels, with no pulses and "
                    "no cells; use the method fast"
                )
        return self

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Check a user's options, or raise an InputError that names those that are wrong."""
        try:
            return cls(**given)
        except ValidationError as error:
            problems = error.errors()
        for problem in problems:
            # pydantic catches every ValueError, even one from a user's window or wind model.
            cause = problem.get("ctx", {}).get("error")
            if isinstance(cause, Exception) and not isinstance(cause, InputError):
                raise cause
        raise InputError("\n".join(map(_problem_text, problems)))

    def run_options(self) -> dict[str, Any]:
        """The fields of ``RunOptions`` alone, by name."""
        return {field.name: getattr(self, field.name) for field in fields(RunOptions)}


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class Options(RunOptions):
    """All of a run's options, including those that say where and how it runs."""

    overrides: Annotated[
        Any,
        AfterValidator(_overrides),
        _described(
            "A mapping of instrument fields to change. Dots in a key reach into tables, and a key "
            "such as scene.layer.1.speed_m_s changes the scene."
        ),
    ] = None
    force: Annotated[
        _Switch,
        _described("In a folder, replace files that scatsim did not write, but never an input."),
    ] = False
    workers: Annotated[
        Annotated[int, Field(ge=1, le=MOST_WORKERS)] | None,
        _NUMBER,
        _described("The number of cores to use. By default all are used.", metavar="N"),
    ] = None
    scheduler: Annotated[
        Any,
        AfterValidator(_scheduler),
        _described(
            "Where tasks run: threads, processes, or a Dask Client, cluster or address.",
            metavar="ADDRESS",
            help="Where tasks run: threads, processes, or the address of a Dask scheduler.",
        ),
    ] = None
    progress: Annotated[
        _Switch, _described("Say what the run will cost, and show how far it has come.")
    ] = False


def _problem_text(problem: Mapping[str, Any]) -> str:
    if problem["type"] == "value_error":
        text = str(problem["ctx"]["error"])
    else:
        text = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}"
    return ": ".join([*map(str, problem["loc"]), text])


def listed(values: Any, key: str, most: int, advice: str) -> list[Any]:
    """Several values in any container or iterator, or one value alone, as a list.

    More than ``most`` are refused before they are expanded, so even an endless iterator gets an
    answer. The error names the ``key``, and ends with the ``advice``.
    """
    if not _is_several(values):
        return [expanded(values, key)]
    too_many = InputError(f"{key}: has more values than the limit of {most:,}; {advice}")
    try:
        count = len(values) if isinstance(values, Sized) else 0
    except OverflowError:
        raise too_many from None
    if max(count, getattr(values, "size", 0)) > most:
        raise too_many
    if hasattr(values, "__array__"):
        from scatsim.files.settings import to_builtins

        values = to_builtins(values)
    found = list(itertools.islice(values, most + 1))
    if len(found) > most:
        raise too_many
    return [expanded(value, key) for value in found]


def expanded(value: Any, key: str) -> Any:
    """A setting with every ``range`` or iterator in it turned into a list of bounded length."""
    if type(value) is dict:
        return {name: expanded(each, f"{key}.{name}".lstrip(".")) for name, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(expanded(each, key) for each in value)
    # An array stays as it is, and one of several dimensions may be a large table.
    is_long_vector = getattr(value, "ndim", 0) == 1 and len(value) > _MOST_VALUES_IN_SETTING
    if is_long_vector or (_is_several(value) and not hasattr(value, "__array__")):
        return listed(value, key, _MOST_VALUES_IN_SETTING, "no setting takes so many")
    return value


def _is_several(values: Any) -> bool:
    is_one = isinstance(values, str | bytes | Mapping | BaseModel) or callable(values)
    return isinstance(values, Iterable) and not is_one and getattr(values, "ndim", 1) > 0


def option_fields(names: Collection[str]) -> dict[str, FieldInfo]:
    """The named options' types, defaults and descriptions, in the order of their declaration."""
    declared = cast(Any, Options).__pydantic_fields__
    return {field.name: declared[field.name] for field in fields(Options) if field.name in names}


def takes_options(names: Collection[str]) -> Callable[[F], F]:
    """Declare which options a public function takes through its ``**options``.

    Any other keyword is refused as Python would refuse it. The options join the function's
    signature and the Parameters section of its docstring, where ``help`` shows them.
    """
    options = option_fields(names)

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            for name, field in options.items()
        ]
        known = [parameter.name for parameter in (*own, *added)]

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if unknown := [name for name in keywords if name not in known]:
                from scatsim.files.settings import suggestion

                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}; "
                    f"{suggestion(unknown[0], known)}"
                )
            return function(*arguments, **keywords)

        cast(Any, checked).__signature__ = signature.replace(parameters=[*own, *added])
        checked.__doc__ = _with_parameters(inspect.getdoc(function) or "", options)
        return cast(F, checked)

    return decorate


def _with_parameters(docstring: str, options: Mapping[str, FieldInfo]) -> str:
    """Put the options last among a docstring's parameters, which is just before Returns."""
    entries = [
        f"{name} : {'optional' if field.default is None else f'default {field.default!r}'}\n"
        + textwrap.indent(textwrap.fill(field.description or "", 92), "    ")
        for name, field in options.items()
    ]
    parameters, heading, rest = docstring.partition("\n\nReturns\n")
    return "\n".join([parameters, *entries]) + heading + rest
