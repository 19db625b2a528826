"""Stamps that would make different things be averaged: a clock that goes back, and a step within one stamp.

In both, the order of the rows says more than their stamps do. The signals must show that.
"""

import numpy as np

from aibt_gpu.times.axis import elapsed
from aibt_gpu.times.order import roughness

_SHORTEST_STRETCH = 8
# Stretches that share so much of both their spans are replicates, and are meant to be averaged.
_SAME_SPAN = 0.8
# Two noisy copies of one curve are about one usual step apart, and never this many on average.
_DISAGREE = 4.0
_STEP, _STAYS = 10.0, 0.25  # A step is so many usual ones, and each side stays within this share of it.
_A_MOMENT = 1e-6  # The rows after a step are this share of a usual step later than those before it.


def _follows_on(since: np.ndarray, signal: np.ndarray, first: slice, second: slice) -> bool:
    """Say whether the `second` stretch takes up where the `first` left off, and differs at the same times."""
    seen = ~np.isnan(signal)
    (early, before), (late, after) = (
        (since[each][seen[each]], signal[each][seen[each]]) for each in (first, second)
    )
    # One wrong stamp is no clock that was set back, so the second stretch must itself keep the first's pace.
    if min(len(early), len(late)) < 2 or late[1] - late[0] > _DISAGREE * np.diff(early).max():
        return False
    if not (shared := (late >= early[0]) & (late <= early[-1])).any():
        return False
    usual = (roughness(before) + roughness(after)) / 2
    apart = np.abs(after[shared] - np.interp(late[shared], early, before)).mean()
    return bool(apart > _DISAGREE * usual and abs(after[0] - before[-1]) < max(_DISAGREE * usual, apart / 3))


def unfolded(times: np.ndarray, signals: np.ndarray) -> tuple[np.ndarray, int | None]:
    """Move the times on wherever the clock was set back while the signals ran on.

    Returns:
        The times, and the first row whose time was moved, if any was.
    """
    since = elapsed(times)
    direction = 1 if np.count_nonzero(np.diff(since) > 0) >= np.count_nonzero(np.diff(since) < 0) else -1
    since = direction * since
    edges = np.array([0, *np.flatnonzero(np.diff(since) < 0) + 1, len(since)])
    if len(edges) == 2 or np.diff(edges).min() < _SHORTEST_STRETCH:
        return times, None
    times, moved = times.astype(np.int64 if times.dtype.kind in "iu" else times.dtype), []
    for start, fold, stop in zip(edges[:-2], edges[1:-1], edges[2:], strict=True):
        first, second = slice(start, fold), slice(fold, stop)
        overlap = min(since[fold - 1], since[stop - 1]) - max(since[start], since[fold])
        are_replicates = overlap > _SAME_SPAN * max(np.ptp(since[first]), np.ptp(since[second]))
        if not are_replicates and any(_follows_on(since, signal, first, second) for signal in signals):
            usual = np.sort(np.diff(times[first]))[(fold - start - 1) // 2]
            times[fold:] += times[fold - 1] - times[fold] + usual
            moved.append(int(fold))
    return times, min(moved, default=None)


def steps_within_stamps(times: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Mark each row that shares the last one's stamp, though a signal has stepped between them."""
    gaps, marks = np.diff(elapsed(times)), np.zeros(len(times), bool)
    if gaps.all() or (gaps.min() < 0 < gaps.max()):
        return marks
    for signal in signals:
        moves = np.abs(np.diff(signal))
        beside = np.pad(moves, 1, constant_values=np.inf)
        is_lone = np.maximum(beside[:-2], beside[2:]) < _STAYS * moves
        stays = np.abs(np.pad(signal[5:] - signal[:-5], 2)) > (1 - _STAYS) * moves
        marks[1:] |= (gaps == 0) & is_lone & stays & (moves > _STEP * np.median(np.nan_to_num(moves)))
    return marks


def opened(since: np.ndarray, marks: np.ndarray, for_the_grid: bool) -> np.ndarray:
    """Part the rows before and after each mark: by a usual step `for_the_grid`, and otherwise by a moment."""
    if not marks.any():
        return since
    gaps = np.diff(since)
    return since + np.cumsum(marks) * np.median(gaps[gaps != 0]) * (1 if for_the_grid else _A_MOMENT)
