"""Cancelling a long task. Ctrl-C reaches only the main thread, so the others must be asked."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_request: ContextVar[Event | None] = ContextVar("request", default=None)


class Stopped(Exception):
    """Raised in a task whose result is no longer wanted."""


@contextmanager
def stopped_by(request: Event) -> Iterator[None]:
    """Within the block, ``stop_if_asked`` raises ``Stopped`` once this event is set."""
    token = _request.set(request)
    try:
        yield
    finally:
        _request.reset(token)


def stop_if_asked() -> None:
    """Call this about once a second in work that may take longer."""
    if (request := _request.get()) and request.is_set():
        raise Stopped
