"""Compiled kernels on disk, each under a digest of everything that was compiled into it.

numba's own cache watches only a kernel's file, and so keeps running the old code of a function or
constant from another. Here an entry can never be stale. It is one file, which appears whole, so
checkouts, versions and the nodes of a cluster can share a folder.
"""

import hashlib
import inspect
import os
import pickle
import sys
import time
import uuid
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.extending import _Intrinsic

from scatsim.exceptions import ScatsimWarning

_KEPT_UNUSED_S = 30 * 86_400
_SETTINGS_BESIDE_THE_POINT = {"NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS"}

_listeners: list[Callable[[], None]] = []


@contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call ``notify`` once, if this process starts to compile a kernel within the block."""
    once = cache(notify)
    _listeners.append(once)
    try:
        yield
    finally:
        _listeners.remove(once)


class KernelCache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._name(sig, target_context.codegen())
        for folder in _folders():
            # zlib's checksum makes a damaged entry a miss.
            with suppress(OSError, zlib.error):
                stored = pickle.loads(zlib.decompress((folder / name).read_bytes()))
                with suppress(OSError):
                    os.utime(folder / name)
                return CompileResult._rebuild(target_context, *stored)
        for notify in list(_listeners):
            notify()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses, which hold in this process alone.
            return
        name, data = self._name(sig, cres.codegen), zlib.compress(dumps(cres._reduce()), 1)
        folders = _folders()
        if not any(_store(folder, name, data) for folder in folders):
            _say_uncached(folders)

    def _name(self, signature: Any, codegen: Any) -> str:
        settings = {
            key: value
            for key, value in os.environ.items()
            if key.startswith("NUMBA_") and key not in _SETTINGS_BESIDE_THE_POINT
        }
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        facts = _facts((self._kernel, signature, codegen.magic_tuple(), versions, settings), set())
        digest = hashlib.sha256("\0".join(facts).encode()).hexdigest()
        return f"{self._kernel.py_func.__name__}-{digest[:32]}.kernel"


def _facts(value: Any, seen: set[int]) -> Iterator[str]:
    """All that decides the code for ``value``, and nothing that says where its source lies."""
    if isinstance(value, Dispatcher | FunctionType):
        function: Any = getattr(value, "py_func", value)
        yield f"{function.__module__}.{function.__qualname__}"
        if id(value) not in seen:
            seen.add(id(value))
            yield from _facts(_makings(value), seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} {len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _facts(item, seen)
    elif (parts := _parts(value)) is not None:
        yield from _facts(parts, seen)
    else:
        yield f"{type(value).__name__} {value!r}"


def _parts(value: Any) -> Any:
    """What stands for a value whose ``repr`` says too little, or differs between processes."""
    match value:
        case CodeType():
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        case _Intrinsic():
            return value._defn
        case numba.types.Dispatcher():
            return value.dispatcher
        case numba.types.Type():
            return type(value).__name__, value.key
        case type():
            members = {name: each.value for name, each in getattr(value, "__members__", {}).items()}
            fields = getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
            return value.__module__, value.__qualname__, fields, members
        case ModuleType():
            return value.__name__
        case dict():
            return sorted(value.items(), key=lambda item: str(item[0]))
        case set() | frozenset():
            return sorted(value, key=repr)
    return None


def _makings(value: Any) -> list[Any]:
    """A function's code, options, and every global or enclosed value that it names."""
    function = getattr(value, "py_func", value)
    if _is_library(function.__module__):
        return []
    names = sorted(_names(function.__code__))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    for each in used:  # It grows, for the sake of package.module.name.
        if isinstance(each, ModuleType) and not _is_library(each.__name__):
            found = [vars(each)[name] for name in names if name in vars(each)]
            used += [new for new in found if not any(new is old for old in used)]
    if isinstance(value, Dispatcher):
        how: Any = value.targetoptions, value.locals
    else:  # What numba compiles for a plain function is registered beside it.
        how = inspect.getsource(sys.modules[function.__module__]), {}
    return [function.__code__, function.__defaults__, used, how]


def _is_library(module: str) -> bool:
    """Whether the versions in the digest already speak for a module."""
    top = module.partition(".")[0]
    return top in {"numpy", "numba", "llvmlite"} or top in sys.stdlib_module_names


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _folders() -> tuple[Path, ...]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return (Path(chosen) / "scatsim",)
    beside = Path(__file__).with_name("__pycache__")
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "scatsim", beside
    except RuntimeError:  # A container's user may have no home.
        return (beside,)


def _store(folder: Path, name: str, data: bytes) -> bool:
    partial = folder / f"{uuid.uuid4().hex}.kernel"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        partial.replace(folder / name)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        return False
    _drop_unused(folder)
    return True


@cache
def _drop_unused(folder: Path) -> None:
    for entry in folder.glob("*.kernel"):
        with suppress(OSError):
            if time.time() - entry.stat().st_mtime > _KEPT_UNUSED_S:
                entry.unlink()


@cache
def _say_uncached(folders: tuple[Path, ...]) -> None:
    warnings.warn(
        f"the kernel cache cannot be written in {' or '.join(map(str, folders))}, so kernels run "
        "uncached and every run compiles them again; set NUMBA_CACHE_DIR to a writable folder",
        ScatsimWarning,
        stacklevel=1,
    )
