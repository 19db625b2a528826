"""A backend that can be stopped between two kernels."""

from collections.abc import Callable
from typing import Any

from aibt_gpu.backends.base import Backend


class Watched:
    """A backend that calls `look` before each use, and so ends with whatever that raises."""

    def __init__(self, backend: Backend, look: Callable[[], None]) -> None:
        self._backend, self._look = backend, look

    def __getattr__(self, name: str) -> Any:
        self._look()
        return getattr(self._backend, name)

    def teams(self, items: int, cost: int) -> list["Watched"]:
        return [Watched(team, self._look) for team in self._backend.teams(items, cost)]
