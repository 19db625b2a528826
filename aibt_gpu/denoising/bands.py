"""Credible bands from a stream of curves, keeping only the tails that the quantiles need."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend, Buffer
from aibt_gpu.denoising.options import Options


class Bands(NamedTuple):
    """Each is (signals, n)."""

    lower: np.ndarray
    upper: np.ndarray
    simultaneous_lower: np.ndarray
    simultaneous_upper: np.ndarray
    sd: np.ndarray


class Tails:
    """The moments and the most extreme values of each signal's curves, point by point."""

    def __init__(self, backend: Backend, origin: Buffer, options: Options) -> None:
        self._backend, self._origin, self._options = backend, origin, options
        self._shape = origin.shape[0], 2, options.n
        self._moments = backend.zeros(self._shape)
        self._heaps = (
            backend.empty((*self._shape, options.tail)),
            backend.empty((*self._shape, options.tail), np.int32),
        )

    def add(self, curves: Buffer, groups: Buffer, places: Buffer, first: int) -> None:
        """Take in curve `places[first + i]` of signal `groups[first + i]`, for each row i."""
        self._backend.run(
            "accumulate", curves, self._moments, groups, self._backend.empty((0,)), self._origin, first
        )
        self._backend.run("keep_extremes", curves, *self._heaps, groups, places, first)

    def bands(self, estimate: np.ndarray) -> Bands:
        """The bands. The pointwise ones are the curves' `numpy.quantile`, widened to hold `estimate`."""
        backend, draws, outside = self._backend, self._options.draws, 1 - self._options.level
        total, squares = backend.download(self._moments).swapaxes(0, 1)
        sd = np.sqrt(np.maximum(squares - total**2 / draws, 0) / max(draws - 1, 1))

        scores = backend.zeros((len(sd), draws))
        backend.run("score", scores, *self._heaps, backend.upload(estimate), backend.upload(sd))
        ranked = -np.sort(-backend.download(scores), axis=1)
        reach = ranked[:, max(int((draws + 1) * outside) - 1, 0), None] * sd

        ends = backend.empty(self._shape)
        rank = (draws - 1) * outside / 2
        backend.run("quantiles", ends, *self._heaps, backend.upload(np.full(len(sd), float(rank))))
        lower, upper = backend.download(ends).swapaxes(0, 1)
        lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return Bands(
            lower, upper, np.minimum(estimate - reach, lower), np.maximum(estimate + reach, upper), sd
        )
