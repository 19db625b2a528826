"""One signal's curves that are made from others, draw by draw. Each answers as a `Posterior` does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.answers.answer import paired
from aibt_gpu.denoising.mixing import Answerable, gathered, in_blocks
from aibt_gpu.denoising.posterior import Numbered
from aibt_gpu.times.transfer import between

OnGrid = Callable[[np.ndarray], np.ndarray]
"""A map from curves on a grid, along their last axis, to others on the same grid."""


def read_off(curves: np.ndarray, grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Interpolate curves from the times of their `grid` to others."""
    return (
        curves
        if np.array_equal(times, grid)
        else between(curves, np.interp(times, grid, np.arange(len(grid))))
    )


@dataclass(frozen=True, eq=False)
class Filtered:
    """A map of another curve, such as its slope or its trend."""

    source: Answerable
    map: OnGrid
    grid: np.ndarray
    is_even: bool
    count: int

    def holding_draws(self, backend: Backend) -> "Filtered":
        return replace(self, source=self.source.holding_draws(backend))

    def estimate(self, times: np.ndarray) -> np.ndarray:
        return read_off(self.map(self.source.estimate(self.grid)), self.grid, times)

    def draws(
        self, backend: Backend, times: np.ndarray, numbers: np.ndarray | None = None
    ) -> Iterator[Numbered]:
        for some, curves in self.source.draws(backend, self.grid, numbers):
            yield some, read_off(self.map(curves), self.grid, times)


@dataclass(frozen=True, eq=False)
class Known:
    """A curve that is given at some times: as one row, or as a row for each draw with their estimate."""

    grid: np.ndarray
    value: np.ndarray
    rows: np.ndarray
    is_even = True

    @property
    def count(self) -> int:
        return len(self.rows)

    def holding_draws(self, backend: Backend) -> "Known":
        return self

    def estimate(self, times: np.ndarray) -> np.ndarray:
        return read_off(self.value, self.grid, times)

    def draws(
        self, backend: Backend, times: np.ndarray, numbers: np.ndarray | None = None
    ) -> Iterator[Numbered]:
        for some in in_blocks(numbers, self.count, len(times)):
            yield some, read_off(self.rows[some], self.grid, times)


@dataclass(frozen=True, eq=False)
class Combined:
    """An operation on two curves, whose clocks are ahead of its own by the `offsets`. It ends at `stop`."""

    operation: np.ufunc
    operands: tuple[Answerable, Answerable]
    offsets: tuple[float, float]
    stop: float

    @property
    def count(self) -> int:
        return paired(*(each.count for each in self.operands))

    @cached_property
    def _finer(self) -> tuple[np.ndarray, bool]:
        """The points of the finer grid that are within the record, and whether they are even."""
        grids = []
        for each, offset in zip(self.operands, self.offsets, strict=True):
            grid, rounding = each.grid - offset, 1e-9 * self.stop
            inner = grid[(grid > rounding) & (grid < self.stop - rounding)]
            reaches = np.count_nonzero((grid >= -rounding) & (grid <= self.stop + rounding)) == len(inner) + 2
            grids.append((np.concatenate([[0], inner, [self.stop]]), each.is_even and reaches))
        return max(grids, key=lambda pair: len(pair[0]))

    @property
    def grid(self) -> np.ndarray:
        return self._finer[0]

    @property
    def is_even(self) -> bool:
        return self._finer[1]

    def holding_draws(self, backend: Backend) -> "Combined":
        first, second = (each.holding_draws(backend) for each in self.operands)
        return replace(self, operands=(first, second))

    def estimate(self, times: np.ndarray) -> np.ndarray:
        (first, second), (ahead, also_ahead) = self.operands, self.offsets
        with np.errstate(all="ignore"):
            return self.operation(first.estimate(times + ahead), second.estimate(times + also_ahead))

    def draws(
        self, backend: Backend, times: np.ndarray, numbers: np.ndarray | None = None
    ) -> Iterator[Numbered]:
        numbers = np.arange(self.count) if numbers is None else numbers
        lead = int(self.operands[0].count == 1)  # The other's draws are fetched to match its blocks.
        for some, curves in self.operands[lead].draws(backend, times + self.offsets[lead], numbers):
            others = gathered(self.operands[1 - lead], backend, times + self.offsets[1 - lead], some)
            with np.errstate(all="ignore"):
                combined = self.operation(others, curves) if lead else self.operation(curves, others)
            yield some, combined
