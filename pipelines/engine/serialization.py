"""Carrying tasks to a cluster's workers, and their exceptions back to the driver.

Tasks are pickled with cloudpickle, so they may hold lambdas, closures and functions from a
notebook. Their large arrays are scattered apart, and only once. A scene that is held in memory
would otherwise pass through Dask's scheduler with every task of its run, and stall it.
"""

import io
import marshal
import pickle
import traceback
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import CodeType
from typing import Any, Self

import cloudpickle
import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.writing import mark_as_unrelated

_SCATTERED_BYTES = 2**18  # Arrays of this size or more are scattered.
_LONGEST_CHAIN = 10  # Of exceptions that caused one another.


@dataclass(frozen=True)
class SerializedTask:
    """A pickled function and its argument, in which each large array is replaced by a number."""

    data: bytes

    @classmethod
    def of(cls, function: Callable[[Any], Any], item: Any) -> tuple[Self, list[Any]]:
        """Pickle a task. The large arrays are returned too, in the order of their numbers."""
        pickler = _TaskPickler(file := io.BytesIO())
        try:
            pickler.dump((function, item))
        except Exception as error:
            raise InputError(
                f"a function or its data cannot be sent to worker processes ({error}); make locks, "
                'open files and the like inside the function, or pass scheduler="threads"'
            ) from error
        return cls(file.getvalue()), pickler.arrays

    def load(self, scattered: Sequence[list[Any]]) -> tuple[Callable[[Any], Any], Any]:
        """On a worker, return the function and its argument. See ``ScatterCache`` for the lists."""

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, number: int) -> Any:
                return scattered[number][0]

        try:
            return Unpickler(io.BytesIO(self.data)).load()
        except Exception as error:
            raise InputError(
                f"a worker cannot load its task ({type(error).__name__}: {error}); give the "
                "workers the same modules as this program, or define your function in the script "
                "or notebook itself"
            ) from error


class _TaskPickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.arrays: list[Any] = []

    def reducer_override(self, value: Any) -> Any:
        # cloudpickle drops the name of a function's file, without which a traceback has no source.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, bytes):
            size = len(value)
        else:
            size = value.nbytes if isinstance(value, np.ndarray | xr.Dataset | xr.DataArray) else 0
        if size < _SCATTERED_BYTES:
            return None
        self.arrays.append(value)
        return len(self.arrays) - 1


class ScatterCache:
    """Scatters each array to a client's workers once, and releases it when the original dies."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._futures: dict[int, Any] = {}  # By the ``id`` of the original.
        # ``bytes`` allow no weak reference, so they are kept alive to keep their ``id`` unique.
        self._kept_alive: list[bytes] = []

    def __len__(self) -> int:
        return len(self._futures)

    def future_of(self, array: Any) -> Any:
        """The future of a list that holds the array. Dask takes a list as data, whatever it is."""
        future = self._futures.get(id(array))
        if future is None and isinstance(array, bytes):
            self._kept_alive.append(array)
        elif future is None:
            weakref.finalize(array, _release, weakref.ref(self), id(array))
        if future is None or future.status != "finished":  # It may have died with its workers.
            self._client.wait_for_workers(1)
            (future,) = self._client.scatter([[array]], hash=False)
            self._futures[id(array)] = future
        return future


def _release(reference: "weakref.ref[ScatterCache]", identity: int) -> None:
    if (cache := reference()) is not None:
        cache._futures.pop(identity, None)


@dataclass(frozen=True)
class SerializedError:
    """An exception with its traceback and causes, in a form that always reaches the driver.

    Dask would cut a long traceback short, and replace an exception that does not pickle.
    """

    pickled: bytes | None
    summary: str  # Its type and message, for when it cannot be pickled or unpickled.
    frames: dict[str, Any] | None
    cause: "SerializedError | None"
    is_cause_explicit: bool  # True after ``raise … from``, and False after an error in ``except``.

    @classmethod
    def of(cls, error: BaseException, depth: int = 0) -> Self:
        from tblib import Traceback

        cause = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
        return cls(
            _pickled_error(error),
            "".join(traceback.format_exception_only(error)).strip(),
            Traceback(error.__traceback__).to_dict() if error.__traceback__ else None,
            cls.of(cause, depth + 1) if cause is not None and depth < _LONGEST_CHAIN else None,
            error.__cause__ is not None,
        )

    def load(self) -> BaseException:
        """The exception, with the worker's frames as its traceback."""
        from tblib import Traceback

        error: BaseException = RuntimeError(self.summary)
        with suppress(Exception):
            error = pickle.loads(self.pickled or b"")
        if self.cause:
            link = "__cause__" if self.is_cause_explicit else "__context__"
            BaseException.__setattr__(error, link, self.cause.load())
            BaseException.__setattr__(error, "__suppress_context__", self.is_cause_explicit)
        frames = Traceback.from_dict(self.frames).as_traceback() if self.frames else None
        return mark_as_unrelated(error.with_traceback(frames))


def _pickled_error(error: BaseException) -> bytes | None:
    """The exception itself if it survives pickling, or else a copy that skips its ``__init__``."""
    for candidate in (error, _ErrorCopy(error)):
        with suppress(Exception):
            data = cloudpickle.dumps(candidate)
            if candidate is not error or str(pickle.loads(data)) == str(error):
                return data
    return None


@dataclass(frozen=True)
class _ErrorCopy:
    """Unpickles as an exception of the same class. What does not pickle becomes its ``repr``."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = tuple(map(_picklable, self.error.args))
        attributes = {name: _picklable(value) for name, value in vars(self.error).items()}
        return _new_error, (type(self.error), arguments, attributes)


def _picklable(value: Any) -> Any:
    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return repr(value)
    return value


def _new_error(kind: Any, arguments: tuple[Any, ...], attributes: dict[str, Any]) -> Any:
    error = kind.__new__(kind)
    BaseException.__init__(error, *arguments)
    vars(error).update(attributes)
    return error
