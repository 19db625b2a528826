"""The paper's four comparison methods, with the conventions of R's wavethresh 4.7.2.

Each takes one signal whose length is a power of two, treats it as periodic, and leaves the three
coarsest levels alone. The default wavelet is the paper's.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pywt
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr, ndtr, ndtri

from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.transform.wavelets import filters

MIN_LENGTH = 32
_KEPT_LEVELS = 3


class Thresholded(NamedTuple):
    """An estimate, and the soft threshold that made it. BayesThresh has no single threshold."""

    estimate: np.ndarray
    threshold: float | None


@cache
def _convention(name: str) -> tuple[pywt.Wavelet, int]:
    """Give the filters and the roll for wavethresh's coefficients, whose symlets run the other way."""
    filters(name)
    wavelet = pywt.Wavelet(name)
    if wavelet.short_family_name != "sym":
        return wavelet, 0
    bank = wavelet.filter_bank
    return pywt.Wavelet(name, filter_bank=[*bank[2:], *bank[:2]]), wavelet.dec_len // 2 - 1


class _Transform:
    """A signal's coarse approximation, and its detail levels from level 3 to the finest."""

    def __init__(self, signal: np.ndarray, wavelet: str) -> None:
        if not isinstance(wavelet, str):
            raise InputError(f"wavelet must be one name, such as 'sym10'; got {wavelet!r}")
        self._wavelet, self._roll = _convention(wavelet)
        self._smooth = np.roll(signal, self._roll)
        self.levels: list[np.ndarray] = []
        while len(self._smooth) > 1 << _KEPT_LEVELS:
            self._smooth, detail = pywt.dwt(self._smooth, self._wavelet, "periodization")
            self.levels.insert(0, detail)
        self.details = np.concatenate(self.levels)

    def invert(self, details: np.ndarray) -> np.ndarray:
        levels = np.split(details, np.cumsum([len(level) for level in self.levels[:-1]], dtype=int))
        return np.roll(pywt.waverec([self._smooth, *levels], self._wavelet, "periodization"), -self._roll)

    def soft(self, threshold: float) -> Thresholded:
        shrunk = np.sign(self.details) * np.maximum(np.abs(self.details) - threshold, 0)
        return Thresholded(self.invert(shrunk), float(threshold))


def _signal(y: ArrayLike) -> np.ndarray:
    signal = checks.real_array("y", y)
    if signal.ndim != 1 or signal.size < MIN_LENGTH or signal.size & (signal.size - 1):
        raise InputError(
            f"y must be one signal whose length is a power of two from {MIN_LENGTH}; got {signal.shape}"
        )
    return signal


def _mad(values: np.ndarray) -> float:
    # This is R's constant, as R rounds it.
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _sd(values: np.ndarray) -> float:
    return float(np.std(values, ddof=1))


def _universal(details: np.ndarray, scale: Callable[[np.ndarray], float] = _mad) -> float:
    return scale(details) * np.sqrt(2 * np.log(len(details)))


def _golden_section(function: Callable[[float], float], high: float) -> float:
    """Search as wavethresh does, down to a bracket of 2%. A finer search would not give its threshold."""
    ratio = (np.sqrt(5) - 1) / 2
    ends, inner = [0.0, high], [ratio * high / 2, high / 2]
    values = [function(point) for point in inner]
    for _ in range(100):
        if ends[1] - ends[0] <= 0.01 * sum(inner):
            break
        best = int(values[1] < values[0])
        ends[1 - best], inner[1 - best], values[1 - best] = inner[1 - best], inner[best], values[best]
        inner[best] = ratio * inner[best] + (1 - ratio) * ends[best]
        values[best] = function(inner[best])
    return inner[int(values[1] <= values[0])]


def sure(y: ArrayLike, *, wavelet: str = "sym10") -> Thresholded:
    """Apply SureShrink (Donoho and Johnstone): the soft threshold with the least unbiased risk estimate.

    Where the coefficients are too sparse for that estimate, it is the universal threshold.

    Args:
        y: The samples, whose number is a power of two.
        wavelet: An orthogonal PyWavelets name.

    Examples:
        >>> y = np.repeat([0, 5], 128) + np.random.default_rng(0).normal(0, 1, 256)
        >>> bool(aibt.baselines.sure(y, wavelet="haar").estimate[:128].std() < 0.5)
        True
    """
    transform = _Transform(_signal(y), wavelet)
    sizes, sigma = np.sort(np.abs(transform.details)), _mad(transform.details)
    if np.mean(sizes**2) <= sigma**2 * (1 + np.log2(len(sizes)) ** 1.5 / np.sqrt(len(sizes))):
        return transform.soft(_universal(transform.details))
    below = np.arange(1, len(sizes) + 1)
    risk = np.cumsum(sizes**2) + (len(sizes) - below) * sizes**2 - 2 * sigma**2 * below
    return transform.soft(sizes[risk.argmin()] if sigma else 0.0)


def fdr(y: ArrayLike, *, wavelet: str = "sym10", q: float = 0.05) -> Thresholded:
    """Apply soft thresholding at false discovery rate `q` (Abramovich and Benjamini).

    If nothing is significant, the threshold is the largest coefficient, which zeroes them all.

    Args:
        y: The samples, whose number is a power of two.
        wavelet: An orthogonal PyWavelets name.
        q: The share of the kept coefficients that may be noise.

    Examples:
        >>> y = np.repeat([0, 5], 128) + np.random.default_rng(0).normal(0, 1, 256)
        >>> bool(aibt.baselines.fdr(y, wavelet="haar").estimate[:128].std() < 0.5)
        True
    """
    transform, q = _Transform(_signal(y), wavelet), checks.between("q", q, 0, 1)
    sizes = np.sort(np.abs(transform.details))[::-1]
    critical = -ndtri(q * np.arange(1, len(sizes) + 1) / len(sizes) / 2)
    significant = sizes[sizes >= critical * _mad(transform.levels[-1])]
    return transform.soft(significant[-1] if len(significant) else sizes[0])


def cv(y: ArrayLike, *, wavelet: str = "sym10") -> Thresholded:
    """Cross-validate in two folds (Nason): each half of the samples, thresholded, predicts the other.

    As in wavethresh, both halves' estimates are interpolated forwards.

    Args:
        y: The samples, whose number is a power of two.
        wavelet: An orthogonal PyWavelets name.

    Examples:
        >>> y = np.repeat([0, 5], 128) + np.random.default_rng(0).normal(0, 1, 256)
        >>> bool(aibt.baselines.cv(y, wavelet="haar").estimate[:128].std() < 0.5)
        True
    """
    signal = _signal(y)
    transform, halves = _Transform(signal, wavelet), (signal[::2], signal[1::2])
    folds = [(_Transform(half, wavelet), other) for half, other in zip(halves, halves[::-1], strict=True)]

    def error(threshold: float) -> float:
        estimates = [(fold.soft(threshold).estimate, other) for fold, other in folds]
        return sum(np.sum(((guess + np.roll(guess, -1)) / 2 - other) ** 2) for guess, other in estimates)

    best = _golden_section(error, _universal(transform.details))
    # This scales half the length to all.
    return transform.soft(best / np.sqrt(1 - np.log(2) / np.log(len(signal))))


def bayesthresh(y: ArrayLike, *, wavelet: str = "sym10", scale: str = "mad") -> Thresholded:
    """Take BayesThresh's posterior median (Abramovich, Sapatinas and Silverman), at alpha = 0.5 and beta = 1.

    Args:
        y: The samples, whose number is a power of two.
        wavelet: An orthogonal PyWavelets name.
        scale: How sigma is estimated from the finest level: "mad", or "sd" for the paper's much weaker row.

    Examples:
        >>> y = np.repeat([0, 5], 128) + np.random.default_rng(0).normal(0, 1, 256)
        >>> bool(aibt.baselines.bayesthresh(y, wavelet="haar").estimate[:128].std() < 0.5)
        True
    """
    checks.choice("scale", scale, ("mad", "sd"))
    signal, spread = _signal(y), _mad if scale == "mad" else _sd
    transform = _Transform(signal, wavelet)
    if (sigma := spread(transform.levels[-1])) <= 1e-100 * np.abs(signal).max():
        return Thresholded(signal, None)
    x, cutoff = transform.details / sigma, np.sqrt(2 * np.log(len(signal)))
    level = np.log2(np.arange(len(x)) + (1 << _KEPT_LEVELS)).astype(int)
    decay, clear = 2.0 ** (-level / 2), np.abs(x) > _universal(x, spread)
    if not clear.any():
        return Thresholded(transform.invert(0 * x), None)

    def deviance(c1: float) -> float:
        # wavethresh subtracts the truncation term, where the truncated likelihood would add it.
        variance = 1 + c1 * decay[clear]
        return np.sum(np.log(variance) - 2 * log_ndtr(-cutoff / np.sqrt(variance)) + x[clear] ** 2 / variance)

    bounds = 0, 100 * np.max((x**2 + cutoff**2) / decay)
    tau2 = decay * minimize_scalar(deviance, bounds=bounds, method="bounded").x
    c2 = np.sum(0.5 / ndtr(-cutoff / np.sqrt(1 + tau2[clear]))) / np.log2(len(signal))
    p, kept = np.minimum(1, c2 / 2.0**level), tau2 / (1 + tau2)
    against = (1 - p) / p * np.sqrt(1 + tau2) * np.exp(-kept * x**2 / 2)
    medians = np.maximum(kept * np.abs(x) - np.sqrt(kept) * ndtri((1 + np.minimum(against, 1)) / 2), 0)
    return Thresholded(transform.invert(sigma * np.sign(x) * medians), None)
