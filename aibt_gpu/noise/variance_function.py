"""The variance of counts, and of multiplicative noise, is a function of the signal's mean."""

import numpy as np

from aibt_gpu.noise.in_time import VarianceFit
from aibt_gpu.noise.series import filtered, median

# Samples are grouped by mean, both into so many equal numbers and into half as many equal steps.
_GROUPS = 32
_OFFSETS = np.geomspace(1e-3, 4, 16)[:, None]
_LEAST_RANGE = 1.5  # A mean that moves by fewer sd than this moves mostly with the noise itself.
_COST = 3.0  # This is Akaike's penalty, in log likelihood, for a base, a form and an offset.
TOO_SLIGHT = 0.006  # Each sample gains this much from a change of about 8% in the noise's size.

_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / 924**0.5
# A peak is sharp if its running means over these widths differ by much of its height.
_NARROW, _BROAD = 5, 11
_SHARP = 0.2
_LARGEST_SQUARE = 3.0  # Squares above so many times the variance are clipped, since they may be signal.
_SPREAD_OF_SQUARES = 1.85  # By simulation, this is their sd, times the root of the number that are alike.
_CLEAR_SLOPE = 4.5  # Faint, dense peaks in steady noise give so many standard errors in under 1% of records.


def shows_in_fine_detail(values: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Say of each row whether its finest detail changes with its mean, away from any sharp peak.

    This needs no pilot. Once a pilot has taken a few peaks for noise, its residuals can only agree.
    """
    sigma = np.sqrt(variance)[:, None]
    mean = filtered(values, np.pad(np.full(_NARROW, 1 / _NARROW), (_BROAD - _NARROW) // 2))
    bend = np.abs(mean - filtered(values, np.full(_BROAD, 1 / _BROAD)))
    height = mean - median(mean)[:, None]
    sharp = bend > np.maximum(_SHARP * np.abs(height), 2 * sigma)
    used = filtered(np.pad(1.0 * sharp, [(0, 0), (3, 3)]), np.ones(7)) == 0

    def centred(series: np.ndarray) -> np.ndarray:
        return used * (
            series - (used * series).sum(axis=1, keepdims=True) / (used.sum(axis=1, keepdims=True) + 1e-9)
        )

    squares = np.minimum((filtered(values, _SIXTH_DIFFERENCE)[:, 2:-2] / sigma) ** 2, _LARGEST_SQUARE)
    regressor = centred(np.tanh(height / (4 * sigma)))  # It is bounded, so that no few samples decide.
    slope = np.abs((regressor * squares).sum(axis=1))
    return slope > _CLEAR_SLOPE * _SPREAD_OF_SQUARES * np.sqrt((regressor**2).sum(axis=1))


def _bases(mean: np.ndarray, low: float, high: float) -> np.ndarray:
    """Give the mean's height, its depth and its magnitude, each from 0 to about 1."""
    height = (mean - low) / (high - low)
    return np.maximum([height, 1 - height, np.abs(mean) / max(-low, high)], 0)


def _forms(base: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Give variances, up to a factor, that are linear or quadratic in a base."""
    return np.array([base + offset, (base + offset) ** 2, base**2 + offset**2])


def from_squares(squares: np.ndarray, degrees: np.ndarray, mean: np.ndarray) -> VarianceFit:
    """Fit the likeliest variance function to squares whose means are the variances times `degrees`."""
    n, order, degrees = len(mean), np.argsort(mean), degrees + 1e-9
    ordered, total = mean[order], degrees.sum()
    low, high, steady = ordered[n // 100], ordered[-1 - n // 100], squares.sum() / total
    if high - low <= _LEAST_RANGE * np.sqrt(steady):
        return VarianceFit(np.full(n, steady), -np.inf)

    steps = ordered.searchsorted(low + (high - low) * np.arange(1, _GROUPS, 2) / _GROUPS)
    starts = np.union1d(np.arange(_GROUPS) * n // _GROUPS, steps)
    energy, freedom, moment = np.add.reduceat(
        [squares[order], degrees[order], ordered * degrees[order]], starts, 1
    )
    # The axes are forms, bases, offsets and groups.
    shapes = _forms(_bases(moment / freedom, low, high)[:, None], _OFFSETS)
    factors = (energy / shapes).sum(axis=-1) / total
    gains = -0.5 * ((freedom * np.log(shapes)).sum(axis=-1) + total * np.log(factors / steady))

    form, base, offset = best = np.unravel_index(gains.argmax(), gains.shape)
    shape = np.maximum(_forms(_bases(mean, low, high)[base], _OFFSETS[offset])[form], shapes[best].min())
    return VarianceFit(factors[best] * shape, gains[best] - _COST - TOO_SLIGHT * total, by_law=True)
