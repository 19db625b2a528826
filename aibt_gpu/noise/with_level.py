"""A variance that follows the signal's level, as that of counts, gains and multiplicative noise does.

Arrays have a row for each of several signals.
"""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise.in_time import Course
from aibt_gpu.noise.series import filtered, ranked, running_mean
from aibt_gpu.noise.white import NORMAL_MAD

_GROUPS = 64
_STEPS = np.linspace(0, 1, 16)  # From the low end of the level's range to the high one.
_OFFSETS = np.geomspace(1e-3, 4, 16)[:, None]
_LEAST_RANGE = 1.5  # Times the noise. A level that moves less than this moves mostly with the noise itself.
_COST = 3.0  # In log likelihood, of choosing among the laws.
_TOO_SLIGHT = 0.006  # For each sample: the gain from a change of size that is too slight to matter.
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / 924**0.5
_DIFFERENCE_OVERLAP = 3.0  # So many successive sixth differences say as much as one independent value.


class _Groups(NamedTuple):
    """(signals, groups): samples of about one level."""

    energy: np.ndarray
    freedom: np.ndarray
    centres: np.ndarray


class _Law(NamedTuple):
    """The best for each signal."""

    base: np.ndarray
    form: np.ndarray
    offset: np.ndarray
    size: np.ndarray
    """The factor."""
    gain: np.ndarray
    """In log likelihood, over steady noise."""


def _grouped(squares: np.ndarray, degrees: np.ndarray, ordered: np.ndarray, steps: np.ndarray) -> _Groups:
    """From samples in order of level: groups of equal number, cut again at `steps`. Some may be empty."""
    count, n = ordered.shape
    cuts = np.minimum([row.searchsorted(at) for row, at in zip(ordered, steps, strict=True)], n - 1)
    starts = np.sort(np.hstack([np.tile(np.arange(_GROUPS) * n // _GROUPS, (count, 1)), cuts]))
    flat_starts, filled = starts + n * np.arange(count)[:, None], np.diff(starts, append=n) > 0
    energy, freedom, moment = (
        np.add.reduceat(each.ravel(), flat_starts.ravel()).reshape(starts.shape) * filled
        for each in (squares, degrees, ordered * degrees)
    )
    return _Groups(energy, freedom, np.divide(moment, freedom, out=ordered.take(flat_starts), where=filled))


def _bases(level: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """(signals, 3, ...): the level's height, its depth and its magnitude, each from 0 to about 1."""
    height = (level - low) / (high - low)
    return np.maximum(np.stack([height, 1 - height, np.abs(level) / np.maximum(-low, high)], axis=1), 0)


def _forms(base: np.ndarray, offset: np.ndarray) -> list[np.ndarray]:
    """Variances up to a factor, which are linear or quadratic in a base."""
    linear = base + offset
    return [linear, linear**2, base**2 + offset**2]


def _best_law(groups: _Groups, bases: np.ndarray) -> _Law:
    """Among every form, base and offset, each at the size that suits it."""
    energy, freedom = groups.energy[:, None, None], groups.freedom[:, None, None]
    linear, squared, quadratic = _forms(bases[:, :, None], _OFFSETS)
    log_linear, log_quadratic = (np.vecdot(np.log(form), freedom) for form in (linear, quadratic))

    # From here on, arrays are (signals, forms, bases, offsets).
    log_forms = np.stack([log_linear, 2 * log_linear, log_quadratic], axis=1)
    total, steady = freedom.sum(axis=-1, keepdims=True), energy.sum(axis=-1, keepdims=True)
    scaled = np.stack([np.vecdot(1 / form, energy) for form in (linear, squared, quadratic)], axis=1)
    gains = -0.5 * (log_forms + total * np.log(scaled / steady))
    form, base, offset = np.unravel_index(gains.reshape(len(gains), -1).argmax(axis=1), gains.shape[1:])
    best = np.arange(len(gains)), form, base, offset
    return _Law(base, form, _OFFSETS[offset], scaled[best] / total.ravel(), gains[best])


def _variances(law: _Law, bases: np.ndarray) -> np.ndarray:
    signal = np.arange(len(bases))
    return law.size[:, None] * np.array(_forms(bases[signal, law.base], law.offset))[law.form, signal]


def _flat_order(level: np.ndarray) -> np.ndarray:
    """Indices into the flattened rows, which sort each."""
    return np.argsort(level) + level.shape[1] * np.arange(len(level))[:, None]


def from_squares(
    squares: np.ndarray, degrees: np.ndarray, level: np.ndarray, wanted: float = -np.inf
) -> Course:
    """From squared residuals, whose means are the variances times `degrees`.

    Where the evidence is no more than is `wanted`, the variances are those of steady noise.
    """
    n, order, degrees = level.shape[1], _flat_order(level), degrees + 1e-9
    ordered, total = level.take(order), degrees.sum(axis=1)
    low, high = ordered[:, n // 100, None], ordered[:, -1 - n // 100, None]
    steady = squares.sum(axis=1) / total
    flat = (high - low)[:, 0] < _LEAST_RANGE * np.sqrt(steady)
    high = np.where(flat[:, None], np.abs(low) + 1, high)  # Any range will do, since none of it is used.

    # The first and the last step are samples' own levels. Rounding must not decide which side those fall.
    steps = low * (1 - _STEPS) + high * _STEPS
    groups = _grouped(squares.take(order), degrees.take(order), ordered, steps)
    bases = _bases(groups.centres, low, high)
    law = _best_law(groups, bases)
    evidence = np.where(flat, -np.inf, law.gain - _COST - _TOO_SLIGHT * total)
    variances = np.repeat(steady[:, None], n, axis=1)
    if len(some := np.flatnonzero(evidence > wanted)):
        laws = rows.take(law, some)
        least = _variances(laws, bases[some]).min(axis=1, keepdims=True)
        variances[some] = np.maximum(_variances(laws, _bases(level[some], low[some], high[some])), least)
    return Course(variances, evidence)


def _capped(squares: np.ndarray, level: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Signal that remains is capped by the median at a like level. What is not used becomes 0."""
    (count, n), order = level.shape, _flat_order(np.where(used, -level, np.inf))
    ordered, size = squares.take(order), max(16, n // _GROUPS)
    medians = np.sort(ordered[:, : n // size * size].reshape(count, -1, size))[..., size // 2]
    last_whole = np.maximum(used.sum(axis=1, keepdims=True) // size - 1, 0)
    typical = np.take_along_axis(medians, np.minimum(np.arange(n // size + 1), last_whole), 1) / NORMAL_MAD**2
    capped = np.empty(level.shape)
    capped.put(order, np.minimum(ordered, 4 * typical.repeat(size, axis=1)[:, :n]) / 0.92)
    return capped * used


def from_fine_detail(values: np.ndarray, floor: np.ndarray) -> Course:
    """A first guess. Noise on a peak is too brief to follow in time, but all peaks show one law.

    Where the evidence is against it, the variances are those of steady noise.
    """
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

    break_even = 2 * _COST * _DIFFERENCE_OVERLAP
    found = from_squares(_capped(squares, level, used), used.astype(float), level, wanted=break_even)
    evidence = found.evidence / _DIFFERENCE_OVERLAP - 2 * _COST
    return Course(found.variances, np.where(too_few, -np.inf, evidence))
