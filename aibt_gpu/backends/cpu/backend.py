"""Running the numba kernels, which release the GIL, on a plain thread pool.

numba's own parallel layers abort after a fork or when two threads enter at once, and ignore Ray's
allotment of cores.
"""

import inspect
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu import machine
from aibt_gpu.backends.cpu import compiling
from aibt_gpu.backends.cpu.group import scratch_bytes
from aibt_gpu.backends.cpu.jit import KERNELS
from aibt_gpu.backends.cpu.simd import LANES
from aibt_gpu.backends.records import (
    Buffer,
    Chains,
    Curves,
    Draws,
    Expectations,
    Extremes,
    Moments,
    Posteriors,
    Sites,
    Span,
    Synthesis,
    Weights,
    by_name,
)
from aibt_gpu.model import checks

_ELEMENTS_PER_THREAD = 1 << 13  # Below this, waking a thread costs more than it saves.
_ADDITIONS_PER_THREAD = 1 << 17  # The same, for kernels that do little but add.
MAX_THREADS = 1024

# numba would compile a kernel again for each argument that is None, so on its way in it is given no rows.
_ABSENT = {
    "bins": np.empty((0, 0), np.uint16),
    "counts": np.empty((0, 0), np.int32),
    "inclusion": np.empty((0, 0)),
    "variances": np.empty((0, 0)),
}


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool to a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="aibt")


@cache
def parameters_of(kernel: str) -> list[str]:
    """The names of a kernel's parameters, after `part` and `parts`."""
    return list(inspect.signature(KERNELS[kernel].py_func).parameters)[2:]


def _threads_for(array: np.ndarray, share: int = _ELEMENTS_PER_THREAD) -> int:
    return array.size // share


class CpuBackend:
    """Runs kernels on `threads` threads, in batches of about `memory` bytes."""

    name = "cpu"

    def __init__(self, threads: int | None = None, memory: int = 1 << 27) -> None:
        self.threads = (
            machine.cores() if threads is None else checks.whole("threads", threads, 1, MAX_THREADS)
        )
        self.memory = memory

    def prepare(self, kernels: Iterable[str], show: bool | None) -> None:
        compiling.prepare(kernels, self.threads, show)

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

    def cache_terms(self, weights: Weights) -> None:
        self._run("cache_terms", _threads_for(weights.terms), weights)

    def tabulate(self, weights: Weights) -> None:
        self._run("tabulate", _threads_for(weights.table), weights)

    def sweep(self, posteriors: Posteriors, chains: Chains, todo: Buffer, span: Span, *, met: Buffer) -> None:
        groups = -(-len(todo) // LANES)
        # NumPy asks for huge pages and numba does not, which on a large lattice saves many page faults.
        memory = self.empty((min(self.threads, groups), scratch_bytes(chains.states.shape[1])), np.uint8)
        others = {"todo": todo, "met": met, "scratch": memory, "tickets": np.zeros(1, np.int64)}
        self._run("sweep", groups, posteriors, chains, span, **others)

    def realise(self, posteriors: Posteriors, chains: Chains, *, out: Draws) -> None:
        self._run("realise", _threads_for(out.coefficients), posteriors, chains, out)

    def expect(self, posteriors: Posteriors, chains: Chains, *, out: Expectations) -> None:
        self._run("expect", _threads_for(out.means), posteriors, chains, out)

    def median(self, posteriors: Posteriors, chains: Buffer, inclusion: Buffer, *, medians: Buffer) -> None:
        threads = _threads_for(medians)
        self._run("median", threads, posteriors, chains=chains, inclusion=inclusion, medians=medians)

    def histogram(self, sites: Sites, chains: Chains, *, counts: Buffer) -> None:
        self._run(
            "histogram", _threads_for(chains.states, _ADDITIONS_PER_THREAD), sites, chains, counts=counts
        )

    def tally(self, weights: Weights, counts: Buffer, repeats: int, *, tallies: Buffer) -> None:
        self._run("tally", _threads_for(tallies), weights, counts=counts, repeats=repeats, tallies=tallies)

    def synthesise(self, synthesis: Synthesis, chains: Buffer, *, curves: Buffer) -> None:
        self._run("synthesise", _threads_for(curves), synthesis, chains=chains, curves=curves)

    def add_up(self, rows: Buffer, groups: Buffer, *, totals: Buffer) -> None:
        self._run(
            "add_up", _threads_for(rows, _ADDITIONS_PER_THREAD), rows=rows, groups=groups, totals=totals
        )

    def accumulate(self, curves: Curves, *, moments: Moments) -> None:
        self._run("accumulate", _threads_for(curves.curves, _ADDITIONS_PER_THREAD), curves, moments)

    def keep_extremes(self, curves: Curves, *, extremes: Extremes) -> None:
        self._run("keep_extremes", _threads_for(curves.curves), curves, extremes)

    def deviate(self, extremes: Extremes, centre: Buffer, scale: Buffer, *, deviations: Buffer) -> None:
        threads = _threads_for(deviations)
        self._run("deviate", threads, extremes, centre=centre, scale=scale, deviations=deviations)

    def quantiles(self, extremes: Extremes, ranks: Buffer, *, bands: Buffer) -> None:
        self._run("quantiles", _threads_for(bands), extremes, ranks=ranks, bands=bands)

    def _run(self, kernel: str, useful_threads: int, *records: Any, **others: Any) -> None:
        """Give each of the kernel's parameters the field of its name."""
        named = by_name(*records) | others
        arguments = [_ABSENT[name] if named[name] is None else named[name] for name in parameters_of(kernel)]
        self._spread(kernel, useful_threads, arguments)

    def _spread(self, kernel: str, useful_threads: int, arguments: list[Any]) -> None:
        function, parts = compiling.ready(kernel), max(1, min(self.threads, useful_threads))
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
