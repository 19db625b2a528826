"""Merging concurrent requests into batches, without letting one of them hold up or fail the others."""

import asyncio
import time
from dataclasses import dataclass
from typing import Any

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.watched import Watched
from aibt_gpu.errors import LimitError

MAX_BATCH = 64
_MAX_MERGED_COST = 1 << 23
_SHARED_SECONDS = 5.0  # A merged batch that takes longer is taken apart.
# After this long, a batch no longer keeps the next from starting. Sooner would shrink a busy server's.
_QUICK_SECONDS, _SECONDS_PER_REQUEST = 0.5, 0.05
_MAX_RUNNING = 4


def with_deadline(backend: Backend, seconds: float) -> Watched:
    """A backend that gives up, between two kernels, when its time has run out."""
    end = time.monotonic() + seconds

    def look() -> None:
        if time.monotonic() > end:
            raise LimitError(
                f"the request ran for over {seconds:g} s; ask for less, or move gamma closer to 1"
            )

    return Watched(backend, look)


@dataclass(eq=False)
class _Entry:
    work: Any
    reply: asyncio.Future
    alone: bool = False


class Batcher:
    """Whatever arrives while a batch runs forms the next, so a lone request never waits for company."""

    def __init__(self, backend: Backend, seconds: float, max_batch: int = MAX_BATCH) -> None:
        self._backend, self._seconds, self._max_batch = backend, seconds, max_batch
        self._waiting: list[_Entry] = []
        self._running: set[asyncio.Task] = set()
        self._dispatcher: asyncio.Task | None = None

    async def submit(self, work: Any) -> tuple[Any, int]:
        """The work's result, and the number of requests in its batch."""
        entry = _Entry(work, asyncio.get_running_loop().create_future())
        self._enqueue([entry])
        return await entry.reply

    def _enqueue(self, entries: list[_Entry]) -> None:
        self._waiting += entries
        if self._dispatcher is None or self._dispatcher.done():
            self._dispatcher = asyncio.create_task(self._dispatch())

    def _take(self) -> list[_Entry]:
        first, *rest = self._waiting
        batch, cost = [first], first.work.cost
        for entry in [] if first.alone else rest:
            fits = len(batch) < self._max_batch and cost + entry.work.cost <= _MAX_MERGED_COST
            if fits and not entry.alone and entry.work.kind == first.work.kind:
                batch, cost = [*batch, entry], cost + entry.work.cost
        self._waiting = [entry for entry in rest if entry not in batch]
        return [entry for entry in batch if not entry.reply.done()]  # A client may have left.

    async def _dispatch(self) -> None:
        while self._waiting:
            if len(self._running) >= _MAX_RUNNING:
                await asyncio.wait(self._running, return_when=asyncio.FIRST_COMPLETED)
            elif batch := self._take():
                task = asyncio.create_task(self._run(batch))
                self._running.add(task)
                task.add_done_callback(self._running.discard)
                await asyncio.wait([task], timeout=_QUICK_SECONDS + _SECONDS_PER_REQUEST * (len(batch) - 1))

    async def _run(self, batch: list[_Entry]) -> None:
        backend = with_deadline(
            self._backend, self._seconds if len(batch) == 1 else min(_SHARED_SECONDS, self._seconds)
        )
        try:
            results = await asyncio.to_thread(batch[0].work.run, backend, [entry.work for entry in batch])
        except Exception as error:
            if len(batch) > 1:  # Run apart, only the request at fault will fail.
                self._enqueue([_Entry(entry.work, entry.reply, alone=True) for entry in batch])
            elif not batch[0].reply.done():
                batch[0].reply.set_exception(error)
            return
        for entry, result in zip(batch, results, strict=True):
            if not entry.reply.done():
                entry.reply.set_result((result, len(batch)))
