"""The CPU backend: numba kernels that release the GIL, on a plain thread pool.

numba's own parallel layers abort after a fork or when two threads enter at once, and ignore Ray's
allotment of cores.
"""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.cpu import curves, draws, fit, summaries, sweep, weights  # noqa: F401
from aibt_gpu.backends.cpu.group import scratch_bytes
from aibt_gpu.backends.cpu.jit import KERNELS
from aibt_gpu.backends.cpu.simd import LANES
from aibt_gpu.model import checks

_ELEMENTS_PER_THREAD = 1 << 13  # Below this, waking a thread costs more than it saves.
MAX_THREADS = 1024


def available_threads() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool to a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="aibt")


class CpuBackend:
    """Runs kernels on `threads` threads, in batches of about `memory` bytes."""

    name = "cpu"

    def __init__(self, threads: int | None = None, memory: int = 1 << 27) -> None:
        self.threads = (
            available_threads() if threads is None else checks.whole("threads", threads, 1, MAX_THREADS)
        )
        self.memory = memory

    def budget(self) -> int:
        return self.memory

    def updates_per_call(self) -> int:
        return self.threads << 27

    def upload(self, array: np.ndarray) -> np.ndarray:
        # A read-only array, such as one from Ray's object store, would compile every kernel again.
        return array if array.flags.carray else np.array(array, order="C")

    def download(self, buffer: np.ndarray) -> np.ndarray:
        return buffer

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
        return np.empty(shape, dtype)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
        return np.zeros(shape, dtype)

    def run(self, kernel: str, *arguments: Any) -> None:
        self._spread(kernel, arguments[0].size // _ELEMENTS_PER_THREAD, arguments)

    def sweep(self, *arguments: Any) -> None:
        length, groups = arguments[0].shape[1], -(-len(arguments[2]) // LANES)
        # NumPy asks for huge pages and numba does not, which on a large lattice saves many page faults.
        memory = self.empty((min(self.threads, groups), scratch_bytes(length)), np.uint8)
        self._spread("sweep", groups, (*arguments, (memory, np.zeros(1, np.int64))))

    def _spread(self, kernel: str, useful: int, arguments: tuple[Any, ...]) -> None:
        function, parts = KERNELS[kernel], max(1, min(self.threads, useful))
        if not function.overloads:  # Compile here, where Ctrl-C can reach it.
            function.compile(tuple(map(numba.typeof, (0, parts, *arguments))))
        if parts == 1:
            function(0, 1, *arguments)
            return
        others = [_pool(os.getpid()).submit(function, part, parts, *arguments) for part in range(1, parts)]
        try:
            function(0, parts, *arguments)
        finally:
            wait(others)
        for other in others:
            other.result()
