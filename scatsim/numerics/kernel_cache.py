"""Compiled kernels on disk, and every use that scatsim makes of numba's private interfaces.

numba's own cache watches only a kernel's file, and so keeps running the old code of a function or
constant from another file. Here each entry is named by a digest of everything that was compiled
into it, so it can never be stale. An entry is one file, which appears whole, so checkouts,
versions and the nodes of a cluster can share a folder.

Each private interface is looked for before it is used. Where one has changed, numba's public
interface takes its place, and only time is lost.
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
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

from scatsim.exceptions import ScatsimWarning

_REVISION = 2  # Raise this when the way of compiling or storing changes.
_KEPT_UNUSED_S = 30 * 86_400
_IRRELEVANT_VARIABLES = {"NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS"}


def _private(module: str, name: str, *attributes: str) -> Any:
    """An object in ``numba.core``, or None unless it is there and has all the attributes."""
    try:
        found = getattr(import_module(f"numba.core.{module}"), name)
    except (ImportError, AttributeError):
        return None
    return found if all(hasattr(found, each) for each in attributes) else None


def private_options() -> dict[str, bool]:
    """Options that leave out reference counting and an unused wrapper, if numba still has them."""
    options = {"_nrt": False, "no_cfunc_wrapper": True}
    return {
        key: value for key, value in options.items() if _private("cpu", "CPUTargetOptions", key)
    }


@cache
def part_options() -> dict[str, Any]:
    """Options with which a part is optimised only within its callers, if numba allows that.

    numba would optimise the part and make machine code of it, and then do both again in every
    caller. That takes time, and fixes how a loop is unrolled before its constants are known.
    """
    library: Any = _private("codegen", "JITCodeLibrary", "_optimize_final_module")
    compiler: Any = _private("compiler", "Compiler", "compile_extra")
    if library is None or compiler is None:
        return {}

    class UnoptimisedLibrary(library):
        _shared_module: Any

        def _optimize_final_module(self, *arguments: Any, **options: Any) -> Any:
            with suppress(AttributeError):
                module = self._final_module
                if self._shared_module is None:  # This is what callers will link.
                    for function in module.functions:
                        if not function.is_declaration and function.linkage.name == "external":
                            function.linkage = "linkonce_odr"
                    self._shared_module = module.clone()
            # This begins by dropping whatever nothing calls, which is now everything.
            return super()._optimize_final_module(*arguments, **options)

    class PartCompiler(compiler):
        def compile_extra(self, func: Any) -> Any:
            with suppress(AttributeError, TypeError):
                codegen = self.state.targetctx.codegen()
                self.state.library = UnoptimisedLibrary(codegen, func.__qualname__)
            return super().compile_extra(func)

    return {"pipeline_class": PartCompiler}


def cached_kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return ``numba.njit(**options)(function)``, with its machine code kept on disk."""
    kernel: Any = numba.njit(**options)(function)
    if not is_jitted(kernel):  # NUMBA_DISABLE_JIT is set.
        return kernel
    result_type = _private("compiler", "CompileResult", "_reduce", "_rebuild")
    dumps = _private("serialize", "dumps")
    if result_type and dumps and hasattr(getattr(kernel, "_cache", None), "load_overload"):
        vars(kernel)["_cache"] = _KernelCache(kernel, result_type, dumps)
        return kernel
    # numba's own cache files an entry under the function's name. With the sources' stamp in that
    # name, an edit to any file is noticed.
    function.__qualname__ += f"_{_source_stamp(function.__module__.partition('.')[0])}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # It has no writable folder.
        return kernel


@cache
def _source_stamp(package: str) -> str:
    """A digest of the times and sizes of the source files of scatsim and of a package."""
    folders = {Path(inspect.getfile(sys.modules[name])).parent for name in (package, "scatsim")}
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    stamps = [(path.stat().st_mtime_ns, path.stat().st_size) for path in files]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]


class _KernelCache:
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, kernel: Any, result_type: Any, dumps: Callable[[Any], bytes]) -> None:
        self._kernel, self._result_type, self._dumps = kernel, result_type, dumps
        self._null_cache = kernel._cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._null_cache, name)

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        """The stored kernel, or None if it is absent, damaged or of no use to this numba."""
        for folder in _cache_folders():
            with suppress(Exception):  # Whatever the cause, compiling again mends it.
                context.refresh()
                entry = folder / self._entry_name(signature, context.codegen())
                stored = pickle.loads(zlib.decompress(entry.read_bytes()))  # zlib has a checksum.
                with suppress(OSError):
                    os.utime(entry)
                return self._result_type._rebuild(context, *stored)
        return None

    def save_overload(self, signature: Any, result: Any, *_: Any, **__: Any) -> None:
        try:
            if result.library.has_dynamic_globals:  # These addresses hold in this process alone.
                return
            name = self._entry_name(signature, result.codegen)
            data = zlib.compress(self._dumps(result._reduce()), 1)
        except (AttributeError, TypeError):
            _warn_uncached(f"does not work with numba {numba.__version__}", "upgrade scatsim")
            return
        folders = _cache_folders()
        if not any(_store(folder, name, data) for folder in folders):
            _warn_uncached(
                f"cannot be written in {' or '.join(map(str, folders))}",
                "set NUMBA_CACHE_DIR to a writable folder",
            )

    def _entry_name(self, signature: Any, codegen: Any) -> str:
        variables = {
            key: value
            for key, value in os.environ.items()
            if key.startswith("NUMBA_") and key not in _IRRELEVANT_VARIABLES
        }
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        inputs = _REVISION, self._kernel, signature, codegen.magic_tuple(), versions, variables
        digest = hashlib.sha256("\0".join(_fingerprint(inputs, set())).encode()).hexdigest()
        return f"{self._kernel.py_func.__name__}-{digest[:32]}.kernel"


def _fingerprint(value: Any, seen: set[int]) -> Iterator[str]:
    """Yield all that decides the machine code for ``value``, but not where its source lies."""
    if is_jitted(value) or isinstance(value, FunctionType):
        function: Any = getattr(value, "py_func", value)
        yield f"{function.__module__}.{function.__qualname__}"
        if id(value) not in seen:
            seen.add(id(value))
            yield from _fingerprint(_dependencies(value), seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} {len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _fingerprint(item, seen)
    elif (parts := _stable_form(value)) is not None:
        yield from _fingerprint(parts, seen)
    else:
        yield f"{type(value).__name__} {value!r}"


def _stable_form(value: Any) -> Any:
    """What stands for a value whose ``repr`` says too little, or differs between processes."""
    match value:
        case CodeType():
            arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
            return value.co_code, value.co_consts, value.co_names, arguments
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
    return getattr(value, "__wrapped__", None)  # An intrinsic wraps the function that defines it.


def _dependencies(value: Any) -> list[Any]:
    """A function's code and options, and every global or enclosed value that it names."""
    function = getattr(value, "py_func", value)
    if _is_library(function.__module__):
        return []
    code = function.__code__
    names = sorted(_global_names(code))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    for each in used:  # The list grows as it is read, to follow package.module.name.
        if isinstance(each, ModuleType) and not _is_library(each.__name__):
            found = [vars(each)[name] for name in names if name in vars(each)]
            used += [new for new in found if not any(new is old for old in used)]
    if function.__doc__ and code.co_consts[0] == function.__doc__:
        code = code.replace(co_consts=(None, *code.co_consts[1:]))
    if is_jitted(value):
        options: Any = value.targetoptions, value.locals
    else:
        options = getattr(function, "numba_options", {})
    return [code, function.__defaults__, used, options]


def _is_library(module: str) -> bool:
    """Whether the versions in the digest already account for a module's code."""
    top = module.partition(".")[0]
    return top in {"numpy", "numba", "llvmlite"} or top in sys.stdlib_module_names


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _cache_folders() -> tuple[Path, ...]:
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
    _remove_unused(folder)
    return True


@cache
def _remove_unused(folder: Path) -> None:
    for entry in folder.glob("*.kernel"):
        with suppress(OSError):
            if time.time() - entry.stat().st_mtime > _KEPT_UNUSED_S:
                entry.unlink()


@cache
def _warn_uncached(cause: str, remedy: str) -> None:
    warnings.warn(
        f"the kernel cache {cause}, so kernels run uncached and every run compiles them again; "
        f"{remedy}",
        ScatsimWarning,
        stacklevel=1,
    )
