"""First estimates of the noise, and a check that it is white."""

import itertools
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu.denoising.wavelets import filters

NORMAL_MAD = NormalDist().inv_cdf(0.75)
_WINDOW = 64
_FLAT_RUN = 8
_FEWEST_FOR_A_LEVEL = 32
_STEEPEST = 3.0  # Growth of sigma from one level to the next; a random walk has 2.


def _details(signal: np.ndarray, wavelet: str) -> np.ndarray:
    """The finest detail coefficients, at every position where the filter fits."""
    return np.convolve(signal, np.trim_zeros(filters(wavelet)[1]), "valid")


def mad(values: np.ndarray) -> float:
    """The standard deviation of zero-mean normal values, from their median magnitude."""
    return float(np.median(np.abs(values))) / NORMAL_MAD


def _spectral_floor(signal: np.ndarray) -> float:
    """From a low quantile of the short-time spectrum, which a tone or a chirp leaves nearly alone."""
    window = np.hanning(_WINDOW + 2)[1:-1]
    frames = sliding_window_view(signal, _WINDOW)[:: _WINDOW // 2]
    power = np.abs(np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)[:, 2:-1]) ** 2
    return float(np.sqrt(np.quantile(power, 0.25) / -np.log(0.75) / (window @ window)))


def _without_flat_runs(signal: np.ndarray) -> np.ndarray:
    """Padding, drop-outs and clipped stretches say nothing about the noise elsewhere."""
    runs = np.concatenate([[0], np.cumsum(np.diff(signal) != 0)])
    return signal[np.bincount(runs)[runs] < _FLAT_RUN]


def first_sigma(signal: np.ndarray, resolution: float) -> float:
    """A starting value for sigma, or 0 if no noise shows above the rounding error `resolution`.

    Signal can only inflate each of the estimates, so the smallest is taken.
    """
    if np.mean(np.abs(np.diff(signal)) <= resolution) >= 0.75:
        return 0.0
    if len(varying := _without_flat_runs(signal)) >= _FLAT_RUN:
        signal = varying
    if mad(_details(signal, f"db{min(10, len(signal) // 4)}")) <= resolution:  # It is piecewise polynomial.
        return 0.0
    estimates = [
        mad(_details(signal, name)) for name in ("haar", "db2" if len(signal) < _WINDOW else "sym10")
    ]
    if len(signal) >= _WINDOW:
        estimates.append(_spectral_floor(signal))
    # Ties in coarsely rounded data can make the Haar estimate zero.
    return min((estimate for estimate in estimates if estimate > resolution), default=0.0)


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


def looks_coloured(signal: np.ndarray, residual: np.ndarray) -> bool:
    """Whether the noise is clearly not white.

    The fit absorbs much of a coloured noise as signal, so the residuals alone can mislead. They must be
    correlated, and two fine levels must each look like Gaussian noise yet differ in size.
    """
    n = len(signal)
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
