"""The CUDA backend: launch shapes and argument checks, on any `Device`."""

import copy
import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.cuda.device import Device
from aibt_gpu.backends.cuda.shapes import ITEM_BLOCK, WARP, Grid, sweep_block, synthesis_steps
from aibt_gpu.backends.cuda.source import PIECE, Parameter, signatures
from aibt_gpu.backends.cuda.stream import BRIEF, Stream
from aibt_gpu.backends.layout import BINS, THRESHOLDS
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
from aibt_gpu.errors import BackendError

BYTES_PER_SITE = 3
ARRAY = np.dtype([("data", np.uint64), ("shape", np.int64, 4)])
"""The `Array` of common.cu."""

_MAX_BUDGET = 1 << 32  # More fills the device no better, and the host needs about as much.
_UPDATES_PER_BLOCK = 1 << 26  # A few tenths of a second by estimate; Windows ends a kernel after two.


class CudaBackend:
    """Runs the kernels on `device`. `block` fixes the threads in a block, which changes no result."""

    name = "cuda"
    cut_bytes = 9 * THRESHOLDS

    def __init__(self, device: Device, block: int | None = None) -> None:
        self.device, self._block, self._stream, self._teams = device, block, Stream(device), 1

    def prepare(self, kernels: Iterable[str], show: bool | None) -> None:
        """The device compiled them all as it was opened."""

    def check(self) -> None:
        sent = np.arange(4.0)
        if not np.array_equal(self.download(self.upload(sent)), sent):
            raise BackendError("the GPU no longer returns what it is sent")

    def teams(self, items: int, cost: int) -> list[Self]:
        """Two if there are several batches, so that the host prepares one while the device runs the other."""
        if not 2 * cost <= self.budget() < items * cost:
            return [self]
        half = copy.copy(self)
        half._teams = 2
        return [half, half]

    def budget(self) -> int:
        return min(self.device.free_memory() // 2, _MAX_BUDGET) // self._teams

    def updates_per_call(self) -> int:
        return self.device.resident_blocks << 18

    def updates_per_chain(self) -> int:
        return _UPDATES_PER_BLOCK

    def upload(self, array: np.ndarray) -> Buffer:
        return self._stream.upload(array)

    def resident(self, array: np.ndarray) -> Buffer:
        return self._stream.resident(array)

    def download(self, buffer: Buffer) -> np.ndarray:
        return self.download_all(buffer)[0]

    def download_all(self, *buffers: Buffer) -> list[np.ndarray]:
        return self._stream.download(buffers)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        return self._stream.allocate(shape, dtype, zeroed=False)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        return self._stream.allocate(shape, dtype, zeroed=True)

    def new_cuts(self, models: int, entries: int) -> Cuts:
        cuts = self.empty((models, THRESHOLDS, 4, -(-entries // 4)), np.uint8)
        return Cuts(cuts, self.empty((models, entries, THRESHOLDS), np.int64))

    def analyse(
        self, bank: Bank, places: Places, signals: Buffer, sources: Buffer, *, values: Buffer
    ) -> None:
        models, length, (shifts, levels, _) = values.shape[0], signals.shape[1], places.slots.shape
        others = {
            "signals": signals,
            "sources": sources,
            "values": values,
            "scratch": self.empty((models, 2, length)),
        }
        for level in reversed(range(levels)):
            grid = self._over(models, min(length, shifts << level))
            self._launch("analyse", grid, bank, places, level=level, **others)

    def standardise(self, places: Places, sizing: Sizing, scored: Scored) -> None:
        self._launch("standardise", self._over(*scored.values.shape), places, sizing, scored)

    def sort_into_bins(self, places: Places, scores: Buffer, *, out: Binning) -> None:
        pieces = -(-(1 << places.slots.shape[1]) // PIECE)  # No level has more slots than there are samples.
        grid = Grid(math.prod(out.largest.shape) * pieces, self._block or ITEM_BLOCK, 4 * BINS)
        self._launch("sort_into_bins", grid, places, out, scores=scores, pieces=pieces)

    def cache_terms(self, weights: Weights) -> None:
        self._launch("cache_terms", self._over(*weights.terms.shape[:3]), weights)

    def tabulate(self, weights: Weights) -> None:
        self._launch("tabulate", self._over(*weights.table.shape[:2]), weights)

    def sweep(
        self, posteriors: Posteriors, chains: Chains, todo: Buffer, span: Span, *, undecided: Buffer
    ) -> None:
        self._run_chains(
            "sweep", posteriors, chains, todo, span.start - span.stop, undecided=undecided, **span._asdict()
        )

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
        others = {"horizon": horizon, "reach": reach, "undecided": undecided}
        self._run_chains("finish_locally", posteriors, chains, todo, horizon, **others)

    def realise(self, posteriors: Posteriors, chains: Chains, *, out: Draws) -> None:
        self._launch("realise", self._over(*out.coefficients.shape), posteriors, chains, out)

    def expect(self, posteriors: Posteriors, chains: Chains, *, out: Expectations) -> None:
        self._launch("expect", self._over(*out.means.shape), posteriors, chains, out)

    def median(self, posteriors: Posteriors, chains: Buffer, inclusion: Buffer, *, medians: Buffer) -> None:
        grid = self._over(*medians.shape)
        self._launch("median", grid, posteriors, chains=chains, inclusion=inclusion, medians=medians)

    def histogram(self, sites: Sites, chains: Chains, *, counts: Buffer) -> None:
        levels = sites.places.slots.shape[1]
        pieces = -(-(1 << levels - 1) // PIECE)
        grid = Grid(counts.shape[0] * levels * pieces, self._block or ITEM_BLOCK, 4 * BINS * THRESHOLDS)
        self._launch("histogram", grid, sites, chains, counts=counts, pieces=pieces)

    def tally(self, weights: Weights, counts: Buffer, repeats: int, *, tallies: Buffer) -> None:
        grid = self._over(*tallies.shape[:3])
        self._launch("tally", grid, weights, counts=counts, repeats=repeats, tallies=tallies)

    def synthesise(self, synthesis: Synthesis, chains: Buffer, *, curves: Buffer) -> None:
        count, length = curves.shape
        others = {"chains": chains, "curves": curves, "scratch": self.empty((count, 2 * length))}
        for first, stop, pieces in synthesis_steps(length.bit_length() - 1):
            grid = Grid(count * pieces, self._block or ITEM_BLOCK)
            self._launch("synthesise", grid, synthesis, first=first, stop=stop, pieces=pieces, **others)

    def add_up(self, rows: Buffer, groups: Buffer, *, totals: Buffer) -> None:
        self._launch(
            "add_up", self._over_groups(groups, *totals.shape), rows=rows, groups=groups, totals=totals
        )

    def accumulate(self, curves: Curves, *, moments: Moments) -> None:
        self._launch("accumulate", self._over_groups(curves.groups, *moments.sums.shape), curves, moments)

    def keep_extremes(self, curves: Curves, *, extremes: Extremes) -> None:
        self._launch(
            "keep_extremes", self._over_groups(curves.groups, *extremes.tails.shape[:3]), curves, extremes
        )

    def deviate(self, extremes: Extremes, centre: Buffer, scale: Buffer, *, deviations: Buffer) -> None:
        grid = self._over(*extremes.tails.shape[:3])
        self._launch("deviate", grid, extremes, centre=centre, scale=scale, deviations=deviations)

    def quantiles(self, extremes: Extremes, ranks: Buffer, *, bands: Buffer) -> None:
        self._launch("quantiles", self._over(*bands.shape), extremes, ranks=ranks, bands=bands)

    def _run_chains(
        self, kernel: str, posteriors: Posteriors, chains: Chains, todo: Buffer, sweeps: int, **others: Any
    ) -> None:
        """A block for each chain."""
        count, lattice, needed = (
            todo.shape[0],
            posteriors.sites.lattice,
            BYTES_PER_SITE * chains.states.shape[1],
        )
        fits = needed <= self.device.shared_memory
        grid = Grid(
            count, self._block or sweep_block(lattice.colour_sizes), shared_bytes=needed if fits else 0
        )
        scratch, updates = (
            None if fits else self.empty((count, needed), np.uint8),
            sweeps * lattice.order.shape[0],
        )
        work = max(count * updates / self.updates_per_call(), updates / self.updates_per_chain(), BRIEF)
        self._launch(kernel, grid, posteriors, chains, todo=todo, scratch=scratch, work=work, **others)

    def _over(self, *shape: int) -> Grid:
        """A thread for each item, as far as the device has room. A few are spread in small blocks."""
        items, room = math.prod(shape), self.device.resident_blocks
        threads = self._block or (WARP if items <= WARP * room else ITEM_BLOCK)
        return Grid(min(-(-items // threads), room), threads)

    def _over_groups(self, groups: Buffer, count: int, *shape: int) -> Grid:
        """The same for summaries.cu, which needs only the groups that some rows belong to."""
        return self._over(min(groups.shape[0], count), *shape)

    def _launch(self, kernel: str, grid: Grid, *records: Any, work: float = BRIEF, **others: Any) -> None:
        """Give each of the kernel's parameters the field of its name."""
        named = by_name(*records) | others
        packed = [self._pack(kernel, parameter, named[parameter.name]) for parameter in signatures()[kernel]]
        if grid.blocks:  # CuPy would turn an empty grid into one block.
            self._stream.launch(kernel, (int(grid.blocks), grid.threads, grid.shared_bytes), packed, work)

    def _pack(self, kernel: str, parameter: Parameter, value: Any) -> np.ndarray:
        """CuPy passes any bytes to any parameter, so the types are checked here."""
        if not parameter.is_array:
            if not isinstance(value, int | np.integer):
                raise TypeError(f"{kernel}: {parameter.name} must be an integer, not {type(value).__name__}")
            return np.array([value], parameter.dtype)
        if value is None:
            return np.zeros(1, ARRAY)
        if not hasattr(value, "dtype") or value.dtype != parameter.dtype or len(value.shape) > 4:
            raise TypeError(
                f"{kernel}: {parameter.name} must be a buffer of {parameter.dtype}, not {value!r:.60}"
            )
        return np.array([(self.device.address(value), (*value.shape, 1, 1, 1)[:4])], ARRAY)
