"""Lets any long loop stop the job that it is part of, with no runner passed down to it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from engine.errors import Cancelled

_signal: ContextVar[threading.Event | None] = ContextVar("cancel", default=None)


@contextmanager
def cancelled_by(signal: threading.Event | None) -> Iterator[None]:
    token = _signal.set(signal)
    try:
        yield
    finally:
        _signal.reset(token)


def stop_if_cancelled() -> None:
    signal = _signal.get()
    if signal is not None and signal.is_set():
        raise Cancelled
