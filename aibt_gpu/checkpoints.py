"""Places where long work on the host can be paused or stopped, as the service does with a request."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LOOK: ContextVar[Callable[[], None] | None] = ContextVar("look", default=None)


@contextmanager
def watched_by(look: Callable[[], None]) -> Iterator[None]:
    """Call `look` at each checkpoint for a while, in this thread and in those that it sets to work."""
    before = _LOOK.set(look)
    try:
        yield
    finally:
        _LOOK.reset(before)


def checkpoint() -> None:
    """Let whoever watches this work hold it here, or end it with an exception."""
    if look := _LOOK.get():
        look()
