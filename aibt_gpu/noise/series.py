"""Filters and windows along the last axis, for one series or for several of one length."""

from functools import lru_cache

import numpy as np


def filtered(series: np.ndarray, taps: np.ndarray, centred: bool = False) -> np.ndarray:
    """The convolution where the taps fit; or centred, for an odd number, with zeros beyond the ends."""
    if series.ndim == 1:
        return np.convolve(series, taps, "same" if centred else "valid")
    extra, n = len(taps) - 1, series.shape[-1]
    apart = np.concatenate([series, np.zeros((*series.shape[:-1], extra))], axis=-1)
    whole = np.convolve(apart.ravel(), taps)[: apart.size].reshape(apart.shape)
    return whole[..., extra // 2 : extra // 2 + n] if centred else whole[..., extra:n]


def running_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Over about `width` samples, and fewer at the ends."""
    window = np.ones(min(width, values.shape[-1] - 1) | 1)
    return filtered(values, window, centred=True) / np.convolve(np.ones(values.shape[-1]), window, "same")


def ranked(series: np.ndarray, rank: int) -> np.ndarray:
    """(..., 1): the value that has `rank` others below it."""
    return np.partition(series, rank)[..., rank, None]


@lru_cache(maxsize=8)
def hann(width: int) -> np.ndarray:
    """Without the zeros at its ends."""
    return np.hanning(width + 2)[1:-1]


def frame_spectrum(frames: np.ndarray) -> np.ndarray:
    """That of each frame less its mean, scaled so that its power under white noise is the variance."""
    window = hann(frames.shape[-1])
    return np.fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * (window / np.linalg.norm(window)))
