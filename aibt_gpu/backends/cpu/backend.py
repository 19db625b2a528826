"""The CPU backend runs the numba kernels, which release the GIL, on a plain thread pool.

numba's own parallel layers abort after a fork or when two threads enter at once, and ignore Ray's
allotment of cores.
"""

import copy
from collections.abc import Iterable
from functools import cache, partial
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu import machine
from aibt_gpu.backends.cpu import compiling
from aibt_gpu.backends.cpu.jit import KERNELS, Thread
from aibt_gpu.backends.kernels import Kernel
from aibt_gpu.backends.layout import CUT_BYTES
from aibt_gpu.backends.records import Cuts
from aibt_gpu.model import checks
from aibt_gpu.threads import side_by_side

_MOST_TEAMS = 4
MAX_THREADS = 1024


@cache
def _keep_freed_memory() -> None:
    """Free one large block, so that glibc stops handing smaller ones back to the system.

    Without this, a call on a few thousand samples spends a tenth of its time faulting its pages in again.
    glibc heeds blocks of up to 32 MiB.
    """
    np.empty(31 << 20, np.uint8)


class CpuBackend:
    """A `Backend` that works on `threads` threads, in batches of about `memory` bytes."""

    name = "cpu"
    cut_bytes = CUT_BYTES

    def __init__(self, threads: int | None = None, memory: int = 1 << 27) -> None:
        self.threads = (
            machine.cores() if threads is None else checks.whole("threads", threads, 1, MAX_THREADS)
        )
        self.memory = memory
        self._kept: list[np.ndarray] | None = None

    def prepare(self, kernels: Iterable[type], show: bool | None) -> None:
        _keep_freed_memory()
        compiling.prepare(kernels, self.threads, show)

    def check(self) -> None:
        """There is nothing to break."""

    def teams(self, items: int, cost: int) -> list[Self]:
        """One team's kernels run while another is in Python. More than a few would only queue for the GIL."""
        count = max(1, min(self.threads, _MOST_TEAMS, items, self.memory // cost))
        teams = [copy.copy(self) for _ in range(count)]
        for number, team in enumerate(teams):
            team.threads, team.memory = (self.threads + number) // count, self.memory // count
            team._kept = []
        return teams

    def budget(self) -> int:
        return self.memory

    def updates_per_call(self) -> int:
        return self.threads << 27

    def updates_per_chain(self) -> int:
        return 1 << 27

    def upload(self, array: np.ndarray) -> np.ndarray:
        # A read-only array, such as one from Ray's object store, would compile every kernel again.
        return array if array.flags.carray else np.array(array, order="C")

    def resident(self, array: np.ndarray) -> np.ndarray:
        return self.upload(array)

    def download_all(self, *buffers: np.ndarray) -> list[np.ndarray]:
        return list(buffers)

    def download(self, buffer: np.ndarray) -> np.ndarray:
        return buffer

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
        return np.empty(shape, dtype)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
        return np.zeros(shape, dtype)

    def new_cuts(self, models: int, entries: int) -> Cuts:
        return Cuts(self.empty((models, entries, CUT_BYTES), np.uint8), np.empty((0, 0, 0), np.int64))

    def run(self, call: Kernel) -> None:
        kernel, function = KERNELS[type(call)], compiling.ready(type(call))
        total, tickets = max(1, min(self.threads, kernel.threads(call))), np.zeros(1, np.int64)
        parts = [partial(function, call, Thread(number, total, tickets)) for number in range(total)]
        if kernel.scratch:
            rows = self._scratch(total, kernel.scratch(call), kernel.scratch_type)
            parts = [partial(part, row) for part, row in zip(parts, rows, strict=True)]
        side_by_side(parts)

    def _scratch(self, threads: int, length: int, dtype: DTypeLike) -> np.ndarray:
        """Give each thread its working memory. A team keeps it, since fresh pages are slow to touch."""
        size, kept = threads * length * np.dtype(dtype).itemsize, [] if self._kept is None else self._kept
        if not kept or len(kept[0]) < size:
            kept.clear()
            kept.append(self.empty((size,), np.uint8))
        return kept[0][:size].view(dtype).reshape(threads, length)
