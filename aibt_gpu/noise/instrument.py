"""An instrument's way of taking readings leaves steps, held values and dead stretches in them."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise.series import Stretches, mean_where, running_mean

_SHORTEST_DEAD = 8
_SHORTEST_LIVE = 24
_FEWEST_HELD, _LONGEST_HOLD = 24, 32
_MOST_RUNS = 0.8  # With more runs than this share of the samples, readings are not held and do not stand.
_CHANGE_OF_PACE = 0.35  # A smooth signal's wait differs from the last by about this much, in its log.
_DECISIVE = 4.6  # These are log odds of 100 to 1.
_WHILE = 33  # So many samples show how often the readings move.
_STANDING, _FEWEST_STEPS, _FEWEST_WAITS = 3, 2.5, 8


def equal_runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Say where each run of equal values starts, and its length."""
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return starts, np.diff(starts, append=len(values))


def step_of(values: np.ndarray, resolution: Any) -> Any:
    """Give the spacing of the grid that all values of a row lie on, or 0 if there is none."""
    gaps = np.diff(np.sort(values))
    is_gap = gaps > 8 * np.expand_dims(resolution, -1)
    least = np.where(is_gap, gaps, np.inf).min(axis=-1, keepdims=True, initial=np.inf)
    step, count = mean_where(gaps, is_gap & (gaps < 1.2 * least)), is_gap.sum(axis=-1)
    multiples = gaps / np.where(count, step, 1)[..., None]
    is_near = is_gap & (multiples < 8)
    misfit = np.where(is_near, np.abs(multiples - np.rint(multiples)), 0).max(axis=-1, initial=0)
    # Printing to a few decimals moves a grid's points a little. But a straight line is nearly a grid too.
    tolerance = np.where(count < gaps.shape[-1], 0.1, 0.01)
    return step * ((misfit < tolerance) & (is_near.sum(axis=-1) >= count / 4))


class Hold(NamedTuple):
    """Readings that are each kept until the next is due."""

    taken: np.ndarray
    """One sample of each reading."""
    length: float
    """A reading lasts for so many samples."""


def _repeated(values: np.ndarray) -> Hold | None:
    """Find readings that repeat exactly, though they need not be a whole number of samples apart."""
    runs = 1 + np.count_nonzero(values[1:] != values[:-1])
    if runs < _FEWEST_HELD or runs > _MOST_RUNS * len(values) or len(np.unique(values)) < 8:
        return None
    starts, lengths = equal_runs(values)
    whole = lengths[1:-1]
    how_many = np.bincount(whole, minlength=3)
    shortest = max(int(np.argmax(how_many[:-1] + how_many[1:])), 1)
    usual = whole[(whole == shortest) | (whole == shortest + 1)]  # The two clocks need not divide evenly.
    hold = float(usual.mean())
    # The signal's jumps cut some short.
    if len(usual) < 0.6 * len(whole) or np.mean(whole < shortest) > 0.15:
        return None
    if hold < 2 and (len(usual) < 0.97 * len(whole) or hold < 1.3):
        return None
    repeats = np.maximum(np.rint(lengths / hold), 1).astype(int)  # Two readings in a row can be equal.
    return Hold(np.repeat(starts, repeats), hold)


def _renewals(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find held readings to which something small was added afterwards. The large steps come at one phase.

    Give each row's length of hold, which is 0 if it has none, and the first sample that starts one.
    """
    steps, (lengths, firsts) = np.abs(np.diff(values)), np.zeros((2, len(values)), int)
    ordered, count = np.sort(steps), steps.shape[1]
    usual = ordered[:, count // 3]
    some = np.flatnonzero((usual > 0) & (usual < 0.12 * ordered[:, count * 19 // 20]))
    for length in range(2, min(_LONGEST_HOLD, count // _FEWEST_HELD) + 1) if len(some) else ():
        by_phase = steps[some, : count // length * length].reshape(len(some), -1, length).swapaxes(1, 2)
        typical = np.sort(by_phase)[..., count // length // 2]
        stands_out = typical.max(axis=1) > 5 * np.sort(typical)[:, -2]
        lengths[some[stands_out]], firsts[some[stands_out]] = length, typical[stands_out].argmax(axis=1) + 1
    return lengths, firsts


def hold_of(values: np.ndarray) -> Hold | None:
    """Find a hold, in which each reading's noise lasts for several samples and is then replaced."""
    if hold := _repeated(values):
        return hold
    (length,), (first,) = _renewals(values[None])
    return Hold(np.arange(first, len(values), length), length) if length else None


def may_repeat(values: np.ndarray) -> np.ndarray:
    """Say of each row whether it may have held readings, flicker, a staircase or dead samples."""
    ties = Stretches.where(np.diff(values) == 0)
    runs = values.shape[1] - np.bincount(ties.signal, ties.length, len(values))
    found = (runs <= _MOST_RUNS * values.shape[1]) | (_renewals(values)[0] > 0)
    found[ties.signal[ties.length + 1 >= _SHORTEST_DEAD]] = True
    return found


def flickers(values: np.ndarray, step: float) -> bool:
    """Say whether the readings mostly stand still, and otherwise step to and fro between adjacent values."""
    starts, lengths = equal_runs(values)
    moves = np.rint(np.diff(values[starts]) / step)
    if len(moves) < 8 or len(moves) > 0.55 * len(values) or np.mean(np.abs(moves) == 1) < 0.75:
        return False
    returned_soon = (moves[1:] == -moves[:-1]) & (lengths[1:-1] <= 2)
    irregular = len(np.unique(np.diff(starts[1:-1][returned_soon]))) > 3  # A clock's pulses are not noise.
    # Rare blips that all go one way are as likely to be events.
    both_ways = len(np.unique(np.sign(moves[1:][returned_soon]))) == 2
    return bool(
        returned_soon.mean() > 0.2 and irregular and (both_ways or returned_soon.sum() > len(values) / 30)
    )


def is_staircase(values: np.ndarray, step: float) -> bool:
    """Say whether the readings are a slow, smooth signal in coarse steps.

    They then move a step at a time, and each wait between moves is like the last without being a clock's.
    """
    starts, lengths = equal_runs(values)
    moves, waits = np.rint(np.diff(values[starts]) / step), lengths[1:-1]
    if len(moves) < 8 or len(moves) > 0.55 * len(values) or np.mean(np.abs(moves) == 1) < 0.75:
        return False
    onward = moves[1:] == moves[:-1]
    changes = np.abs(np.diff(np.log(waits)))[onward[1:] & onward[:-1]]
    # For moves at random times, the log of the ratio of two waits has the logistic law.
    at_random = -changes - 2 * np.log1p(np.exp(-changes))
    smoothly = np.logaddexp(
        np.log(0.9 / (2 * _CHANGE_OF_PACE)) - changes / _CHANGE_OF_PACE, np.log(0.1) + at_random
    )
    return bool(np.ptp(waits) > 1 and np.sum(smoothly - at_random) > _DECISIVE and onward.mean() > 0.6)


def sawtooth_variance(dither: Any) -> Any:
    """Give the variance of the rounding error that no average removes, under noise of size `dither`.

    Both are in steps. It is 1/12 with no noise, and vanishes from about half a step.
    """
    teeth = np.arange(1, 12)
    return np.sum(
        np.exp(-((2 * np.pi * np.multiply.outer(dither, teeth)) ** 2)) / (2 * np.pi**2 * teeth**2), axis=-1
    )


def unseen_rounding(values: np.ndarray, estimate: np.ndarray, step: float) -> np.ndarray:
    """Give the variance of the error that is left where a signal stands between two coarse readings."""
    dither = (
        running_mean(np.minimum(np.abs(np.diff(values, append=values[-1])) / step, 2), _WHILE)
        * np.sqrt(np.pi)
        / 2
    )
    crossings = running_mean(np.abs(np.gradient(estimate)), _WHILE) * _WHILE / step
    return step**2 * sawtooth_variance(dither) * np.exp(-((2 * crossings) ** 2))


def slow_flicker(values: np.ndarray, step: float) -> float:
    """Give the mean wait between moves, if the readings mostly stand, and often step back; or else 0.

    Filtered noise of about a step does that. A clock moves at regular times, and a switch has too few values.
    """
    starts, lengths = equal_runs(values)
    moves, waits = np.rint(np.diff(values[starts]) / step), lengths[1:-1]
    stood = waits >= _STANDING
    if waits[stood].sum() < len(values) / 2 or np.ptp(values) < _FEWEST_STEPS * step:
        return 0.0
    back = stood & (moves[1:] == -moves[:-1]) & (np.abs(moves[1:]) == 1)
    irregular = len(np.unique(waits[back])) >= _FEWEST_WAITS
    return float(waits[stood].mean()) if irregular and back.sum() > stood.sum() / 3 else 0.0


def mostly_turns_back(values: np.ndarray) -> bool:
    """Say whether moves undo the last one more often than they do in all but 1 walk in 1,000."""
    moves = np.sign(np.diff(values[equal_runs(values)[0]]))
    return bool(-np.sum(moves[1:] * moves[:-1]) > 3.1 * np.sqrt(len(moves)))


def wavers(values: np.ndarray, step: float) -> bool:
    """Say whether readings with several levels go back by a single step, at times that are no clock's."""
    starts, lengths = equal_runs(values)
    moves = np.rint(np.diff(values[starts]) / step)
    goes_back = (np.abs(moves[1:]) == 1) & (moves[1:] * moves[:-1] < 0)
    return bool(goes_back.any() and len(np.unique(values)) > 2 and len(np.unique(lengths[1:-1])) > 1)


def dead_samples(values: np.ndarray) -> np.ndarray:
    """Those in runs of one value that are too long for chance: padding, drop-outs and clipping."""
    if (values[1:] != values[:-1]).all():
        return np.zeros(len(values), bool)
    _, lengths = equal_runs(values)
    short = lengths[lengths < _SHORTEST_DEAD]
    ties = min(1 - len(short) / short.sum(), 0.9) if len(short) else 0.0
    # The noise may be quieter in places, so ties are taken to be likelier than they are on average.
    longest = np.log(0.01 / len(values)) / np.log(np.sqrt(ties)) if ties else 0
    return np.repeat(lengths >= max(_SHORTEST_DEAD, longest), lengths)


def has_live_stretch(dead: np.ndarray) -> bool:
    """Say whether what is not dead comes in stretches long enough to show noise, and not as brief pulses."""
    starts, lengths = equal_runs(dead)
    live = lengths[~dead[starts]]
    return bool(live[live >= _SHORTEST_LIVE].sum() > live.sum() / 2)
