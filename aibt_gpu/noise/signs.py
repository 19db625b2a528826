"""Signs of trouble that the noise model leaves in the signal, so that the user can be told."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.noise.model import NoiseFit, Observed
from aibt_gpu.noise.outliers import lone_spikes

_SHORTEST_DROPOUT = 3
_NEGLIGIBLE = 100.0  # Times the rounding error: beside less noise than this, anything stands out.
_CLIFF = 6.0  # Times the noise.


class Signs(NamedTuple):
    """A row for each signal."""

    spikes: np.ndarray
    """Their number."""
    dropouts: np.ndarray
    """The number of samples in runs of exact zeros."""
    coloured: np.ndarray
    """Whether noise that was taken to be white is clearly not."""


def _dropouts(values: np.ndarray, zeros: np.ndarray, noise: float) -> int:
    """Zeros that the signal falls into and climbs out of by a cliff. It slides into true zeros."""
    edges = np.flatnonzero(np.diff(zeros, prepend=False, append=False))
    starts, stops = edges.reshape(-1, 2).T
    beside = np.abs(np.concatenate([[np.inf], values, [np.inf]]))
    sheer = np.minimum(beside[starts], beside[stops + 1]) > _CLIFF * noise
    sheer &= stops - starts < len(values)
    lengths = (stops - starts)[stops - starts >= _SHORTEST_DROPOUT]
    sheer = sheer[stops - starts >= _SHORTEST_DROPOUT]
    return int(lengths[sheer].sum()) if sheer.sum() > len(sheer) / 2 else 0


def before_the_fit(signals: list[Observed], noise: NoiseFit) -> Signs:
    """Those that show in the samples themselves, for signals of one length and a row of `noise` for each."""
    values, count = np.array([each.values for each in signals]), len(signals)
    zero, resolution = np.array([(each.zero, each.resolution) for each in signals]).T
    found = Signs(np.zeros(count, int), np.zeros(count, int), np.zeros(count, bool))
    noisy = np.flatnonzero(noise.sigma.max(axis=1) >= _NEGLIGIBLE * resolution)
    sd = np.sqrt(noise.variances + noise.grain[:, None] ** 2)
    found.spikes[noisy] = lone_spikes(values[noisy], sd[noisy])

    heights, typical = values - zero[:, None], np.sqrt(noise.variance + noise.grain**2)
    zeros = np.abs(heights) <= resolution[:, None]
    for row in noisy[np.count_nonzero(zeros, axis=1)[noisy] >= _SHORTEST_DROPOUT]:
        found.dropouts[row] = _dropouts(heights[row], zeros[row], typical[row])
    return found
