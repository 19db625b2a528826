"""A pilot is a quick estimate of the signal, so that the noise can be judged by what is left.

It thresholds every shift of two wavelet transforms, and like the prior it heeds a coefficient's neighbours.
Nothing of it reaches the result but through the noise model.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.noise import spectra

_WAVELETS = ("haar", "sym6")
_DEEPEST = 8  # Coarser detail is all kept.
_MARGIN = 256  # So many samples are added at each end of a piece.
_PIECE = 8192 - 2 * _MARGIN  # A longer record is taken a piece at a time, to save memory.

# A coefficient is judged by its squared score, plus a share of those of four neighbours and of its parent.
_NEIGHBOURS_SHARE = 0.25
_MOST_FROM_PARENT = 11 / 3
_HALF_KEPT = 13.0  # White noise exceeds this at about 0.3% of the coefficients.
_SOFTNESS = 1.5  # This is the scale of the logistic curve that gives the share kept.


class Pilot(NamedTuple):
    """Each array has a value for each sample, and may have a row for each of several signals."""

    estimate: np.ndarray
    residuals: np.ndarray
    freedom: np.ndarray
    """One less the leverage: the share of a sample's variance that stays in its residual."""


class _Filters(NamedTuple):
    """Each array is (wavelets, levels, frequencies), with the finest level first."""

    responses: np.ndarray
    squared: np.ndarray
    """The responses of the squared taps, which take samples' variances to coefficients'."""
    gains: np.ndarray


@lru_cache(maxsize=8)
def _filters(length: int, levels: int) -> _Filters:
    """Centre each level's wavelet on its energy, and wrap it round a circle of `length` samples."""
    wrapped, gains = np.zeros((2, len(_WAVELETS), levels, length)), []
    for row, name in enumerate(_WAVELETS):
        for level in range(levels):
            taps = spectra.wavelet_at(name, level + 1)
            places = np.arange(len(taps))
            places = (places - round(np.sum(places * taps**2))) % length
            wrapped[:, row, level] = np.bincount(places, taps, length), np.bincount(places, taps**2, length)
        gains.append([spectra.level_gain(name, level + 1) for level in range(levels)])
    responses, squared = np.fft.rfft(wrapped)
    return _Filters(responses, squared, np.array(gains))


def _shares_kept(squared_scores: np.ndarray) -> np.ndarray:
    """Keep each coefficient as far as it and its neighbours stand above the noise."""
    evidence, length = squared_scores.copy(), squared_scores.shape[-1]
    shares = _NEIGHBOURS_SHARE * squared_scores
    evidence[..., :-1, :] += np.minimum(shares[..., 1:, :], _MOST_FROM_PARENT)
    twice_round = np.concatenate([shares, shares], axis=-1)
    for level in range(evidence.shape[-2]):
        for sites in (-2, -1, 1, 2):
            start = (sites << level) % length
            evidence[..., level, :] += twice_round[..., level, start : start + length]
    return 1 / (1 + np.exp((_HALF_KEPT - np.minimum(evidence, 100)) / _SOFTNESS))


def _threshold(
    values: np.ndarray, variances: np.ndarray, spectrum: np.ndarray, step: float, levels: int
) -> np.ndarray:
    """Give the residuals and the leverages of circular pieces."""
    checkpoint()
    length, for_each_filter = values.shape[-1], np.s_[..., None, None, :]
    filters = _filters(length, levels)
    values, variances, spectrum = (each[for_each_filter] for each in (values, variances, spectrum))
    per_sample = 0.5 ** np.arange(1, levels + 1)[:, None]  # Each level has so many coefficients.
    by_level = (filters.gains * spectrum).sum(axis=-1, keepdims=True)
    local = least = variances.min(axis=-1, keepdims=True)
    if (changes := variances.max(axis=-1, keepdims=True) > least).any():
        local = np.maximum(np.fft.irfft(filters.squared * np.fft.rfft(variances * changes), length), least)

    coefficients = np.fft.irfft(filters.responses * np.fft.rfft(values), length)
    kept = _shares_kept(coefficients**2 / (local * by_level + step**2 * per_sample))
    dropped = np.fft.rfft(coefficients * (1 - kept)) * (per_sample * filters.responses.conj())
    followed = np.fft.rfft(kept) * (per_sample * filters.squared.conj())
    totals = [each.sum(axis=-2).sum(axis=-2) for each in (dropped, followed)]
    return np.fft.irfft(totals, length) / len(_WAVELETS)


def pilot(
    values: np.ndarray, variances: np.ndarray, spectrum: np.ndarray = spectra.WHITE, step: float = 0.0
) -> Pilot:
    """Estimate signals whose noise has these variances, this spectrum, and counts of size `step`."""
    n = values.shape[-1]
    levels, margin = min(_DEEPEST, n.bit_length() - 2), min(n // 2, _MARGIN)
    size = min(n + -n % (margin // 2), _PIECE)
    mirrored = np.abs((np.arange(-margin, n + -n % size + margin) + n + 0.5) % (2 * n) - n).astype(int)
    pieces = []
    for start in range(0, n, size):
        samples = mirrored[start : start + size + 2 * margin]
        piece, its_variances = values.take(samples, axis=-1), variances.take(samples, axis=-1)
        pieces.append(_threshold(piece, its_variances, spectrum, step, levels)[..., margin:-margin])
    residuals, leverage = np.concatenate(pieces, axis=-1)[..., :n]
    return Pilot(values - residuals, residuals, np.maximum(1 - leverage - 0.5**levels, 1e-3))
