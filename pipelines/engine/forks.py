"""Forked processes that do the work of local threads, which would otherwise queue for the GIL."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from scatsim.exceptions import InputError

T = TypeVar("T")
R = TypeVar("R")

_pools: list[ProcessPoolExecutor] = []


@contextmanager
def forked_workers(count: int) -> Iterator[None]:
    """Enter this before any file is opened or thread started, so that none is shared.

    A fork inherits the imports, which a fresh process would spend seconds on. It is safe on
    Linux alone, so elsewhere the threads do the work themselves.
    """
    if count < 2 or sys.platform != "linux":
        yield
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _serve)
    pool.submit(int).result()  # The first task makes all the forks.
    _pools.append(pool)
    try:
        yield
    finally:
        _pools.pop().shutdown(cancel_futures=True)


def call(task: Callable[[T], R], item: T) -> R:
    """``task(item)``, in a forked worker if there are any."""
    if not _pools:
        return task(item)
    try:
        return _pools[-1].submit(task, item).result()
    except BrokenProcessPool:
        raise InputError("workers: one was killed, perhaps for lack of memory; use fewer") from None


def _serve() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
