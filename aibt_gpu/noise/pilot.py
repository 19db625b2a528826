"""A quick estimate of the signal, so that the noise can be judged by what is left.

It thresholds every shift of two wavelet transforms, and like the prior it heeds a coefficient's neighbours.
Nothing of it reaches the result but through the noise model.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.cpu import HOST
from aibt_gpu.backends.noise_records import Cascade, Dropped, Noisy
from aibt_gpu.noise import spectra
from aibt_gpu.transform.wavelets import filters

_WAVELETS = ("haar", "sym6")
_DEPTH = 8  # Coarser detail is all kept.
_MARGIN = 256  # Samples that are mirrored at each end.


class Pilot(NamedTuple):
    """Each has the shape of the values, which may have a row for each of several signals."""

    estimate: np.ndarray
    leftover: np.ndarray
    """The residuals, with their correlation taken out."""
    leverage: np.ndarray
    """The share of each sample that the estimate follows. The leftover's variance is short by as much."""


def _centre(name: str, depth: int) -> int:
    taps = spectra.wavelet_at(name, depth)
    return round(np.arange(len(taps)) @ taps**2)


@cache
def _banks(depths: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three fields of a `Cascade`."""
    pairs = [np.array([np.trim_zeros(each) for each in filters(name)]) for name in _WAVELETS]
    lengths = np.array([pair.shape[1] for pair in pairs], np.int32)
    plain = np.array([np.pad(pair, [(0, 0), (0, lengths.max() - pair.shape[1])]) for pair in pairs])
    centres = np.array(
        [[_centre(name, level + 1) for level in range(depths)] for name in _WAVELETS], np.int32
    )
    return np.stack([plain, plain**2], axis=1), lengths, centres


def pilots(
    backend: Backend, values: np.ndarray, variances: np.ndarray, spectrum: np.ndarray, grain: float = 0.0
) -> Pilot:
    """For rows whose noise has these variances at each sample, this spectrum, and counts of size `grain`."""
    count, n = values.shape
    depths, margin = min(_DEPTH, n.bit_length() - 2), min(n, _MARGIN)
    samples = np.arange(n, dtype=np.int32)
    mirrored = np.concatenate([samples[:margin][::-1], samples, samples[::-1][:margin]])
    cascade = Cascade._make([*map(backend.resident, _banks(depths)), backend.upload(mirrored)])
    gains = [[spectra.level_gain(name, depth) for depth in range(1, depths + 1)] for name in _WAVELETS]
    colours = (np.array(gains) * spectrum[:, None, None]).sum(axis=-1)
    noisy = Noisy(values, variances, variances.min(axis=1), colours, np.full(count, float(grain)))

    out = Dropped(*(backend.empty((count, len(_WAVELETS), n)) for _ in Dropped._fields))
    backend.threshold(cascade, Noisy(*map(backend.upload, noisy)), out=out)
    residual, leftover, leverage = (each.mean(axis=1) for each in backend.download_all(*out))
    return Pilot(values - residual, leftover, np.minimum(leverage + 0.5**depths, 1))


def pilot(
    values: np.ndarray, variances: np.ndarray, spectrum: np.ndarray = spectra.WHITE, grain: float = 0.0
) -> Pilot:
    """The same for one signal."""
    return rows.take(pilots(HOST, values[None], variances[None], spectrum[None], grain), 0)
