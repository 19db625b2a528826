"""A quick estimate of the signal, so that the noise can be judged by what is left.

It thresholds every shift of two wavelet transforms, and like the prior it heeds a coefficient's neighbours.
Nothing of it reaches the result but through the noise model.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import spectra
from aibt_gpu.noise.series import REMEMBERED

_WAVELETS = ("haar", "sym6")
_DEPTH = 8  # Coarser detail is all kept.
_THRESHOLD, _SOFTNESS = 11.0, 1.5  # For a coefficient's squared score with a part of its neighbours'.


class Pilot(NamedTuple):
    """Each has the shape of the values, which may have a row for each of several signals."""

    estimate: np.ndarray
    leftover: np.ndarray
    """The residuals, with their correlation taken out."""
    leverage: np.ndarray
    """The share of each sample that the estimate follows. The leftover's variance is short by as much."""


def _responses(name: str, length: int, depths: int) -> tuple[np.ndarray, np.ndarray]:
    """The Fourier transform of each level's centred wavelet, and of its square."""
    placed = np.zeros((depths, length))
    for depth, row in enumerate(placed, 1):
        taps = spectra.wavelet_at(name, depth)
        places = np.arange(len(taps))
        np.add.at(row, (places - round(places @ taps**2)) % length, taps)
    return np.fft.rfft(placed), np.fft.rfft(placed**2)


_remembered_responses = lru_cache(maxsize=8)(_responses)


def _kept(scores: np.ndarray) -> np.ndarray:
    """How much of each coefficient to keep, from the squared scores of each level, fine to coarse."""
    evidence = scores.copy()
    for depth in range(scores.shape[-2]):
        level, step = scores[..., depth, :], 1 << depth
        wrapped = np.concatenate([level[..., -2 * step :], level, level[..., : 2 * step]], axis=-1)
        far, near = wrapped[..., : -4 * step] + wrapped[..., 4 * step :], wrapped[..., step : -3 * step]
        evidence[..., depth, :] += 0.25 * (far + near + wrapped[..., 3 * step : -step])
    evidence[..., :-1, :] += np.minimum(0.25 * scores[..., 1:, :], _THRESHOLD / 3)
    return 0.5 + 0.5 * np.tanh((evidence - _THRESHOLD - 2) / (2 * _SOFTNESS))


def pilot(
    values: np.ndarray, variances: np.ndarray, spectrum: np.ndarray = spectra.WHITE, grain: float = 0.0
) -> Pilot:
    """For noise with these variances at each sample, this spectrum, and counts of size `grain`."""
    n = values.shape[-1]
    depths = min(_DEPTH, n.bit_length() - 2)
    margin = min(n, 256)
    length = -(-(n + 2 * margin) // (unit := 1 << max(n.bit_length() - 3, 0))) * unit
    mirrored = np.pad(np.arange(n), (margin, length - n - margin), "symmetric")
    data = np.fft.rfft(values[..., None, mirrored])
    shares, quietest = 0.5 ** np.arange(1.0, depths + 1)[:, None], variances.min(axis=-1)[..., None, None]
    local = np.fft.rfft(variances[..., None, mirrored]) if np.ptp(variances, axis=-1).any() else None

    residual, leftover, leverage = np.zeros((3, *values.shape[:-1], length))
    for name in _WAVELETS:
        filters, squares = (_remembered_responses if n <= REMEMBERED else _responses)(name, length, depths)
        colour = np.array([[spectra.level_gain(name, depth) @ spectrum] for depth in range(1, depths + 1)])
        coefficients = np.fft.irfft(data * filters, length)
        noise = quietest if local is None else np.maximum(np.fft.irfft(local * squares, length), quietest)
        kept = _kept(coefficients**2 / (noise * colour + grain**2 * shares))
        dropped = np.fft.rfft(coefficients * (1 - kept)) * filters.conj() * shares
        residual += np.fft.irfft(dropped.sum(axis=-2), length)
        leftover += np.fft.irfft((dropped / np.sqrt(colour)).sum(axis=-2), length)
        leverage += (
            np.fft.irfft((np.fft.rfft(kept) * squares.conj() * shares).sum(axis=-2), length) + shares[-1]
        )
    residual, leftover, leverage = (
        each[..., margin : margin + n] / len(_WAVELETS) for each in (residual, leftover, leverage)
    )
    return Pilot(values - residual, leftover, np.clip(leverage, 0, 1))
