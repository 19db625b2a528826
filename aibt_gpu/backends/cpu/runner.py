"""Running the numba kernels, which release the GIL, on a plain thread pool.

numba's own parallel layers abort after a fork or when two threads enter at once, and ignore Ray's
allotment of cores.
"""

import copy
import inspect
from collections.abc import Iterable
from functools import cache, partial
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu import machine
from aibt_gpu.backends.binding import bind
from aibt_gpu.backends.cpu import compiling
from aibt_gpu.backends.cpu.jit import KERNELS
from aibt_gpu.model import checks
from aibt_gpu.threads import side_by_side

_ELEMENTS_PER_THREAD = 1 << 13  # Below this, waking a thread costs more than it saves.
_MOST_TEAMS = 4
MAX_THREADS = 1024

# numba would compile a kernel again for each argument that is None, so on its way in it is given no rows.
_ABSENT = {
    "bins": np.empty((0, 0), np.uint16),
    "counts": np.empty((0, 0), np.int32),
    "inclusion": np.empty((0, 0)),
    "variances": np.empty((0, 0)),
}


@cache
def parameters_of(kernel: str) -> list[str]:
    """The names of a kernel's parameters, after `part` and `parts`."""
    return list(inspect.signature(KERNELS[kernel].py_func).parameters)[2:]


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed memory back to the system unless it has seen a larger block freed, up to 32 MiB.

    Without this, a call on a few thousand samples spends a tenth of its time faulting its pages in again.
    """
    np.empty(31 << 20, np.uint8)


def threads_for(array: np.ndarray, share: int = _ELEMENTS_PER_THREAD) -> int:
    """How many are worth waking, if each should have `share` of its elements."""
    return array.size // share


class Runner:
    """Runs kernels on `threads` threads, in batches of about `memory` bytes."""

    def __init__(self, threads: int | None = None, memory: int = 1 << 27) -> None:
        self.threads = (
            machine.cores() if threads is None else checks.whole("threads", threads, 1, MAX_THREADS)
        )
        self.memory = memory

    def prepare(self, kernels: Iterable[str], show: bool | None) -> None:
        _keep_freed_memory()
        compiling.prepare(kernels, self.threads, show)

    def check(self) -> None:
        """There is nothing to break."""

    def teams(self, items: int, cost: int) -> list[Self]:
        """One team's kernels run while another is in Python. More than a few would only queue for the GIL."""
        count = max(1, min(self.threads, _MOST_TEAMS, items // 2, self.memory // cost))
        teams = [copy.copy(self) for _ in range(count)]
        for number, team in enumerate(teams):
            team.threads, team.memory = (self.threads + number) // count, self.memory // count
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

    def _run(self, kernel: str, useful_threads: int, *records: Any, **others: Any) -> None:
        names = parameters_of(kernel)
        values = zip(names, bind(names, records, others), strict=True)
        arguments = [_ABSENT[name] if value is None else value for name, value in values]
        self._spread(kernel, useful_threads, arguments)

    def _spread(self, kernel: str, useful_threads: int, arguments: list[Any]) -> None:
        function, parts = compiling.ready(kernel), max(1, min(self.threads, useful_threads))
        side_by_side([partial(function, part, parts, *arguments) for part in range(parts)])
