"""Digests of what makes a result: its settings, the contents of its input files, and the code.

A batch stores work under a key that is made of these, so that it never takes one run's results
for another's.

A user's own function is known by a *fingerprint* of what it does. A pickle would not do. It holds
only the name of a function that can be imported, and for any other it holds file names and line
numbers, which change from one notebook session to the next.
"""

import copyreg
import dis
import hashlib
import json
import re
import sys
import sysconfig
import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import xarray as xr

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.version import VERSION

_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = [_ROOT / name for name in ("scatsim", "processor", "pipelines", "scenes")]


def digest(value: Any) -> str:
    """The SHA-256 of a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


@cache
def code_digest() -> str:
    """A digest of scatsim itself, which depends only on its source and its data."""
    return digest([VERSION, {name: _contents(_ROOT / name) for name in installed_files()}])


def installed_files() -> list[str]:
    """Every file of scatsim's own: code, tables, presets and scenes."""
    paths = (path for package in _PACKAGES for path in package.rglob("*") if path.is_file())
    names = (path.relative_to(_ROOT).as_posix() for path in paths)
    return [name for name in names if not re.search(r"/__pycache__/|/[.#]|~$", name)]


def is_installed(path: Path) -> bool:
    """Whether a file is one of scatsim's own, such as a built-in scene."""
    return not set(path.resolve().parents).isdisjoint(_PACKAGES)


@dataclass(frozen=True)
class InputFile:
    """A file that a run reads, as it was when the batch started."""

    path: Path
    stamp: tuple[int, int]  # Its size and its time of modification.
    contents: str  # The digest of its bytes.

    @classmethod
    def of(cls, path: Path) -> "InputFile":
        return cls(path, _stamp(path), _contents(path))

    def is_unchanged(self) -> bool:
        return _stamp(self.path) == self.stamp or _contents(self.path) == self.contents


@dataclass(frozen=True)
class Guard:
    """Stops a worker from storing, under the driver's key, what other inputs or code made."""

    code: str
    files: tuple[InputFile, ...]
    # Each of the user's functions, between its option's name and its ``code_fingerprint``.
    functions: tuple[tuple[str, Any, str], ...] = ()

    def __call__(self) -> None:
        if code_digest() != self.code:
            raise InputError(
                "a worker's scatsim differs from the driver's; install the same one everywhere, "
                "and restart the workers"
            )
        for option, function, code in self.functions:
            if code_fingerprint(function) != code:
                raise InputError(
                    f"{option}: a worker has imported another version of this function than the "
                    "driver has; restart the workers"
                )
        for file in self.files:
            if not file.is_unchanged():
                raise InputError(f"{file.path}: changed while the batch ran; run it again")


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError as error:
        raise _unreadable(path, error) from None
    return status.st_size, status.st_mtime_ns


def _contents(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be read ({error.strerror}); the driver and every worker must see it there"
    )


_OWN_PACKAGES = ("scatsim", "processor", "pipelines")
_STATELESS = (type(threading.Lock()), type(threading.RLock()))


def fingerprint(value: Any, option: str) -> str:
    """A digest that is the same in every process, and changes if ``value`` may act differently.

    For a function it covers the code, the defaults, the closure and the global variables that the
    code reads, and the same for every function and class of the user's that those lead to. An
    installed library counts by its name and version. Files that a function opens do not count.

    A value that cannot be looked into, such as an open file, gets a new digest every time, with a
    warning that names the ``option``.
    """
    try:
        return _Hasher().digest(value)
    except (TypeError, RecursionError) as error:
        warnings.warn(
            f"{option}: holds something that cannot be compared with an earlier version "
            f"({error}), so this batch can neither reuse nor resume its runs",
            ScatsimWarning,
            stacklevel=2,
        )
        return uuid.uuid4().hex


def code_fingerprint(function: Any) -> str:
    """A digest of a function's code, and of that of the functions of its module that it calls.

    A worker that imports the function has its own copy of the module, which may be out of date.
    """
    found, waiting = [], [function]
    while waiting:
        each = waiting.pop()
        if isinstance(each, FunctionType) and each not in found:
            found.append(each)
            used = _globals_used(each).values()
            waiting += [v for v in used if getattr(v, "__module__", None) == function.__module__]
    return _Hasher().digest([each.__code__ for each in found])


class _Hasher:
    """Reduces any object to plain parts, and those to a digest."""

    def __init__(self) -> None:
        # Each object is kept, so that no other can take its identity.
        self._known: dict[int, tuple[Any, str]] = {}

    def digest(self, value: Any) -> str:
        if type(value) in (type(None), bool, int, float, complex, str):
            return _sha256(ascii(value).encode())
        if type(value) is bytes:
            return _sha256(b"bytes" + value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "cycle"
            parts = [type(value).__name__, *map(self.digest, self._parts(value))]
            self._known[id(value)] = value, _sha256(" ".join(parts).encode())
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, set | frozenset):  # Their order differs between processes.
            return sorted(map(self.digest, value))
        if type(value) in (np.ndarray, np.memmap):
            contents = value.tolist() if value.dtype.hasobject else _sha256(value.tobytes())
            return [str(value.dtype), value.shape, contents]
        if isinstance(value, xr.DataArray | xr.Dataset):  # They may be read lazily from a file.
            return [value.compute().to_dict(data="array")]
        return _code_parts(value) or _object_parts(value)


def _code_parts(value: Any) -> list[Any] | None:
    """The parts of a function, a class, a module or the like, and None for anything else."""
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        if release := _library_release(value.__module__):
            return [release, value.__qualname__]
        members = {
            name: member
            for name, member in sorted(vars(value).items())
            if callable(member) or not name.startswith(("__", "_abc_"))
        }
        return [value.__name__, value.__bases__, members]
    if isinstance(value, ModuleType):
        if release := _library_release(value.__name__):
            return [release]
        file = Path(getattr(value, "__file__", None) or "")
        return [value.__name__, file.read_bytes() if file.is_file() else None]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, np.vectorize):
        return [value.pyfunc, value.otypes]
    # Numba's functions hold what they have compiled so far, and an identifier of the process.
    is_compiled = type(value).__module__.startswith("numba.") and hasattr(value, "py_func")
    return [value.py_func] if is_compiled else None


def _function_parts(function: FunctionType) -> list[Any]:
    closure = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            closure.append(cell.cell_contents)
    parts = [function.__name__, function.__code__, function.__defaults__, function.__kwdefaults__]
    if release := _library_release(function.__globals__.get("__name__")):
        # It may be a decorator's wrapper, with the user's function and settings in its closure.
        return [*parts, release, closure]
    used = _globals_used(function)
    modules = [each for each in (*used.values(), *closure) if isinstance(each, ModuleType)]
    modules += _modules_imported(function)
    names = {name for code in _nested_code(function.__code__) for name in code.co_names}
    attributes = list(_module_attributes(modules, sorted(names)))
    return [*parts, closure, used, modules, attributes, vars(function)]


def _object_parts(value: Any) -> list[Any]:
    """What pickle would save of an object. It raises TypeError if that is not possible."""
    if isinstance(value, _STATELESS):
        return []
    if isinstance(value, np.ufunc) and value.__name__.endswith("(vectorized)"):
        raise TypeError("a ufunc from numpy.frompyfunc")
    reducer = copyreg.dispatch_table.get(type(value))
    try:
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        if isinstance(value, Mapping):
            return list(value.items())
        raise TypeError(f"a {type(value).__name__}") from error
    if isinstance(reduced, str):  # Known by name alone, as a function with a cache is.
        return [reduced, getattr(value, "__module__", None), getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def _globals_used(function: FunctionType) -> dict[str, Any]:
    names = {
        instruction.argval
        for code in _nested_code(function.__code__)
        for instruction in dis.get_instructions(code)
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }
    return {
        name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())
    }


def _modules_imported(function: FunctionType) -> Iterator[ModuleType]:
    """The modules that a function imports in its own body, if they exist here."""
    for code in _nested_code(function.__code__):
        instructions = [
            each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"
        ]
        for index, instruction in enumerate(instructions):
            if instruction.opname == "IMPORT_NAME":
                # The count of a relative import's dots is loaded two instructions earlier.
                name = "." * instructions[index - 2].argval + instruction.argval
                with suppress(ImportError):
                    yield import_module(resolve_name(name, function.__globals__.get("__package__")))


def _module_attributes(modules: list[ModuleType], names: list[str]) -> Iterator[Any]:
    """The attributes with these names in the user's own modules, and in their submodules."""
    waiting, seen = list(modules), set()
    while waiting:
        module = waiting.pop()
        if module not in seen and not _library_release(module.__name__):
            seen.add(module)
            found = {name: vars(module)[name] for name in names if name in vars(module)}
            waiting += [each for each in found.values() if isinstance(each, ModuleType)]
            yield found


def _library_release(module_name: str | None) -> str | None:
    """The name and version of an installed module, or None for one that the user may edit."""
    package_name = str(module_name).partition(".")[0]
    if package_name in _OWN_PACKAGES or package_name in sys.builtin_module_names:
        return module_name
    file = getattr(sys.modules.get(str(module_name)), "__file__", None)
    if package_name == "__main__" or file is None:
        return None
    path = Path(file)
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    if not is_installed and not path.is_relative_to(sysconfig.get_path("stdlib")):
        return None
    return f"{module_name} {getattr(sys.modules.get(package_name), '__version__', '')}"


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
