"""Intervals from values that arrive a block of draws at a time."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.denoising.bands import pointwise_rank, student_multiple


class Interval(NamedTuple):
    """Each field has the shape of one draw's values; or, for several signals, a row for each."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sd: np.ndarray


class RunningInterval:
    """The sums of some values, with only as many of the extreme ones as an interval needs."""

    def __init__(self, draws: int, level: float) -> None:
        self.draws, self._level, self._rank = draws, level, pointwise_rank(draws, level)
        self._origin: np.ndarray | None = None

    def add(self, values: np.ndarray) -> None:
        """Take in (draws, ...)."""
        checkpoint()
        if self._origin is None:
            self._origin, self._sums = values[0].copy(), np.zeros((2, *values.shape[1:]))
            self._lowest = self._highest = values[:0]
            self._unit = np.ldexp(0.5, np.frexp(np.abs(values).max(axis=0))[1])  # Squares could overflow.
        departures, kept = (values - self._origin) / self._unit, max(int(self._rank), 0) + 2
        self._sums += departures.sum(axis=0), (departures**2).sum(axis=0)
        self._lowest = np.sort(np.concatenate([self._lowest, values]), axis=0)[:kept].copy()
        self._highest = np.sort(np.concatenate([self._highest, -values]), axis=0)[:kept].copy()

    def limits(self) -> Interval:
        """Give the values' mean, and the interval that holds the level of fresh ones."""
        (total, squares), draws = self._sums, self.draws
        mean = self._origin + self._unit * total / draws
        sd = self._unit * np.sqrt(np.maximum(squares - total**2 / draws, 0) / max(draws - 1, 1))
        if self._rank < 0:
            half_width = student_multiple(draws, 1 - self._level) * sd
            return Interval(mean, mean - half_width, mean + half_width, sd)
        whole, part = int(self._rank), self._rank % 1
        lower, upper = (
            each[whole] + part * (each[min(whole + 1, draws - 1)] - each[whole])
            for each in (self._lowest, self._highest)
        )
        return Interval(mean, lower, -upper, sd)

    def around(self, estimate: np.ndarray | None = None) -> Interval:
        """Give the same, widened to hold an estimate. By default that is the mean."""
        mean, lower, upper, sd = self.limits()
        estimate = mean if estimate is None else estimate
        return Interval(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate), sd)
