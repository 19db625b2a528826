"""The way back from the scale that was fitted to the data's own, for one signal's curves and draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.finish import Spread
from aibt_gpu.denoising.mixing import Answerable
from aibt_gpu.denoising.posterior import Numbered


class ScaleMap(Protocol):
    """A map of one signal's curves, time by time. It is plain arrays, so that a result can save it."""

    def of_estimate(self, estimate: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Map the estimate at some times."""

    def of_draws(
        self, curves: np.ndarray, estimate: np.ndarray, times: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """Map the draws of these `numbers`. The `estimate` is not yet mapped."""

    def of_spread(self, spread: Spread, times: np.ndarray, level: float) -> Spread:
        """Map the estimate, its standard deviation and its bands."""


def mapped_draws(
    maps: tuple[ScaleMap, ...],
    curves: np.ndarray,
    estimate: np.ndarray,
    times: np.ndarray,
    numbers: np.ndarray,
) -> np.ndarray:
    """Take some draws through each map in turn."""
    for each in maps:
        curves, estimate = each.of_draws(curves, estimate, times, numbers), each.of_estimate(estimate, times)
    return curves


@dataclass(frozen=True, eq=False)
class Rescaled:
    """A fitted curve on the data's own scale. It answers as a `Posterior` does."""

    fitted: Answerable
    maps: tuple[ScaleMap, ...]

    @property
    def count(self) -> int:
        return self.fitted.count

    @property
    def grid(self) -> np.ndarray:
        return self.fitted.grid

    @property
    def is_even(self) -> bool:
        return self.fitted.is_even

    def holding_draws(self, backend: Backend) -> "Rescaled":
        return replace(self, fitted=self.fitted.holding_draws(backend))

    def estimate(self, times: np.ndarray) -> np.ndarray:
        estimate = self.fitted.estimate(times)
        for each in self.maps:
            estimate = each.of_estimate(estimate, times)
        return estimate

    def draws(
        self, backend: Backend, times: np.ndarray, numbers: np.ndarray | None = None
    ) -> Iterator[Numbered]:
        estimate = self.fitted.estimate(times)
        for some, curves in self.fitted.draws(backend, times, numbers):
            yield some, mapped_draws(self.maps, curves, estimate, times, some)
