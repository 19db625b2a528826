"""Cutting what a study lacks into tasks that take about as long on any device.

Sums are exact and scores are kept by replicate, so the tables do not depend on where the cuts fall.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.studies.blocks import read_block
from aibt_gpu.studies.design import Cell, Study
from aibt_gpu.studies.record import SMALLEST_BLOCK, Block, Record
from aibt_gpu.studies.task import Wanted

_SECONDS = 1.0  # A task takes this long, which is all that an interruption loses.
_SECONDS_APART = 0.02  # With many workers it takes longer, so that results arrive no closer than this.
_MEMORY = 0.75  # The weight of earlier tasks in the pace.


class Lack(NamedTuple):
    """What one block lacks, or a part of that."""

    block: Block
    cell: Cell
    wanted: list[Wanted]

    @property
    def work(self) -> int:
        """Its samples, counted once for each method."""
        return self.cell.n * sum(len(want.replicates) for want in self.wanted)

    def cut(self, work: float) -> tuple["Lack", "Lack"]:
        """Give about so much of the `work`, or a small block if that is more, and the rest."""
        replicates = np.unique(np.concatenate([want.replicates for want in self.wanted]))
        count = max(int(len(replicates) * work / self.work), SMALLEST_BLOCK // self.cell.n, 1)
        count = math.ceil(len(replicates) / math.ceil(len(replicates) / count))  # No sliver is left.
        edge = replicates[count] if count < len(replicates) else self.block.stop
        before = [want._replace(replicates=want.replicates[want.replicates < edge]) for want in self.wanted]
        after = [want._replace(replicates=want.replicates[want.replicates >= edge]) for want in self.wanted]
        first, rest = ([want for want in part if len(want.replicates)] for part in (before, after))
        return self._replace(wanted=first), self._replace(wanted=rest)


def lacks(folder: Path, study: Study, record: Record, retry_failures: bool) -> Iterator[Lack]:
    """Yield what each block still lacks."""
    stored = zip(study.methods, record.definition["methods"], strict=True)
    methods = {entry["key"]: replace(method, defaults=entry["defaults"]) for method, entry in stored}
    for cell, number in zip(study.cells, record.numbers, strict=True):
        for block in record.blocks(number):
            wanted, outcomes = [], read_block(folder, block).outcomes
            for key, method in methods.items():
                done = [r for r, old in outcomes.get(key, {}).items() if not (retry_failures and old.error)]
                if len(lacking := np.setdiff1d(np.arange(block.start, block.stop), done, assume_unique=True)):
                    wanted.append(Wanted(key, method, lacking))
            if wanted:
                yield Lack(block, cell, wanted)


class Schedule(Iterator[tuple[Lack, tuple]]):
    """The tasks of a study, for an `Executor`. Each is sized as it is asked for, by the pace so far.

    Args:
        blocks, work: The number of the `lacking` blocks, and their work in all.
        executor: It has the `size` of an `Executor`, or is a backend.
    """

    def __init__(self, study: Study, lacking: Iterator[Lack], blocks: int, work: int, executor: Any) -> None:
        self._study, self._lacking, self._executor = study, lacking, executor
        self._blocks, self._work = blocks, work
        self._rest: Lack | None = None
        self._work_done, self._seconds, self._size = 0.0, 1e-9, 0.0

    def took(self, task: Lack, seconds: float) -> None:
        """Learn how long a task took its worker."""
        self._work_done = _MEMORY * self._work_done + task.work
        self._seconds = _MEMORY * self._seconds + seconds

    def __next__(self) -> tuple[Lack, tuple]:
        workers = getattr(self._executor, "size", 1)
        pace, shortest = self._work_done / self._seconds, _SECONDS_APART * workers
        self._size = pace * max(_SECONDS, shortest)
        if workers > 1:  # The last tasks shrink, so that the workers finish together.
            self._size = min(self._size, max(self._work / (2 * workers), pace * shortest / 2))
        task, rest = (self._rest or next(self._lacking)).cut(self._size)
        self._rest = rest if rest.wanted else None
        self._blocks, self._work = self._blocks - (not rest.wanted), self._work - task.work
        return task, (task.cell, self._study.seed, self._study.rules, task.wanted)

    def __length_hint__(self) -> int:
        """Say about how many tasks are left, so that an executor can find workers for them."""
        return max(self._blocks, int(self._work / max(self._size, SMALLEST_BLOCK * len(self._study.methods))))
