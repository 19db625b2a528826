"""Cutting work into batches, here or for workers elsewhere, and putting the results together.

A result is a record of arrays with a row for each item.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.watched import Watched
from aibt_gpu.rows import Record, fill
from aibt_gpu.threads import side_by_side


class Executor(Protocol):
    """Somewhere else to run tasks, such as `aibt_gpu.Cluster`."""

    @property
    def size(self) -> int:
        """Give the number of workers."""

    def map(
        self, function: Callable[..., Any], tasks: Iterator[tuple[Any, tuple]]
    ) -> Iterator[tuple[Any, Any]]:
        """For each (tag, arguments), yield (tag, function(backend, *arguments)) as it finishes."""


def packs(executor: Executor, items: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Give runs of `items`: one for each worker, or more where they would be longer than `most`."""
    size = max(1, min(most, -(-len(items) // executor.size)))
    return (items[start : start + size] for start in range(0, len(items), size))


def _batches(
    work: Callable[[slice, int], Record], items: slice, cost: int, budget: int
) -> Iterator[tuple[slice, Record]]:
    start, floor = items.start, budget >> 12
    while start < items.stop:
        some = slice(start, min(items.stop, start + max(1, budget // cost)))
        try:
            piece = work(some, budget)
        except MemoryError:
            budget = min(budget, max(cost * (some.stop - start), budget // 8)) // 2
            if budget <= floor:
                raise
            continue
        yield some, piece
        start = some.stop


def in_batches(
    work: Callable[[slice, int], Record], blank: Callable[[], Record], count: int, cost: int, budget: int
) -> Record:
    """Fill `blank()` by calling `work(items, budget)` on runs of items that each cost `cost` bytes.

    After an out-of-memory error the run is tried again on half the budget. Results do not depend on
    how items are batched, so nothing changes but the speed.
    """
    whole = None
    for some, piece in _batches(work, slice(0, count), cost, budget):
        if some.stop - some.start == count:
            return piece
        whole = whole or blank()
        fill(whole, some, piece)
    return whole or blank()


class _AbandonedError(Exception):
    """Another team has failed."""


def take_turns(teams: Sequence[Backend], jobs: Sequence[Callable[[Any], None]]) -> None:
    """Call each job with a team, as teams come free. If one fails, the others stop at their next kernel."""
    waiting, failed = iter(jobs), threading.Event()

    def look() -> None:
        if failed.is_set():
            raise _AbandonedError

    def keep_working(team: Any) -> None:
        try:
            for job in waiting:
                job(team)
        except _AbandonedError:
            if not failed.is_set():  # These teams are parts of one that has been stopped.
                raise
        except Exception:
            failed.set()
            raise

    side_by_side([partial(keep_working, Watched(team, look)) for team in teams], give_up=failed.set)


def in_teams(
    backend: Backend,
    work: Callable[[Backend, slice, int], Record],
    blank: Callable[[], Record],
    count: int,
    cost: int,
) -> Record:
    """Do as `in_batches` does, with each of the backend's teams taking the next batch as it comes free."""
    teams = backend.teams(count, cost)
    budget = teams[0].budget()
    if len(teams) == 1:
        return in_batches(partial(work, teams[0]), blank, count, cost, budget)
    whole, turns = blank(), -(-count // (len(teams) * max(1, budget // cost)))
    edges = np.linspace(0, count, turns * len(teams) + 1).astype(int).tolist()

    def fill_in(items: slice, team: Backend) -> None:
        for some, piece in _batches(partial(work, team), items, cost, budget):
            fill(whole, some, piece)

    take_turns(teams, [partial(fill_in, slice(*ends)) for ends in pairwise(edges)])
    return whole
