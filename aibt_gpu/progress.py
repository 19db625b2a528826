"""A progress bar appears only when work turns out to be long."""

import sys
import threading
import time
from typing import Any, Self

_DELAY = 1.0


class Progress:
    """A bar that counts work towards a `total`. `show=None` shows it if standard error is a terminal."""

    def __init__(self, label: str, total: float, show: bool | None, done: float = 0) -> None:
        self._label, self._total, self._done = label, total, done
        self.shown = (sys.stderr is not None and sys.stderr.isatty()) if show is None else show
        self._start = time.monotonic()
        self._bar: Any = None
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def advance(self, amount: float) -> None:
        """Record that `amount` more is done. Any thread may."""
        with self._lock:
            self._done += amount
            self._draw()

    def _draw(self) -> None:
        if self._bar is None and self.shown and time.monotonic() - self._start > _DELAY:
            from rich import console, progress

            self._bar = progress.Progress(console=console.Console(stderr=True), redirect_stdout=False)
            self._task = self._bar.add_task(self._label, total=self._total, completed=self._done)
            self._bar.start()
        if self._bar is not None:
            self._bar.update(self._task, completed=min(self._done, self._total))
