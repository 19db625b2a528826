"""Requests share a backend in such a way that none of them can hold up or fail the others.

There are two lanes, which run at once. In the quick lane, alike requests are merged and one batch runs at a
time. In the slow lane, long requests take turns. Work is paused or stopped between two kernels, or at
a checkpoint on the host.
"""

import asyncio
import threading
import time
from collections import Counter
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.watched import Watched
from aibt_gpu.checkpoints import watched_by
from aibt_gpu.errors import BackendError, LimitError
from aibt_gpu.service.limits import Limits

MAX_BATCH = 64
_MOST_QUICK_COST, _MOST_MERGED_COST = 1 << 21, 1 << 23
_QUICK_SECONDS, _SECONDS_PER_REQUEST = 1.0, 0.05  # A batch may keep the quick lane for so long.
_STARTED_OF_A_SIZE = 2  # Paused work keeps its memory.
_STUCK_SECONDS = 60.0
_TICK_SECONDS = 0.05
_THREADS = 256  # This is far more than the lanes can start.


class Work(Protocol):
    """A request, or a stage of one, that is ready to run."""

    @property
    def cost(self) -> int:
        """Count its signals x samples x draws."""

    @property
    def kind(self) -> Hashable:
        """Requests of one kind can share a batch."""

    @staticmethod
    def run(backend: Backend, merged: Any) -> Sequence[Any]:
        """Give a result for each of a list of requests."""


class Then(NamedTuple):
    """The result of a first stage, such as reading a file: the work that is left. Their times add up."""

    work: Work


class _Stopped(Exception):
    """Nobody wants the work any more, or it is to be run again in another way."""


@dataclass(eq=False)
class _Entry:
    work: Work
    reply: asyncio.Future
    """It is done once it has been answered, or its client has gone."""
    way: Literal["merged", "alone", "slow"]
    spent: float = 0.0
    """The seconds that its earlier stages took."""

    @classmethod
    def of(cls, work: Work, reply: asyncio.Future, spent: float = 0.0) -> "_Entry":
        return cls(work, reply, "slow" if work.cost > _MOST_QUICK_COST else "merged", spent)

    @property
    def size(self) -> int:
        """Costs of one size are within a factor of four."""
        return max(self.work.cost, _MOST_QUICK_COST).bit_length() // 2


@dataclass(eq=False)
class _Run:
    batch: list[_Entry]
    seconds: float = 0.0
    """The time for which it has been free to go."""
    free: threading.Event = field(default_factory=threading.Event)
    ending: Exception | None = None
    told_to_end: float = float("inf")

    @property
    def is_slow(self) -> bool:
        return self.batch[0].way == "slow"

    def look(self) -> None:
        """Wait while the run is paused, and raise if it has ended. Each kernel and checkpoint calls this."""
        if not self.free.is_set():
            self.free.wait()
        if self.ending:
            raise self.ending

    def end(self, why: Exception) -> None:
        if not self.ending:
            self.ending, self.told_to_end = why, time.monotonic()
            self.free.set()


class Batcher:
    """Whatever arrives while a batch runs forms the next, so a lone request never waits for company."""

    def __init__(self, backend: Backend, limits: Limits, max_batch: int = MAX_BATCH) -> None:
        self._backend, self._limits, self._max_batch = backend, limits, max_batch
        self._waiting: list[_Entry] = []
        self._runs: dict[_Run, asyncio.Task] = {}
        self._changed = asyncio.Event()
        self._dispatcher: asyncio.Task | None = None
        self._threads = ThreadPoolExecutor(_THREADS, "aibt-request")

    async def submit(self, work: Work) -> tuple[Any, int]:
        """Give the work's result, and the number of requests in its batch. Cancelling this stops the work."""
        reply = asyncio.get_running_loop().create_future()
        self._enqueue(_Entry.of(work, reply))
        if self._dispatcher is None or self._dispatcher.done():
            self._dispatcher = asyncio.create_task(self._dispatch())
        return await reply

    def counts(self) -> tuple[int, int]:
        """Count the requests that are running, and those that are waiting."""
        return sum(len(run.batch) for run in self._runs), len(self._waiting)

    def check(self) -> None:
        """Raise an error if some work will not stop."""
        if any(time.monotonic() - run.told_to_end > _STUCK_SECONDS for run in self._runs):
            raise BackendError(f"a request has not stopped {_STUCK_SECONDS:g} s after it was told to")

    def _enqueue(self, entry: _Entry) -> None:
        """Long requests may fill only half the queue."""
        others = [*self._waiting, *(each for run in self._runs for each in run.batch)]
        most = max(self._limits.queue // 2, 1)
        if entry.way == "slow" and sum(each.way == "slow" for each in others) >= most:
            entry.reply.set_exception(BackendError(f"the queue of {most} long requests is full"))
        else:
            self._waiting.append(entry)
            self._changed.set()

    async def _dispatch(self) -> None:
        then = time.monotonic()
        while self._waiting or self._runs:
            self._changed.clear()
            self._waiting = [entry for entry in self._waiting if not entry.reply.done()]
            passed, then = time.monotonic() - then, time.monotonic()
            for run in self._runs:
                run.seconds += passed * run.free.is_set()
                self._end_if_due(run)
            self._fill_the_quick_lane()
            self._fill_the_slow_lane()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), _TICK_SECONDS)

    def _end_if_due(self, run: _Run) -> None:
        most = self._limits.seconds
        if all(entry.reply.done() for entry in run.batch):
            run.end(_Stopped())
        elif run.seconds + min(entry.spent for entry in run.batch) > most:
            advice = "send less, ask for less, or move gamma closer to 1"
            run.end(LimitError(f"the request ran for over {most:g} s; {advice}"))
        elif not run.is_slow and run.seconds > _QUICK_SECONDS + _SECONDS_PER_REQUEST * (len(run.batch) - 1):
            run.end(_Stopped())

    def _fill_the_quick_lane(self) -> None:
        quick = [entry for entry in self._waiting if entry.way != "slow"]
        if not quick or any(not run.is_slow and not run.ending for run in self._runs):
            return
        first, *rest = quick
        batch, cost = [first], first.work.cost
        for entry in rest if first.way == "merged" else []:
            fits = len(batch) < self._max_batch and cost + entry.work.cost <= _MOST_MERGED_COST
            if fits and entry.way == "merged" and entry.work.kind == first.work.kind:
                batch, cost = [*batch, entry], cost + entry.work.cost
        self._start(batch).free.set()

    def _fill_the_slow_lane(self) -> None:
        """Give the turn to the request that has had least time, so that a shorter one overtakes."""
        started = Counter(run.batch[0].size for run in self._runs if run.is_slow)
        for entry in [entry for entry in self._waiting if entry.way == "slow"]:
            if started[entry.size] < _STARTED_OF_A_SIZE:
                started[entry.size] += 1
                self._start([entry])
        slow = [run for run in self._runs if run.is_slow and not run.ending]
        for place, run in enumerate(sorted(slow, key=lambda run: run.seconds)):
            run.free.clear() if place else run.free.set()

    def _start(self, batch: list[_Entry]) -> _Run:
        self._waiting = [entry for entry in self._waiting if entry not in batch]
        run = _Run(batch)
        self._runs[run] = asyncio.create_task(self._see_through(run))
        return run

    def _carry_out(self, run: _Run) -> Sequence[Any]:
        works = [entry.work for entry in run.batch]
        with watched_by(run.look):
            return works[0].run(Watched(self._backend, run.look), works)

    async def _see_through(self, run: _Run) -> None:
        try:
            results = await asyncio.wrap_future(self._threads.submit(self._carry_out, run))
        except Exception as error:  # A reader may have taken the reason for stopping for a damaged file.
            results, failure = None, run.ending or error
        del self._runs[run]
        self._changed.set()
        if results is None:
            return self._after_failure(run, failure)
        for entry, result in zip(run.batch, results, strict=True):
            if isinstance(result, Then) and not entry.reply.done():
                self._enqueue(_Entry.of(result.work, entry.reply, entry.spent + run.seconds))
            elif not entry.reply.done():
                entry.reply.set_result((result, len(results)))

    def _after_failure(self, run: _Run, error: Exception) -> None:
        """When the requests of a batch are run apart, only the one at fault will fail or be slow."""
        for entry in [entry for entry in run.batch if not entry.reply.done()]:
            if len(run.batch) > 1:
                self._enqueue(replace(entry, way="alone"))
            elif isinstance(error, _Stopped):
                self._enqueue(replace(entry, way="slow"))
            else:
                entry.reply.set_exception(error)
