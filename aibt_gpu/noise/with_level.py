"""A variance that follows the signal's level, as that of counts, gains and multiplicative noise does."""

import numpy as np

from aibt_gpu.noise.in_time import Course
from aibt_gpu.noise.pilot import running_mean
from aibt_gpu.noise.white import NORMAL_MAD

_GROUPS = 64
_OFFSETS = np.geomspace(1e-3, 4, 16)[:, None]
_LAWS = np.indices((3, 3, len(_OFFSETS))).reshape(3, -1)  # Each one's form, base and offset.
_LEAST_RANGE = 1.5  # Times the noise. A level that moves less than this moves mostly with the noise itself.
_COST = 3.0  # In log likelihood, of choosing among the laws.
_TOO_SLIGHT = 0.006  # For each sample: the gain from a change of size that is too slight to matter.
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / 924**0.5
_DIFFERENCE_OVERLAP = 3.0  # So many successive sixth differences say as much as one independent value.


def _law(index: int | slice, level: np.ndarray, low: float, high: float) -> np.ndarray:
    """Variances up to a factor: linear or quadratic, in the level's height, its depth or its magnitude."""
    height = (level - low) / (high - low)
    bases = np.maximum([height, 1 - height, np.abs(level) / max(-low, high)], 0)
    form, base, offset = _LAWS[:, index]
    x, offset, form = bases[base], _OFFSETS[offset], np.asarray(form)[..., None]
    return np.where(form == 0, x + offset, np.where(form == 1, (x + offset) ** 2, x**2 + offset**2))


def from_squares(squares: np.ndarray, degrees: np.ndarray, level: np.ndarray) -> Course:
    """From squared residuals, whose means are the variances times `degrees`."""
    order, n, degrees = np.argsort(level), len(level), degrees + 1e-9
    low, high, steady = level[order[n // 100]], level[order[-1 - n // 100]], squares.sum() / degrees.sum()
    if high - low < _LEAST_RANGE * np.sqrt(steady):
        return Course(np.full(n, steady), -np.inf)
    starts = np.unique(
        [*np.arange(_GROUPS) * n // _GROUPS, *np.searchsorted(level[order], np.linspace(low, high, 16))]
    )
    energy, freedom, moment = (np.add.reduceat(x[order], starts) for x in (squares, degrees, level * degrees))
    shapes = _law(slice(None), moment / freedom, low, high)
    sizes = (energy / shapes).sum(axis=1) / freedom.sum()
    gains = -0.5 * (np.log(shapes * sizes[:, None] / steady) * freedom).sum(axis=1)
    best = int(gains.argmax())
    variances = sizes[best] * np.maximum(_law(best, level, low, high), shapes[best].min())
    return Course(variances, float(gains[best] - _COST - _TOO_SLIGHT * freedom.sum()))


def from_fine_detail(values: np.ndarray, floor: float) -> Course:
    """A first guess. Noise on a peak is too brief to follow in time, but all peaks show one law."""
    n, level = len(values), running_mean(values, 5)
    squares = np.convolve(values, _SIXTH_DIFFERENCE, "same") ** 2 + floor
    noise = np.sqrt(np.sort(squares)[n // 2]) / NORMAL_MAD

    # A peak that is only a few samples wide has fine detail of its own, which also grows with its height.
    bend = np.abs(level - running_mean(values, 11))
    sharp = bend > np.maximum(0.2 * np.abs(level - np.sort(level)[n // 2]), 2 * noise)
    used = running_mean(sharp, 7) == 0
    used[:3] = used[-3:] = False
    if used.sum() < n / 2:
        return Course(np.full(n, noise**2), -np.inf)

    # Signal that remains is capped by the median at a like level.
    order = np.flatnonzero(used)[np.argsort(level[used])]
    size = max(16, len(order) // _GROUPS)
    groups = squares[order[len(order) % size :]].reshape(-1, size)
    typical = np.sort(groups)[:, size // 2].repeat(size) / NORMAL_MAD**2
    capped = np.zeros(n)
    capped[order] = np.minimum(squares[order], 4 * np.pad(typical, (len(order) % size, 0), "edge")) / 0.92
    found = from_squares(capped, used.astype(float), level)
    return found._replace(evidence=found.evidence / _DIFFERENCE_OVERLAP - 2 * _COST)
