"""Ctrl-C and SIGTERM, which must let a process clean up and must not split a change in two."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Have SIGTERM raise SystemExit, unless it has a handler or is a pool's way to stop us."""
    owner = os.getpid()

    def leave(number: int, _: Any) -> None:
        if os.getpid() != owner:  # A forked worker inherits handlers.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        signal.signal(number, signal.SIG_IGN)  # Queues send a second, during the clean-up.
        raise SystemExit(128 + number)

    with ExitStack() as stack:
        is_default = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
        if is_default and _gets_signals() and multiprocessing.parent_process() is None:
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, leave))
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the end of the block."""
    caught: list[int] = []
    try:
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM) if _gets_signals() else ():
                if signal.getsignal(number) is not None:  # None is a handler that C installed.
                    previous = signal.signal(number, lambda number, _: caught.append(number))
                    stack.callback(signal.signal, number, previous)
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


def _gets_signals() -> bool:
    return threading.current_thread() is threading.main_thread()
