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


def _bases(mean: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Give the mean's height, its depth and its magnitude, each from 0 to about 1."""
    height = (mean - low) / (high - low)
    return np.maximum([height, 1 - height, np.abs(mean) / np.maximum(-low, high)], 0)


def _forms(base: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Give variances, up to a factor, that are linear or quadratic in a base."""
    return np.array([base + offset, (base + offset) ** 2, base**2 + offset**2])


def _groups(mean: np.ndarray, ranks: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Give each sample's group. A new one starts after equal numbers, and at equal steps of the mean."""
    by_number = np.searchsorted(np.arange(1, _GROUPS) * mean.shape[1] // _GROUPS, ranks, "right")
    by_step = np.clip(((mean - low) / (high - low) * _GROUPS + 1) // 2, 0, _GROUPS // 2)
    return by_number + by_step.astype(int)


def from_squares(squares: np.ndarray, degrees: np.ndarray, mean: np.ndarray) -> VarianceFit:
    """Fit the likeliest variance function to rows of squares whose means are variances times `degrees`."""
    (count, n), order, degrees = mean.shape, np.argsort(mean), degrees + 1e-9
    total, signals, size = degrees.sum(axis=1), np.arange(count), _GROUPS + _GROUPS // 2
    low, high = (mean[signals, order[:, place], None] for place in (n // 100, -1 - n // 100))
    steady = squares.sum(axis=1) / total
    moves = (high - low)[:, 0] > _LEAST_RANGE * np.sqrt(steady)
    high = np.where(moves[:, None], high, low + 1)

    groups = (_groups(mean, np.argsort(order), low, high) + size * signals[:, None]).ravel()
    energy, freedom, moment = (
        np.bincount(groups, each.ravel(), count * size).reshape(count, size)
        for each in (squares, degrees, mean * degrees)
    )
    # The axes are forms, bases, offsets, signals and groups.
    shapes = _forms(_bases(moment / (freedom + 1e-300), low, high)[:, None], _OFFSETS[..., None])
    factors = (energy / shapes).sum(axis=-1) / total
    gains = -0.5 * ((freedom * np.log(shapes)).sum(axis=-1) + total * np.log(factors / steady))

    form, base, offset = np.unravel_index(gains.reshape(-1, count).argmax(axis=0), gains.shape[:3])
    best = form, base, offset, signals
    shape = _forms(_bases(mean, low, high)[base, signals], _OFFSETS[offset])[form, signals]
    least = np.where(freedom > 0, shapes[best], np.inf).min(axis=1, keepdims=True)
    evidence = np.where(moves, gains[best] - _COST - TOO_SLIGHT * total, -np.inf)
    return VarianceFit(factors[best][:, None] * np.maximum(shape, least), evidence, moves)
