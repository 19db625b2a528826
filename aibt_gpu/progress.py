"""A progress bar that appears only when work turns out to be long."""

import sys
import time
from typing import Any, Self

_DELAY = 1.0


class Progress:
    """Counts work towards `total`. `show=None` shows the bar if standard error is a terminal."""

    def __init__(self, label: str, total: float, show: bool | None, done: float = 0) -> None:
        self._label, self._total, self._done = label, total, done
        self._show = (sys.stderr is not None and sys.stderr.isatty()) if show is None else show
        self._start = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def advance(self, amount: float) -> None:
        """Record that `amount` more is done."""
        self._done += amount
        if self._bar is None and self._show and time.monotonic() - self._start > _DELAY:
            from rich import console, progress

            self._bar = progress.Progress(console=console.Console(stderr=True), redirect_stdout=False)
            self._task = self._bar.add_task(self._label, total=self._total, completed=self._done)
            self._bar.start()
        if self._bar is not None:
            self._bar.update(self._task, completed=min(self._done, self._total))
