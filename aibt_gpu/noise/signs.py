"""Signs of trouble that the noise model leaves in the signal, so that the user can be told."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise.model import NoiseFit, Observed
from aibt_gpu.noise.outliers import lone_spikes

_SHORTEST_DROPOUT = 3
_NEGLIGIBLE = 100.0  # Times the rounding error: beside less noise than this, anything stands out.
_CLIFF = 6.0  # Times the noise.


class Signs(NamedTuple):
    """For one signal; or, with a row for each, for several."""

    spikes: Any
    """Their number."""
    dropouts: Any
    """The number of samples in runs of exact zeros."""
    coloured: Any = False
    """Whether noise that was taken to be white is clearly not."""


def _dropouts(observed: Observed, noise: float) -> int:
    """Zeros that the signal falls into and climbs out of by a cliff. It slides into true zeros."""
    values = observed.values - observed.zero
    zeros = np.abs(values) <= observed.resolution
    if np.count_nonzero(zeros) < _SHORTEST_DROPOUT:
        return 0
    edges = np.flatnonzero(np.diff(zeros, prepend=False, append=False))
    starts, stops = edges.reshape(-1, 2).T
    beside = np.abs(np.concatenate([[np.inf], values, [np.inf]]))
    sheer = np.minimum(beside[starts], beside[stops + 1]) > _CLIFF * noise
    sheer &= stops - starts < len(values)
    lengths = (stops - starts)[stops - starts >= _SHORTEST_DROPOUT]
    sheer = sheer[stops - starts >= _SHORTEST_DROPOUT]
    return int(lengths[sheer].sum()) if sheer.sum() > len(sheer) / 2 else 0


def before_the_fit(observed: Observed, noise: NoiseFit) -> Signs:
    """Those that show in the samples themselves."""
    if noise.sigma.max() < _NEGLIGIBLE * observed.resolution:
        return Signs(0, 0)
    sd = np.sqrt(noise.variances + noise.grain**2)
    return Signs(
        lone_spikes(observed.values, sd), _dropouts(observed, float(np.sqrt(noise.variance + noise.grain**2)))
    )
