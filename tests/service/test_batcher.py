"""The lanes, with stand-in work that goes on until it is told that it is finished."""

import asyncio
import threading
import time
from dataclasses import dataclass, field

import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.service import batcher
from aibt_gpu.service.batcher import Batcher
from aibt_gpu.service.limits import Limits

LONG = 1 << 27


@dataclass(eq=False)
class Work:
    cost: int = 1
    steps: float = float("inf")
    kind: str = "any"
    taken: int = 0
    starts: int = 0
    in_kernel: threading.Event | None = field(default=None)

    @staticmethod
    def run(backend, merged):
        for work in merged:
            work.starts += 1
            while work.taken < work.steps:
                backend.budget()
                work.taken += 1
                work.in_kernel.wait() if work.in_kernel else time.sleep(0.001)
        return merged


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


def play(scene, **limits):
    async def main():
        lanes, tasks = Batcher(CpuBackend(1), Limits(**limits)), []

        def submit(work):
            tasks.append(asyncio.create_task(lanes.submit(work)))
            return tasks[-1]

        try:
            async with asyncio.timeout(90):
                await scene(lanes, submit)
        finally:
            for task in tasks:
                task.cancel()
            await until(lambda: lanes.counts() == (0, 0))

    asyncio.run(main())


def test_shorter_requests_are_answered_while_endless_ones_are_still_wanted():
    async def scene(lanes, submit):
        endless = [Work(LONG) for _ in range(6)]
        tasks = list(map(submit, endless))
        await until(lambda: endless[0].taken and endless[1].taken)
        await submit(Work(steps=3))
        await submit(Work(LONG >> 4, steps=100))
        assert lanes.counts() == (2, 4) and not any(task.done() for task in tasks)
        assert [work.starts for work in endless] == [1, 1, 0, 0, 0, 0]

        tasks[0].cancel()
        await until(lambda: endless[2].taken)

    play(scene)


def test_work_that_only_looked_cheap_leaves_the_quick_lane_and_is_not_lost(monkeypatch):
    monkeypatch.setattr(batcher, "_QUICK_SECONDS", 0.2)

    async def scene(lanes, submit):
        slow, quick = Work(), Work(steps=1)
        waiting, answered = submit(slow), submit(quick)
        assert await answered == (quick, 1)
        await until(lambda: slow.starts == 3)  # It ran merged, alone, and then in the slow lane.
        slow.steps = 0
        assert await waiting == (slow, 1)

    play(scene)


def test_a_batch_goes_on_while_one_of_its_clients_remains():
    async def scene(lanes, submit):
        first, second = Work(), Work(steps=1)
        leaving, staying = submit(first), submit(second)
        await until(lambda: first.taken)
        leaving.cancel()
        taken = first.taken
        await until(lambda: first.taken > taken + 100)
        first.steps = 0
        assert (await staying)[0] is second

    play(scene)


def test_long_requests_leave_half_the_queue_to_others():
    async def scene(lanes, submit):
        submit(Work(LONG)), submit(Work(LONG))
        with pytest.raises(aibt.BackendError, match="2 long requests is full"):
            await submit(Work(LONG))
        await submit(Work(steps=1))

    play(scene, queue=4)


def test_the_limit_on_time_counts_only_a_requests_own_turns():
    async def scene(lanes, submit):
        start = time.monotonic()
        errors = await asyncio.gather(submit(Work(LONG)), submit(Work(LONG)), return_exceptions=True)
        assert all("ran for over 0.5 s" in str(error) for error in errors) and time.monotonic() - start > 1

    play(scene, seconds=0.5)


def test_work_that_will_not_stop_makes_the_sampler_unhealthy(monkeypatch):
    monkeypatch.setattr(batcher, "_STUCK_SECONDS", 0.05)

    async def scene(lanes, submit):
        stuck = Work(LONG, in_kernel=threading.Event())
        task = submit(stuck)
        try:
            await until(lambda: stuck.taken)
            await asyncio.sleep(0.1)
            lanes.check()
            task.cancel()
            with pytest.raises(aibt.BackendError, match="has not stopped"):
                await until(lanes.check)
        finally:
            stuck.in_kernel.set()

    play(scene)
