"""Ending a long loop early. Ctrl-C reaches the main thread alone, so others have to be asked."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_request: ContextVar[Event | None] = ContextVar("request", default=None)


class Stopped(Exception):
    """Nobody waits for this work any more."""


@contextmanager
def stopped_by(request: Event) -> Iterator[None]:
    """Within the block, ``stop_if_asked`` heeds this event."""
    token = _request.set(request)
    try:
        yield
    finally:
        _request.reset(token)


def stop_if_asked() -> None:
    """Call this about once a second in work that may take longer."""
    if (request := _request.get()) and request.is_set():
        raise Stopped
