"""The order and the steps of some numbers say whether they are times, and of what kind."""

import numpy as np

from aibt_gpu.times.axis import elapsed

_MOSTLY = 0.8
_BUNCHED, _BY_CHANCE = 0.3, 0.26  # At random times, 26% of the steps are under 0.3 of their mean.
_FEWEST_PACKETS = 20


def is_ordered(values: np.ndarray) -> bool:
    """Say whether they never fall, or never rise."""
    return not np.any(values[1:] < values[:-1]) or not np.any(values[1:] > values[:-1])


def is_strictly_ordered(values: np.ndarray) -> bool:
    """Say whether they always rise, or always fall."""
    return bool(np.all(values[1:] > values[:-1]) or np.all(values[1:] < values[:-1]))


def is_mostly_ordered(values: np.ndarray) -> bool:
    """Say whether they seldom go back, as a clock that slips or starts again."""
    rises, falls = np.count_nonzero(values[1:] > values[:-1]), np.count_nonzero(values[1:] < values[:-1])
    return bool(max(rises, falls) >= _MOSTLY * (rises + falls))


def is_steady(values: np.ndarray) -> bool:
    """Say whether they are in strict order, and three steps in four are within half of the usual one."""
    steps = np.diff(values)
    return is_strictly_ordered(values) and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.5) >= 0.75)


def roughness(values: np.ndarray, counted: np.ndarray | bool = True) -> float:
    """Give the mean size of the steps that are known and `counted`."""
    steps = np.abs(np.diff(values))
    steps = steps[counted & ~np.isnan(steps)]
    return float(steps.sum() / max(len(steps), 1))


def arrive_in_packets(times: np.ndarray, signal: np.ndarray) -> bool:
    """Say whether evenly taken samples were stamped as they arrived, several at once.

    Such stamps come in bunches, yet never stray from an even clock by much more than the wait for a packet.
    Samples that were really taken in bursts do the same, but then the signal moves further between bursts.
    """
    steps = np.diff(since := elapsed(times))
    within, between = steps <= _BUNCHED * steps.mean(), steps > steps.mean()
    excess = (within.mean() - _BY_CHANCE) / np.sqrt(_BY_CHANCE * (1 - _BY_CHANCE) / len(steps))
    if steps.min() < 0 or excess < 4 or not between.any():
        return False
    waits = np.sort(steps)
    wait = waits[np.searchsorted(np.cumsum(waits), waits.sum() / 2)]  # Half the time passes in longer ones.
    stray = np.ptp(np.quantile(since - steps.mean() * np.arange(len(since)), [0.05, 0.95]))
    chance = 3 * 0.75 * np.sqrt(1 / within.sum() + 1 / between.sum())  # A normal step's size varies by 75%.
    moves_on = roughness(signal, between) > (1 + max(chance, 0.1)) * roughness(signal, within)
    return bool(_FEWEST_PACKETS * wait <= since[-1] and stray <= 2 * wait and not moves_on)


def evened(times: np.ndarray) -> np.ndarray:
    """Give even times from the first of these to the last."""
    if times.dtype.kind in "Mm":
        times = times.astype(np.promote_types(times.dtype, f"{times.dtype.kind}8[us]"))
    return times[0] + (times[-1] - times[0]) * np.linspace(0, 1, len(times))
