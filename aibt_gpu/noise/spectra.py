"""Noise spectra, and the variance that they give a filter's output."""

from functools import cache

import numpy as np

from aibt_gpu.transform.wavelets import filters

TO_AN_OCTAVE = 8
FREQUENCIES = 0.5 * 2.0 ** (np.arange(-71, 1) / TO_AN_OCTAVE)
"""In cycles a sample, eight to an octave. A spectrum is linear between its powers at them."""
WHITE = np.ones(len(FREQUENCIES))

FINE_GRID = np.arange(4097) / 8192
_DEEPEST = 10  # A coarser level sees only the lowest of the frequencies.


def gain(response: np.ndarray) -> np.ndarray:
    """Give weights that turn a spectrum into the variance of a unit filter's output.

    `response` is the filter's squared magnitude on `FINE_GRID`.
    """
    place = np.interp(FINE_GRID, FREQUENCIES, np.arange(len(FREQUENCIES)))
    below = np.minimum(place.astype(int), len(FREQUENCIES) - 2)
    above_share = response * (place - below)
    weights = np.bincount(below, response - above_share, len(FREQUENCIES))
    weights += np.bincount(below + 1, above_share, len(FREQUENCIES))
    return weights / weights.sum()


WIDTHS = gain(np.ones(len(FINE_GRID)))
"""The weights that give a spectrum's mean."""


def mean_power(power: np.ndarray) -> np.ndarray:
    """Give the variance of each spectrum. It avoids BLAS, whose idle threads would slow the sampler's."""
    return (power * WIDTHS).sum(axis=-1)


def response(taps: np.ndarray) -> np.ndarray:
    """Give a filter's squared magnitude on `FINE_GRID`."""
    length = 2 * (len(FINE_GRID) - 1)
    return np.abs(np.fft.rfft(np.bincount(np.arange(len(taps)) % length, taps, length))) ** 2


@cache
def wavelet_at(name: str, depth: int) -> np.ndarray:
    """Give the filter that gives the detail coefficients `depth` levels from the finest, which is 1."""
    low, taps = (np.trim_zeros(each) for each in filters(name))
    for _ in range(depth - 1):
        stretched = np.zeros(2 * len(taps) - 1)
        stretched[::2] = taps
        taps = np.convolve(stretched, low)
    return taps


@cache
def level_gain(name: str, depth: int) -> np.ndarray:
    """Give the `gain` of a wavelet's level."""
    return gain(response(wavelet_at(name, depth))) if depth <= _DEEPEST else np.eye(len(FREQUENCIES))[0]


def neighbour_correlation(spectrum: np.ndarray) -> np.ndarray:
    """Give the correlation between successive samples, for one spectrum or several."""
    weighted = WIDTHS * spectrum
    correlation = (weighted * np.cos(2 * np.pi * FREQUENCIES)).sum(axis=-1) / weighted.sum(axis=-1)
    return np.where(np.ptp(spectrum, axis=-1) > 0, correlation, 0.0)


def slow_power(spectrum: np.ndarray) -> np.ndarray:
    """Give the power at a period of 32 samples, or 1 if that is more. A local average contends with that."""
    return np.maximum(spectrum[..., FREQUENCIES.searchsorted(1 / 32)], 1.0)


def slowest_power(spectrum: np.ndarray) -> np.ndarray:
    """Give the most power at that period or any longer one, or 1 if that is more."""
    return np.maximum(spectrum[..., : FREQUENCIES.searchsorted(1 / 32) + 1].max(axis=-1), 1.0)


def autocovariance(spectrum: np.ndarray) -> np.ndarray:
    """Give one spectrum's autocovariance, at lags from 0."""
    return np.fft.irfft(np.interp(FINE_GRID, FREQUENCIES, spectrum))


def autoregressive(memory: float) -> np.ndarray:
    """Give the spectrum of AR(1) noise."""
    return 1 / (1 - 2 * memory * np.cos(2 * np.pi * FREQUENCIES) + memory**2)


def running_mean(length: float) -> np.ndarray:
    """Give the spectrum of white noise that is averaged over `length` samples, or held for as many."""
    return length * (np.sinc(length * FREQUENCIES) / np.sinc(FREQUENCIES)) ** 2
