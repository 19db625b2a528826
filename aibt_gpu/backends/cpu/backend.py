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
from aibt_gpu.backends.cpu import compiling
from aibt_gpu.backends.cpu.group import scratch_bytes
from aibt_gpu.backends.cpu.jit import KERNELS
from aibt_gpu.backends.cpu.patch import patch_bytes
from aibt_gpu.backends.cpu.simd import LANES
from aibt_gpu.backends.cpu.transforms import transform_room
from aibt_gpu.backends.layout import CUT_BYTES
from aibt_gpu.backends.records import (
    Bank,
    Binning,
    Buffer,
    Chains,
    Curves,
    Cuts,
    Draws,
    Expectations,
    Extremes,
    Moments,
    Places,
    Posteriors,
    Scored,
    Sites,
    Sizing,
    Span,
    Synthesis,
    Weights,
    by_name,
)
from aibt_gpu.model import checks
from aibt_gpu.threads import side_by_side

_ELEMENTS_PER_THREAD = 1 << 13  # Below this, waking a thread costs more than it saves.
_ADDITIONS_PER_THREAD = 1 << 17  # The same, for kernels that do little but add.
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


def _threads_for(array: np.ndarray, share: int = _ELEMENTS_PER_THREAD) -> int:
    return array.size // share


class CpuBackend:
    """Runs kernels on `threads` threads, in batches of about `memory` bytes."""

    name = "cpu"
    cut_bytes = CUT_BYTES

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

    def new_cuts(self, models: int, entries: int) -> Cuts:
        return Cuts(self.empty((models, entries, CUT_BYTES), np.uint8), thresholds=None)

    def analyse(
        self, bank: Bank, places: Places, signals: Buffer, sources: Buffer, *, values: Buffer
    ) -> None:
        threads = min(len(values), _threads_for(values, _ADDITIONS_PER_THREAD // 4))
        scratch = self._smooths(threads, signals, bank)
        self._run(
            "analyse", threads, bank, places, signals=signals, sources=sources, values=values, scratch=scratch
        )

    def standardise(self, places: Places, sizing: Sizing, scored: Scored) -> None:
        threads = min(len(scored.values), _threads_for(scored.values, _ADDITIONS_PER_THREAD))
        self._run("standardise", threads, places, sizing, scored)

    def sort_into_bins(self, places: Places, scores: Buffer, *, out: Binning) -> None:
        threads = min(len(scores), _threads_for(scores, _ADDITIONS_PER_THREAD))
        self._run("sort_into_bins", threads, places, out, scores=scores)

    def cache_terms(self, weights: Weights) -> None:
        self._run("cache_terms", _threads_for(weights.terms), weights)

    def tabulate(self, weights: Weights) -> None:
        self._run("tabulate", _threads_for(weights.table), weights)

    def sweep(
        self, posteriors: Posteriors, chains: Chains, todo: Buffer, span: Span, *, undecided: Buffer
    ) -> None:
        groups = -(-len(todo) // LANES)
        room = self._room(groups, scratch_bytes(chains.states.shape[1], len(posteriors.sites.lattice.order)))
        self._run("sweep", groups, posteriors, chains, span, todo=todo, undecided=undecided, **room)

    def finish_locally(
        self,
        posteriors: Posteriors,
        chains: Chains,
        todo: Buffer,
        horizon: int,
        reach: int,
        *,
        undecided: Buffer,
    ) -> None:
        room = self._room(len(todo), patch_bytes(chains.states.shape[1]))
        others = {"todo": todo, "horizon": horizon, "reach": reach, "undecided": undecided}
        self._run("finish_locally", len(todo), posteriors, chains, **others, **room)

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
        threads = min(len(curves), _threads_for(curves, _ADDITIONS_PER_THREAD // 4))
        scratch = self._smooths(threads, curves, synthesis.bank)
        self._run("synthesise", threads, synthesis, chains=chains, curves=curves, scratch=scratch)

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

    def _smooths(self, threads: int, curves: np.ndarray, bank: Bank) -> np.ndarray:
        """Zeros, because vectors run past the ends of short levels, and junk can be slow to multiply."""
        return self.zeros(
            (max(1, min(self.threads, threads)), transform_room(curves.shape[1], bank.filters.shape[2]))
        )

    def _room(self, pieces: int, size: int) -> dict[str, np.ndarray]:
        """For threads that take pieces of work as they come free, and each need `size` bytes."""
        # NumPy asks for huge pages and numba does not, which on a large lattice saves many page faults.
        return {
            "scratch": self.empty((min(self.threads, pieces), size), np.uint8),
            "tickets": np.zeros(1, np.int64),
        }

    def _run(self, kernel: str, useful_threads: int, *records: Any, **others: Any) -> None:
        """Give each of the kernel's parameters the field of its name."""
        named = by_name(*records) | others
        arguments = [_ABSENT[name] if named[name] is None else named[name] for name in parameters_of(kernel)]
        self._spread(kernel, useful_threads, arguments)

    def _spread(self, kernel: str, useful_threads: int, arguments: list[Any]) -> None:
        function, parts = compiling.ready(kernel), max(1, min(self.threads, useful_threads))
        side_by_side([partial(function, part, parts, *arguments) for part in range(parts)])
