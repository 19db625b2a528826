"""Small statistics of a series, which runs along the last axis.

There may be a row for each of several series, and no row's result then depends on the others.
"""

from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

NORMAL_MAD = NormalDist().inv_cdf(0.75)


def median(values: np.ndarray) -> np.ndarray:
    """Take `numpy.median` along the last axis, without its overhead."""
    ordered, n = np.sort(values), values.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Take `numpy.quantile` along the last axis, without its overhead."""
    ordered, last = np.sort(values), values.shape[-1] - 1
    below, beyond = divmod(share * last, 1)
    return (1 - beyond) * ordered[..., int(below)] + beyond * ordered[..., min(int(below) + 1, last)]


def mad(values: np.ndarray) -> Any:
    """Estimate the standard deviation of zero-mean normal values from their median magnitude."""
    return median(np.abs(values)) / NORMAL_MAD


def mean_where(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Average the values that are `used`, or give 0 if none is."""
    return np.where(used, values, 0).sum(axis=-1) / np.maximum(used.sum(axis=-1), 1)


def running_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Average over about `width` samples, and over fewer at the ends."""
    n = values.shape[-1]
    reach, places = min(width, n - 1) // 2, np.arange(n)
    padded = np.zeros((*values.shape[:-1], n + 2 * reach))
    padded[..., reach : reach + n] = values
    counts = 1 + np.minimum(places, reach) + np.minimum(places[::-1], reach)
    return filtered(padded, np.ones(2 * reach + 1)) / counts


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Take the median of an odd number of samples about each one of a series, mirroring its ends."""
    return median(pieces_of(np.pad(values, width // 2, "reflect"), width, 1))


def in_time_order(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """List, in order of time, the places at which a series has a value; or at which any of several has."""
    order = np.argsort(times, kind="stable")
    return order[~np.isnan(np.atleast_2d(values)[:, order]).all(axis=0)]


def interpolated(at: np.ndarray, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Do as `numpy.interp` does, for each row of `values`."""
    between = np.interp(at, places, np.arange(len(places)))
    before = between.astype(int)
    lower, upper = values.take(before, axis=-1), values.take(before + 1, axis=-1, mode="clip")
    return lower + (between - before) * (upper - lower)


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


class Stretches(NamedTuple):
    """Runs of samples in some signals, with a value for each run."""

    signal: np.ndarray
    start: np.ndarray
    length: np.ndarray

    @classmethod
    def where(cls, flags: np.ndarray) -> "Stretches":
        """Find those in which `flags` is true. `values[flags]` lists their samples in the same order."""
        signals, edges = np.nonzero(np.diff(flags, prepend=False, append=False))
        return cls(signals[::2], edges[::2], edges[1::2] - edges[::2])

    def cut_from(self, values: np.ndarray, width: int) -> np.ndarray:
        """Give a row of `width` for each: its samples, and then NaN."""
        places = np.minimum(self.start[:, None] + np.arange(width), values.shape[1] - 1)
        return np.where(np.arange(width) < self.length[:, None], values[self.signal[:, None], places], np.nan)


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
