"""Steady noise whose size is estimated level by level."""

import itertools
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from aibt_gpu.model.shifts import circular_shifts
from aibt_gpu.noise import white
from aibt_gpu.noise.model import NoiseFit, Observed
from aibt_gpu.noise.white import NORMAL_MAD, mad
from aibt_gpu.transform.boundary import extend
from aibt_gpu.transform.plan import FIT_SHIFTS
from aibt_gpu.transform.wavelets import analyse, filters

_FEWEST_FOR_A_LEVEL = 32
_STEEPEST = 3.0  # Growth of sigma from one level to the next; a random walk has 2.


def _tail_weight(values: np.ndarray) -> float:
    """The 90% quantile of the magnitudes over their median, scaled to be 1 for Gaussian noise."""
    middle, tail = np.quantile(np.abs(values), [0.5, 0.9])
    return float(tail / middle * NORMAL_MAD / NormalDist().inv_cdf(0.95)) if middle else np.inf


def sigma_by_level(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each level's MAD, as long as the levels look like noise.

    From the first that is too small, too loud or not Gaussian enough to be noise, sigma stops growing.
    Erring low leaves some slow noise in the estimate; erring high would erase the signal.
    """
    levels = [values[start:stop] for start, stop in itertools.pairwise(starts)]
    sigma, trusted = np.array([mad(level) for level in levels]), True
    for level in reversed(range(len(levels) - 1)):
        if 1 << level < _FEWEST_FOR_A_LEVEL:
            sigma[level] = sigma[level + 1]
            continue
        # An instrument's own filter can leave the finest level as quiet as it likes.
        gentle = level == len(levels) - 2 or sigma[level] < _STEEPEST * sigma[level + 1]
        trusted &= gentle and 0.75 < _tail_weight(levels[level]) < 1.5
        sigma[level] = sigma[level] if trusted else min(sigma[level], sigma[level + 1])
    return sigma


def fit(observed: Observed) -> NoiseFit:
    """The middle of the wavelets' estimates at each level."""
    plan, guess = replace(observed.transform, n=len(observed.values)), white.fit(observed)
    if not guess.sigma.any():
        return guess
    extended = extend(observed.values[None], plan.boundary)
    shifts = circular_shifts(plan.levels, min(plan.shift_count, FIT_SHIFTS))
    estimates = [sigma_by_level(analyse(extended, name, shifts)[0], shifts.starts) for name in plan.wavelets]
    typical = np.quantile(estimates, 0.5, axis=0, method="lower")
    levels = observed.transform.levels  # With gaps or ties, the grid is not as long as the samples.
    typical = np.pad(typical, (levels, 0), "edge")[-levels:]
    return guess._replace(kind="coloured", sigma=np.maximum(typical, 1e-3 * guess.sigma), provisional=False)


def looks_coloured(signal: np.ndarray, estimate: np.ndarray) -> bool:
    """Whether the noise is clearly not white.

    The fit absorbs much of a coloured noise as signal, so the residuals alone can mislead. They must be
    correlated, and two fine levels must each look like Gaussian noise yet differ in size.
    """
    n, residual = len(signal), signal - estimate
    correlations = [residual[lag:] @ residual[:-lag] for lag in range(1, 7)]
    if n < 128 or np.linalg.norm(correlations) <= max(0.18, 5 / np.sqrt(n)) * (residual @ residual):
        return False
    low, high = filters("sym4")
    scales = []
    for _ in range(2):
        details = np.convolve(signal, high, "valid")
        if not 0.8 < _tail_weight(details) < 1.25:
            return False
        scales.append(mad(details))
        signal = np.convolve(signal, low, "valid")[::2]
    return bool(abs(np.log(scales[1] / scales[0])) > max(0.2, 6 / np.sqrt(n)))
