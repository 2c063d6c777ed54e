"""Lets whoever started a solve look up from it now and then, and end it by raising, even between iterations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def interruptible(watcher: Callable[[], None]) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def current_watcher() -> Callable[[], None] | None:
    return _watcher.get()


def look_up() -> None:
    """Call it only where no kernel is running, as the watcher may solve another problem meanwhile."""
    if watcher := _watcher.get():
        watcher()
