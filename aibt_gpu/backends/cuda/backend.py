"""The CUDA backend: launch shapes and argument checks, on any `Device`."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.cuda.device import Device
from aibt_gpu.backends.cuda.source import GROUP_TEAMS, MAX_BLOCK, Parameter, signatures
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

BYTES_PER_SITE = 3
ARRAY = np.dtype([("data", np.uint64), ("shape", np.int64, 4)])
"""The `Array` of common.cu."""

_WARP = 32
_ITEM_BLOCK = 128  # Small enough for any kernel's registers.
_MAX_BUDGET = 1 << 32  # More fills the device no better, and the host needs about as much.


class Grid(NamedTuple):
    """The shape of a launch."""

    blocks: int
    threads: int
    shared_bytes: int = 0


def sweep_block(length: int) -> int:
    """Threads for one chain. The largest colour has about an eighth of the sites."""
    return min(max(length // 8, _WARP), MAX_BLOCK)


class CudaBackend:
    """Runs the kernels on `device`. `block` fixes the threads in a block, which changes no result."""

    name = "cuda"

    def __init__(self, device: Device, block: int | None = None) -> None:
        self.device, self._block = device, block

    def prepare(self, kernels: Iterable[str], show: bool | None) -> None:
        """The device compiled them all as it was opened."""

    def budget(self) -> int:
        return min(self.device.free_memory() // 2, _MAX_BUDGET)

    def updates_per_call(self) -> int:
        return self.device.resident_blocks << 18

    def upload(self, array: np.ndarray) -> Buffer:
        return self.device.upload(array)

    def download(self, buffer: Buffer) -> np.ndarray:
        return self.device.download(buffer)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        return self.device.allocate(shape, dtype, zeroed=False)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        return self.device.allocate(shape, dtype, zeroed=True)

    def cache_terms(self, weights: Weights) -> None:
        self._launch("cache_terms", self._over(*weights.terms.shape[:3]), weights)

    def tabulate(self, weights: Weights) -> None:
        self._launch("tabulate", self._over(*weights.scores.shape), weights)

    def sweep(self, posteriors: Posteriors, chains: Chains, todo: Buffer, span: Span, *, met: Buffer) -> None:
        length, count = chains.states.shape[1], todo.shape[0]
        needed = BYTES_PER_SITE * length
        fits = needed <= self.device.shared_memory
        grid = Grid(count, self._block or sweep_block(length), shared_bytes=needed if fits else 0)
        scratch = None if fits else self.empty((count, needed), np.uint8)
        self._launch("sweep", grid, posteriors, chains, span, todo=todo, met=met, scratch=scratch)

    def realise(self, posteriors: Posteriors, chains: Chains, *, out: Draws) -> None:
        self._launch("realise", self._over(*out.coefficients.shape), posteriors, chains, out)

    def expect(self, posteriors: Posteriors, chains: Chains, *, out: Expectations) -> None:
        self._launch("expect", self._over(*out.means.shape), posteriors, chains, out)

    def median(self, posteriors: Posteriors, chains: Buffer, inclusion: Buffer, *, medians: Buffer) -> None:
        grid = self._over(*medians.shape)
        self._launch("median", grid, posteriors, chains=chains, inclusion=inclusion, medians=medians)

    def histogram(self, sites: Sites, chains: Chains, *, counts: Buffer) -> None:
        self._launch("histogram", self._over(*chains.states.shape), sites, chains, counts=counts)

    def tally(self, weights: Weights, counts: Buffer, repeats: int, *, tallies: Buffer) -> None:
        grid = self._over(*tallies.shape[:3])
        self._launch("tally", grid, weights, counts=counts, repeats=repeats, tallies=tallies)

    def synthesise(self, synthesis: Synthesis, chains: Buffer, *, curves: Buffer) -> None:
        count, length = curves.shape
        grid, scratch = Grid(count, self._block or _ITEM_BLOCK), self.empty((count, 2 * length))
        self._launch("synthesise", grid, synthesis, chains=chains, curves=curves, scratch=scratch)

    def add_up(self, rows: Buffer, groups: Buffer, *, totals: Buffer) -> None:
        self._launch("add_up", self._over_teams(*totals.shape), rows=rows, groups=groups, totals=totals)

    def accumulate(self, curves: Curves, *, moments: Moments) -> None:
        self._launch("accumulate", self._over_teams(*moments.sums.shape), curves, moments)

    def keep_extremes(self, curves: Curves, *, extremes: Extremes) -> None:
        self._launch("keep_extremes", self._over_teams(*extremes.tails.shape[:3]), curves, extremes)

    def deviate(self, extremes: Extremes, centre: Buffer, scale: Buffer, *, deviations: Buffer) -> None:
        grid = self._over(*extremes.tails.shape[:3])
        self._launch("deviate", grid, extremes, centre=centre, scale=scale, deviations=deviations)

    def quantiles(self, extremes: Extremes, ranks: Buffer, *, bands: Buffer) -> None:
        self._launch("quantiles", self._over(*bands.shape), extremes, ranks=ranks, bands=bands)

    def _over(self, *shape: int) -> Grid:
        """A thread for each item, as far as the device has room."""
        threads = self._block or _ITEM_BLOCK
        return Grid(min(-(-math.prod(shape) // threads), self.device.resident_blocks), threads)

    def _over_teams(self, groups: int, *shape: int) -> Grid:
        """The same for summaries.cu, whose groups are dealt out to teams."""
        return self._over(min(groups, GROUP_TEAMS), *shape)

    def _launch(self, kernel: str, grid: Grid, *records: Any, **others: Any) -> None:
        """Give each of the kernel's parameters the field of its name."""
        named = by_name(*records) | others
        packed = [self._pack(kernel, parameter, named[parameter.name]) for parameter in signatures()[kernel]]
        if grid.blocks:  # CuPy would turn an empty grid into one block.
            self.device.launch(kernel, int(grid.blocks), grid.threads, grid.shared_bytes, packed)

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
