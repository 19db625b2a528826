"""Cutting work into batches, here or for workers elsewhere, and putting the results together.

A result is a record of arrays with a row for each item.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from aibt_gpu.rows import Record, fill


class Executor(Protocol):
    """Somewhere else to run tasks, such as `aibt_gpu.Cluster`."""

    @property
    def size(self) -> int:
        """The number of workers."""

    def map(
        self, function: Callable[..., Any], tasks: Iterator[tuple[Any, tuple]]
    ) -> Iterator[tuple[Any, Any]]:
        """For each (tag, arguments), yield (tag, function(backend, *arguments)) as it finishes."""


class Counted(Iterator[tuple[Any, tuple]]):
    """Tasks that say how many are left, so that an executor can find workers for them."""

    def __init__(self, tasks: Iterator[tuple[Any, tuple]], count: int) -> None:
        self._tasks, self._left = tasks, count

    def __next__(self) -> tuple[Any, tuple]:
        self._left -= 1
        return next(self._tasks)

    def __length_hint__(self) -> int:
        return max(self._left, 0)


def packs(executor: Executor, items: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Runs of `items`: one for each worker, or more where they would be longer than `most`."""
    size = max(1, min(most, -(-len(items) // executor.size)))
    return (items[start : start + size] for start in range(0, len(items), size))


def in_batches(
    work: Callable[[slice, int], Record], blank: Callable[[], Record], count: int, cost: int, budget: int
) -> Record:
    """Fill `blank()` by calling `work(items, budget)` on runs of items that each cost `cost` bytes.

    After an out-of-memory error the run is tried again on half the budget. Results do not depend on
    how items are batched, so nothing changes but the speed.
    """
    start, floor, whole = 0, budget >> 12, None
    while start < count:
        items = slice(start, min(count, start + max(1, budget // cost)))
        try:
            piece = work(items, budget)
        except MemoryError:
            budget = min(budget, max(cost * (items.stop - start), budget // 8)) // 2
            if budget <= floor:
                raise
            continue
        if items.stop - start == count:
            return piece
        whole = whole or blank()
        fill(whole, items, piece)
        start = items.stop
    return whole or blank()
