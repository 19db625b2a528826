"""Signs of trouble that the noise model leaves in the signal, to tell the user of."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise import auto
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.outliers import lone_spikes
from aibt_gpu.noise.series import Stretches

_SHORTEST_DROPOUT = 3
_NEGLIGIBLE = 100.0  # Beside less noise than so many rounding errors, anything stands out.
_CLIFF = 6.0  # This is in units of the noise.

# The residuals' first few autocorrelations must have a norm that matters, and that is beyond chance: Box and
# Pierce's statistic is above the square of `_BY_CHANCE` in 0.03% of white records.
_LAGS, _CORRELATED, _BY_CHANCE = 6, 0.18, 5.0
_PARTS, _UNEQUAL = 6, 20.5  # Bartlett's statistic for so many parts of a white record is above this in 0.1%.


class Signs(NamedTuple):
    """The signs of one signal; or, with a row for each, of several."""

    spikes: Any = 0
    """The number of lone spikes."""
    dropouts: Any = 0
    """The number of samples in runs of exact zeros."""
    not_white: Any = 0
    """If the noise was declared white: 1 if it is seen to be correlated, plus 2 if it changes size."""
    tone: Any = 0.0
    """The period of a steady tone in steps of the grid, or 0."""
    excess: Any = 0.0
    """The size of what was removed over that of the noise, if that is clearly above 1; or else 0."""
    replicates: Any = 0
    """The usual number of rows at one time, if they differ as separate curves do; or else 0."""

    @classmethod
    def none(cls, count: int) -> "Signs":
        """Make a row with no sign of trouble for each of some signals."""
        return cls(*(np.full(count, nothing) for nothing in cls()))


def _dropouts(signals: Observed, noise: np.ndarray) -> np.ndarray:
    """Count zeros that a signal falls into and climbs out of by a cliff. It slides into true zeros."""
    heights, (count, n) = np.abs(signals.values - signals.zero[:, None]), signals.values.shape
    zeros = Stretches.where(heights <= signals.resolution[:, None])
    signal, start, length = rows.take(zeros, (zeros.length >= _SHORTEST_DROPOUT) & (zeros.length < n))
    before = np.where(start > 0, heights[signal, start - 1], np.inf)
    after = np.where(start + length < n, heights[signal, (start + length) % n], np.inf)
    is_sheer = np.minimum(before, after) > _CLIFF * noise[signal]
    most_are_sheer = np.bincount(signal, is_sheer - 0.5, count) > 0
    return most_are_sheer * np.bincount(signal, length * is_sheer, count).astype(int)


def in_the_samples(signals: Observed, noise: NoiseModel) -> Signs:
    """Look for lone spikes and for drop-outs in a batch of signals."""
    has_noise = noise.sigma >= _NEGLIGIBLE * signals.resolution
    sd = np.where(has_noise[:, None], np.sqrt(noise.variances + noise.step[:, None] ** 2), np.inf)
    return Signs.none(len(has_noise))._replace(
        spikes=lone_spikes(signals.values, sd),
        dropouts=has_noise * _dropouts(signals, np.hypot(noise.sigma, noise.step)),
    )


def how_not_white(signals: Observed, estimates: np.ndarray) -> np.ndarray:
    """Give `Signs.not_white`. The residuals must look amiss, and a search must find the noise to be why."""
    (count, n), residuals = estimates.shape, signals.values - estimates
    products = np.array(
        [(residuals[:, lag:] * residuals[:, :-lag]).sum(axis=1) for lag in range(1, _LAGS + 1)]
    )
    allowed = max(_CORRELATED, _BY_CHANCE / np.sqrt(n)) * (residuals**2).sum(axis=1)
    correlated = np.sqrt((products**2).sum(axis=0)) > allowed
    by_part = np.mean(residuals[:, : n - n % _PARTS].reshape(count, _PARTS, -1) ** 2, axis=2) + 1e-300
    unequal = n * (np.log(by_part.mean(axis=1)) - np.log(by_part).mean(axis=1)) >= _UNEQUAL
    amiss, found = np.flatnonzero(correlated | unequal), np.zeros(count, int)
    for row, (main, *_) in zip(amiss, auto.find_together(rows.take(signals, amiss), "auto"), strict=True):
        found[row] = int(correlated[row] and "coloured" in main.noise.kind) + 2 * (
            "varying" in main.noise.kind
        )
    return found
