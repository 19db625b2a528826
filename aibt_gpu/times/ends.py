"""The uncertainty at the ends that reflection hides.

A reflected signal is flat at its end, and the samples there are counted twice. The estimate is the better for
it, but the band is too narrow. So the band takes in a free bend at each end, as long as the stretch that the
estimate averages over there: the size that the residuals give the bend, and the uncertainty of that size.
"""

import numpy as np

_SHORTEST = 4


def _extra_variance(residuals: np.ndarray, sd: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """For the start of a signal."""
    averaged = noise_variance[:_SHORTEST].mean() / max(np.mean(sd[:_SHORTEST] ** 2), 1e-300)
    length = min(max(2 * averaged, _SHORTEST), len(sd) / 4)
    bend = np.maximum(1 - np.arange(len(sd)) / length, 0) ** 2
    energy = (bend**2).sum()
    size_squared = ((bend * residuals).sum() / energy) ** 2 + (bend**2 * noise_variance).sum() / energy**2
    return size_squared * bend**2


def widening(residuals: np.ndarray, sd: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """The factor that stretches each draw's departure from the estimate. It is 1 away from the ends."""
    extra = _extra_variance(residuals, sd, noise_variance)
    extra += _extra_variance(residuals[::-1], sd[::-1], noise_variance[::-1])[::-1]
    return np.sqrt(1 + np.divide(extra, sd**2, out=np.zeros(len(sd)), where=sd > 0))
