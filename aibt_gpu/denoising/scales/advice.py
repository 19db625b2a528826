"""Signs that readings wrap round, sit at a limit or have noise in proportion, though no argument says so.

Each function takes a batch, and first passes over the many signals that plainly show no such thing.
"""

import numpy as np

from aibt_gpu.denoising.scales.angles import centred
from aibt_gpu.denoising.scales.stated import TURNS
from aibt_gpu.denoising.scales.stretches import runs_of
from aibt_gpu.noise.instrument import step_of
from aibt_gpu.noise.series import in_time_order, mad, running_mean

_MOST_OF_A_TURN, _ROUNDING = 0.8, 0.002
_USUAL_STEP = 3.0  # The short way across the wrap is at most so many usual steps.
# A limit has so many readings, and so many times those of a value beside it.
_FEWEST_AT_A_LIMIT, _PILE = 5, 4.0
_SLIDES = 0.7  # At least this share of the stretches' ends are reached by a step of the usual size.
_CLEAR, _FEW_COUNTS = 20, 6
_FEWEST_TO_JUDGE = 48
# The noise's size spans the first factor, and its share of the level the second.
_WIDE, _IN_PROPORTION = 3.5, 1.7
# Noise of such a share of the level would reach zero, if it were symmetric.
_LARGE_SHARE, _SKEWED = 0.35, 0.9


def _in_order(signal: np.ndarray, times: np.ndarray) -> np.ndarray:
    return signal[in_time_order(signal, times)]


def _wraps(values: np.ndarray, turn: float) -> bool:
    steps = np.diff(values)
    short_way, crosses = np.abs(centred(steps, turn)), np.abs(steps) > turn / 2
    if not crosses.any() or crosses.all():
        return False
    usual = np.sqrt(np.mean(running_mean(short_way**2 * ~crosses, 21)[crosses]))
    return bool(usual > 0 and np.median(short_way[crosses]) < min(_USUAL_STEP * usual, turn / 4))


def angular_units(signals: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Name the `scale` of each signal that leaves one end of a circle's range and enters at the other."""
    low, high, found = (
        np.nanmin(signals, axis=1),
        np.nanmax(signals, axis=1),
        np.full(len(signals), "", object),
    )
    for name, turn in TURNS.items():
        start, slack = np.where(low < -_ROUNDING * turn, -turn / 2, 0), _ROUNDING * turn
        fills = (
            (low > start - slack)
            & (high < start + turn + slack)
            & (high / turn - low / turn > _MOST_OF_A_TURN)
        )
        for row in np.flatnonzero(fills).tolist():
            found[row] = name * _wraps(_in_order(signals[row], times[row]), turn)
    return found


def _is_a_floor(values: np.ndarray) -> bool:
    """Say whether readings slide into their least value and pile up there, as rounding would not explain."""
    heights, is_there = values - values.min(), values == values.min()
    counts = np.unique(values, return_counts=True)[1]
    if len(counts) < _FEWEST_AT_A_LIMIT or counts[0] < _PILE * counts[1:4].max():
        return False
    runs = runs_of(1 * is_there)
    beside = np.array([at for start, stop in runs for at in (start - 1, stop) if 0 <= at < len(values)])
    is_free_step = ~is_there[1:] & ~is_there[:-1]
    step = step_of(values, np.spacing(np.abs(values).max()))
    if values.min() == 0:
        # Counts and rain rest at zero. Noise that is cut off there crosses it often, and gets clear of it.
        brief = sum(stop - start <= 2 for start, stop in runs)
        clear = sum(stop - start for start, stop in runs_of(1 * ~is_there) if stop - start >= _CLEAR)
        if (
            brief < 3
            or clear < len(values) / 6
            or step == 1
            or np.median(heights[beside]) < _FEW_COUNTS * step
        ):
            return False
    if is_free_step.sum() < _FEWEST_AT_A_LIMIT:
        return False
    squares = running_mean(np.append(np.diff(heights / heights.max()) ** 2 * is_free_step, 0), 15)
    shares = running_mean(np.append(1.0 * is_free_step, 0), 15)
    usual = heights.max() * np.sqrt(
        np.maximum(squares / np.maximum(shares, 1e-9), squares.sum() / shares.sum())
    )
    is_coarse = np.median(heights[beside]) < 1.5 * step
    return bool(np.mean(heights[beside] < _USUAL_STEP * usual[beside]) > _SLIDES and not is_coarse)


def limits(signals: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Give (signals, 2): the low and the high limit that each seems to be clipped at, or infinity."""
    found = np.tile([-np.inf, np.inf], (len(signals), 1))
    for end, sign in enumerate((1, -1)):
        least = np.nanmin(sign * signals, axis=1, keepdims=True)
        piled = np.count_nonzero(sign * signals == least, axis=1) >= _FEWEST_AT_A_LIMIT
        for row in np.flatnonzero(piled).tolist():
            if _is_a_floor(sign * _in_order(signals[row], times[row])):
                found[row, end] = sign * least[row, 0]
    return found


def _is_multiplicative(values: np.ndarray) -> bool:
    values = values[values > 0] / values.max()
    if len(values) < _FEWEST_TO_JUDGE:
        return False
    logs, level = np.log(values), running_mean(values, 7)[1:-1]
    bends, log_bends = np.diff(values, 2) / np.sqrt(6), np.diff(logs, 2) / np.sqrt(6)
    if mad(log_bends) > _LARGE_SHARE:
        ratios = np.exp(logs - running_mean(logs, 15))
        if np.mean((ratios - ratios.mean()) ** 3) > _SKEWED * ratios.std() ** 3:
            return True
    thirds = np.array_split(np.argsort(level), 3)
    sizes, shares = (np.array([mad(each[third]) for third in thirds]) for each in (bends, log_bends))
    # The bends of noise change sign from one sample to the next, and those of a smooth curve do not.
    are_noise = all(
        np.mean(bends[third[third > 0]] * bends[third[third > 0] - 1] < 0) > 0.6 for third in thirds
    )
    return bool(
        are_noise and sizes[-1] > _WIDE * sizes[0] > 0 and shares.max() < _IN_PROPORTION * shares.min()
    )


def are_multiplicative(signals: np.ndarray, times: np.ndarray, may_be: np.ndarray) -> np.ndarray:
    """Say which of the signals that `may_be` have noise that is skewed, or in proportion to their level."""
    low, high, found = np.nanmin(signals, axis=1), np.nanmax(signals, axis=1), np.zeros(len(signals), bool)
    has_few_zeros = np.mean(signals == 0, axis=1) < 0.05
    for row in np.flatnonzero(may_be & has_few_zeros & (low >= 0) & (high / _WIDE > low)).tolist():
        found[row] = _is_multiplicative(_in_order(signals[row], times[row]))
    return found
