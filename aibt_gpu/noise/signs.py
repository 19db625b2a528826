"""This module finds signs of trouble that the noise model leaves in the signal, to tell the user of."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise import auto
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.outliers import lone_spikes
from aibt_gpu.noise.series import runs

_SHORTEST_DROPOUT = 3
_NEGLIGIBLE = 100.0  # Beside less noise than so many rounding errors, anything stands out.
_CLIFF = 6.0  # This is in units of the noise.

# The residuals' first few autocorrelations must have a norm that matters, and that is beyond chance: Box and
# Pierce's statistic is above the square of `_BY_CHANCE` in 0.03% of white records.
_LAGS, _CORRELATED, _BY_CHANCE = 6, 0.18, 5.0
_PARTS, _UNEQUAL = 6, 20.5  # Bartlett's statistic for so many parts of a white record is above this in 0.1%.


class Signs(NamedTuple):
    """These are of one signal; or, with a row for each, of several."""

    spikes: Any = 0
    """This is the number of lone spikes."""
    dropouts: Any = 0
    """This is the number of samples in runs of exact zeros."""
    not_white: Any = 0
    """If the noise was declared white: 1 if it is seen to be correlated, plus 2 if it changes size."""
    tone: Any = 0.0
    """This is the period of a steady tone in steps of the grid, or 0."""
    excess: Any = 0.0
    """The size of what was removed over that of the noise, if that is clearly above 1; or else 0."""
    replicates: Any = 0
    """The usual number of rows at one time, if they differ as separate curves do; or else 0."""


def _dropouts(heights: np.ndarray, zeros: np.ndarray, noise: float) -> int:
    """Count zeros that the signal falls into and climbs out of by a cliff. It slides into true zeros."""
    beside = np.abs(np.concatenate([[np.inf], heights, [np.inf]]))
    long = [run for run in runs(zeros) if _SHORTEST_DROPOUT <= run.stop - run.start < len(heights)]
    sheer = [run for run in long if min(beside[run.start], beside[run.stop + 1]) > _CLIFF * noise]
    return sum(run.stop - run.start for run in sheer) if len(sheer) > len(long) / 2 else 0


def in_the_samples(observed: Observed, noise: NoiseModel) -> Signs:
    """Look for lone spikes and for drop-outs."""
    if noise.sigma < _NEGLIGIBLE * observed.resolution:
        return Signs()
    heights = observed.values - observed.zero
    zeros = np.abs(heights) <= observed.resolution
    return Signs(
        spikes=lone_spikes(observed.values, np.sqrt(noise.variances + noise.step**2)),
        dropouts=_dropouts(heights, zeros, np.hypot(noise.sigma, noise.step)) if zeros.any() else 0,
    )


def how_not_white(observed: Observed, estimate: np.ndarray) -> int:
    """Give `Signs.not_white`. The residuals must look amiss, and a search must find the noise to be why."""
    n, residuals = len(estimate), observed.values - estimate
    products = [np.sum(residuals[lag:] * residuals[:-lag]) for lag in range(1, _LAGS + 1)]
    correlated = np.linalg.norm(products) > max(_CORRELATED, _BY_CHANCE / np.sqrt(n)) * np.sum(residuals**2)
    by_part = np.mean(residuals[: n - n % _PARTS].reshape(_PARTS, -1) ** 2, axis=1) + 1e-300
    if not correlated and n * (np.log(by_part.mean()) - np.log(by_part).mean()) < _UNEQUAL:
        return 0
    kind = auto.find(observed, "auto")[0].noise.kind
    return int(correlated and "coloured" in kind) + 2 * ("varying" in kind)
