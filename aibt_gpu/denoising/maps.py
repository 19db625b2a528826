"""A map is a pair of functions around the fit: one on the data before it, and one on the draws after it."""

from typing import NamedTuple, Protocol

import numpy as np


class Map(Protocol):
    """A step that the stages know nothing of. It is plain arrays, so that a result can keep and save it."""

    def of_data(self, signals: np.ndarray) -> np.ndarray:
        """Give the signals that are to be fitted, from those that came."""

    def of_draws(self, curves: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Give the curves that are handed out, from those that were fitted, at some times."""

    def of_signal(self, signal: int) -> "Map":
        """Give the part that belongs to one signal of the batch."""


class Cycle(NamedTuple):
    """A fitted cycle, at each row of some signals. `Map` says what each method does."""

    values: np.ndarray

    def of_data(self, signals: np.ndarray) -> np.ndarray:
        return signals - self.values

    def of_draws(self, curves: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Leave them as they are, since a result's curves and answers are those without the cycle."""
        return curves

    def of_signal(self, signal: int) -> "Cycle":
        return Cycle(self.values[signal])
