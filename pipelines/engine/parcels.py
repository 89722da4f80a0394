"""Tasks packed for a cluster, with their large arrays sent apart and only once.

Every task of a run carries its scene. One that is held in memory would otherwise pass through the
scheduler with each of them, and stall it.
"""

import io
import pickle
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

_LARGE_BYTES = 2**18


@dataclass(frozen=True)
class Parcel:
    """A pickle in which numbers stand for the arrays that were scattered."""

    data: bytes

    def opened(self, shared: Sequence[list[Any]]) -> Any:
        class Unpickler(pickle.Unpickler):
            def persistent_load(self, number: int) -> Any:
                return shared[number][0]

        return Unpickler(io.BytesIO(self.data)).load()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, scatter: Callable[[Any], Any]) -> None:
        super().__init__(file)
        self._scatter, self.futures = scatter, list[Any]()

    def persistent_id(self, thing: Any) -> int | None:
        if not _is_large(thing):
            return None
        self.futures.append(self._scatter(thing))
        return len(self.futures) - 1


class Post:
    """Packs things for one client, and remembers what it has scattered."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._scattered: dict[int, Any] = {}  # Futures, by the identity of what they stand for.
        self._kept: list[bytes] = []

    @property
    def has_scattered(self) -> bool:
        return bool(self._scattered)

    def pack(self, contents: Any) -> tuple[Parcel, list[Any]]:
        """A parcel, and the futures of what is needed to open it."""
        pickler = _Pickler(file := io.BytesIO(), self._future)
        pickler.dump(contents)
        return Parcel(file.getvalue()), pickler.futures

    def _future(self, thing: Any) -> Any:
        future = self._scattered.get(id(thing))
        if future is None and isinstance(thing, bytes):
            self._kept.append(thing)  # Nothing says when bytes die, and others take their address.
        elif future is None:
            weakref.finalize(thing, _forget, weakref.ref(self), id(thing))
        if future is None or future.status != "finished":  # It died with its workers.
            self._client.wait_for_workers(1)
            # In a list of its own, so that Dask takes it as data whatever it is.
            (future,) = self._client.scatter([[thing]], hash=False)
            self._scattered[id(thing)] = future
        return future


def _forget(post: "weakref.ref[Post]", identity: int) -> None:
    """The workers' copy goes when the driver's does."""
    if alive := post():
        alive._scattered.pop(identity, None)


def _is_large(thing: Any) -> bool:
    if isinstance(thing, bytes):
        return len(thing) >= _LARGE_BYTES
    return (
        isinstance(thing, np.ndarray | xr.Dataset | xr.DataArray) and thing.nbytes >= _LARGE_BYTES
    )
