"""A variance that follows the signal's level, as that of counts, gains and multiplicative noise does.

Arrays have a row for each of several signals.
"""

import numpy as np

from aibt_gpu.noise.in_time import Course
from aibt_gpu.noise.series import filtered, ranked, running_mean
from aibt_gpu.noise.white import NORMAL_MAD

_GROUPS = 64
_OFFSETS = np.geomspace(1e-3, 4, 16)[:, None]
_LEAST_RANGE = 1.5  # Times the noise. A level that moves less than this moves mostly with the noise itself.
_COST = 3.0  # In log likelihood, of choosing among the laws.
_TOO_SLIGHT = 0.006  # For each sample: the gain from a change of size that is too slight to matter.
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / 924**0.5
_DIFFERENCE_OVERLAP = 3.0  # So many successive sixth differences say as much as one independent value.


def _bases(level: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """(signals, 3, ...): the level's height, its depth and its magnitude, each from 0 to about 1."""
    height = (level - low) / (high - low)
    return np.maximum(np.stack([height, 1 - height, np.abs(level) / np.maximum(-low, high)], axis=1), 0)


def _forms(base: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """(signals, 3, ...): variances up to a factor, which are linear or quadratic in a base."""
    return np.stack([base + offset, (base + offset) ** 2, base**2 + offset**2], axis=1)


def _by_group(order: np.ndarray, starts: np.ndarray, *series: np.ndarray) -> np.ndarray:
    """(series, signals, groups): sums over runs of `order`, of which some may be empty."""
    flat = np.arange(len(order))[:, None] * order.shape[1]
    sums = np.add.reduceat(
        np.reshape(series, (len(series), -1))[:, (flat + order).ravel()], (flat + starts).ravel(), axis=1
    )
    return sums.reshape(-1, *starts.shape) * (np.diff(starts, append=order.shape[1]) > 0)


def from_squares(squares: np.ndarray, degrees: np.ndarray, level: np.ndarray) -> Course:
    """From squared residuals, whose means are the variances times `degrees`."""
    (count, n), order, degrees = level.shape, np.argsort(level), degrees + 1e-9
    signal, total = np.arange(count), degrees.sum(axis=1)
    ordered, steady = level[signal[:, None], order], squares.sum(axis=1) / total
    low, high = ordered[:, n // 100, None], ordered[:, -1 - n // 100, None]
    flat = (high - low)[:, 0] < _LEAST_RANGE * np.sqrt(steady)
    high = np.where(flat[:, None], np.abs(low) + 1, high)  # Any range will do, since none of it is used.

    # Groups of equal number, cut again at equal steps of the level.
    steps = low + (high - low) * np.arange(16) / 15
    cuts = np.minimum([row.searchsorted(at) for row, at in zip(ordered, steps, strict=True)], n - 1)
    starts = np.sort(np.hstack([np.tile(np.arange(_GROUPS) * n // _GROUPS, (count, 1)), cuts]))
    energy, freedom, moment = _by_group(order, starts, squares, degrees, level * degrees)
    centres = np.where(
        freedom > 0, moment / np.maximum(freedom, 1e-300), np.take_along_axis(ordered, starts, 1)
    )

    laws = _forms(_bases(centres, low, high)[:, :, None], _OFFSETS)
    shapes = laws.reshape(count, -1, starts.shape[1])
    sizes = (energy[:, None] / shapes).sum(axis=2) / total[:, None]
    gains = -0.5 * (
        (np.log(shapes) * freedom[:, None]).sum(axis=2) + total[:, None] * np.log(sizes / steady[:, None])
    )
    best = gains.argmax(axis=1)
    form, base, offset = np.unravel_index(best, laws.shape[1:4])
    shape = _forms(_bases(level, low, high)[signal, base], _OFFSETS[offset])[signal, form]
    variances = sizes[signal, best, None] * np.maximum(shape, shapes[signal, best].min(axis=1, keepdims=True))
    evidence = gains[signal, best] - _COST - _TOO_SLIGHT * total
    return Course(np.where(flat[:, None], steady[:, None], variances), np.where(flat, -np.inf, evidence))


def _capped(squares: np.ndarray, level: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Signal that remains is capped by the median at a like level. What is not used becomes 0."""
    (count, n), signal = level.shape, np.arange(len(level))[:, None]
    order, size = np.argsort(np.where(used, -level, np.inf)), max(16, n // _GROUPS)
    ordered = squares[signal, order]
    medians = np.sort(ordered[:, : n // size * size].reshape(count, -1, size))[..., size // 2]
    last_whole = np.maximum(used.sum(axis=1, keepdims=True) // size - 1, 0)
    typical = medians[signal, np.minimum(np.arange(n) // size, last_whole)] / NORMAL_MAD**2
    capped = np.empty(level.shape)
    capped[signal, order] = np.minimum(ordered, 4 * typical) / 0.92
    return capped * used


def from_fine_detail(values: np.ndarray, floor: np.ndarray) -> Course:
    """A first guess. Noise on a peak is too brief to follow in time, but all peaks show one law."""
    n, level = values.shape[1], running_mean(values, 5)
    squares = filtered(values, _SIXTH_DIFFERENCE, centred=True) ** 2 + floor[:, None]
    noise = np.sqrt(ranked(squares, n // 2)) / NORMAL_MAD

    # A peak that is only a few samples wide has fine detail of its own, which also grows with its height.
    bend = np.abs(level - running_mean(values, 11))
    sharp = bend > np.maximum(0.2 * np.abs(level - ranked(level, n // 2)), 2 * noise)
    used = running_mean(sharp, 7) == 0
    used[:, :3] = used[:, -3:] = False
    too_few = used.sum(axis=1) < n / 2
    used[too_few] = True  # So that there is something to fit. It is then put aside.

    found = from_squares(_capped(squares, level, used), used.astype(float), level)
    evidence = found.evidence / _DIFFERENCE_OVERLAP - 2 * _COST
    return Course(np.where(too_few[:, None], noise**2, found.variances), np.where(too_few, -np.inf, evidence))
