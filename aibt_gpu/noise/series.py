"""Several noise models use these small statistics of a series."""

from functools import cache
from statistics import NormalDist

import numpy as np

NORMAL_MAD = NormalDist().inv_cdf(0.75)


def median(values: np.ndarray) -> np.ndarray:
    """Take `numpy.median` along the last axis, without its overhead."""
    ordered, n = np.sort(values), values.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2


def mad(values: np.ndarray) -> float:
    """Estimate the standard deviation of zero-mean normal values from their median magnitude."""
    return float(median(np.abs(values))) / NORMAL_MAD


def running_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Average over about `width` samples, and over fewer at the ends."""
    window = np.ones(min(width, len(values) - 1) | 1)
    return np.convolve(values, window, "same") / np.convolve(np.ones(len(values)), window, "same")


def filtered(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Convolve along the last axis, where the taps fit."""
    joined = np.convolve(values.ravel(), taps)[: values.size]
    return joined.reshape(values.shape)[..., len(taps) - 1 :]


def at_even_times(values: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
    """Give as many values, evenly spread in time, so that a cycle keeps its phase across gaps.

    Each is the nearest sample, since a mean of two would lose noise; or in a gap, on a straight line.
    """
    if positions is None:
        return values
    even = np.linspace(positions[0], positions[-1], len(values))
    nearest = np.rint(np.interp(even, positions, np.arange(len(values)))).astype(int)
    is_near = np.abs(positions[nearest] - even) <= even[1] - even[0]
    return np.where(is_near, values[nearest], np.interp(even, positions, values))


def runs(flags: np.ndarray) -> list[slice]:
    """List the stretches in which `flags` is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def pieces_of(values: np.ndarray, width: int, hop: int) -> np.ndarray:
    """Cut the last axis into pieces of `width` samples that start `hop` apart."""
    return values.take(np.arange(0, values.shape[-1] - width + 1, hop)[:, None] + np.arange(width), axis=-1)


@cache
def hann(width: int) -> np.ndarray:
    """Give Hann's window without the zeros at its ends, scaled to unit energy."""
    window = np.hanning(width + 2)[1:-1]
    return window / np.linalg.norm(window)


def periodogram(pieces: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Give the power of each row less its mean. Under white noise its expectation is the variance."""
    spectrum = np.fft.rfft((pieces - pieces.mean(axis=-1, keepdims=True)) * window)
    return spectrum.real**2 + spectrum.imag**2
