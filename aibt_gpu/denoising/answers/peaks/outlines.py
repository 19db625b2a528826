"""Where each peak of an estimate starts and stops, and which peaks share a baseline.

Places are points of the grid. A half width runs from a peak's top to where it has fallen by half.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.denoising.answers.peaks.proposals import valleys_between

# These are in half widths from the top. A Gaussian is down to a thousandth at the first. A foot is the
# stretch between the other two, whose mean sets the baseline.
_CLEAR, _FOOT, _REACH = 3.2, 4.0, 6.0
_RIDER = 3.0  # A peak that is so many times narrower than its neighbour rides on it, and can be clear of it.
_LEAST_FALL = 0.3  # The wiggles within this share of the prominence from the top do not set a half width.
# Two heights differ if they do so by this share of a peak's, and by so many posterior sd.
_MATERIAL, _BY_CHANCE = 0.01, 2.0


class Feet(NamedTuple):
    """Two stretches. A straight baseline runs through the mean of the curve over each."""

    before: slice
    after: slice

    def under(self, curve: np.ndarray, times: np.ndarray, where: slice) -> np.ndarray:
        """Give that line's height at some points."""
        (start, low), (stop, high) = ((times[foot].mean(), curve[foot].mean()) for foot in self)
        return low + (high - low) * (times[where] - start) / (stop - start)


class Outline(NamedTuple):
    """One peak, whose area runs from `left` to `right`."""

    left: int
    top: int
    right: int
    line: Feet | None
    """None if the user gave the baseline."""
    joins_next: bool
    """Whether the valley between it and the next peak is above their baseline."""


class Landscape:
    """An estimate with its tops. `sd` is its posterior standard deviation."""

    def __init__(
        self, times: np.ndarray, curve: np.ndarray, sd: np.ndarray, tops: np.ndarray, prominences: np.ndarray
    ) -> None:
        self._times, self._curve, self._sd = times, curve, sd
        self._tops, self._prominences = tops, prominences
        valleys, self._widths = valleys_between(curve, tops), np.empty((len(tops), 2))
        for peak, (top, prominence) in enumerate(zip(tops, prominences, strict=True)):
            flanks = np.arange(top, valleys[peak] - 1, -1), np.arange(top, valleys[peak + 1] + 1)
            self._widths[peak] = [self._half_width(flank, prominence) for flank in flanks]
        self._borders = np.concatenate([[0], valleys[1:-1], [len(curve) - 1]])

    def _half_width(self, flank: np.ndarray, prominence: float) -> float:
        """Give the least distance at which a flank has fallen half as far as it has at three times that.

        A baseline that slopes away, however far, then hardly matters.
        """
        checkpoint()
        distance = np.abs(self._times[flank] - self._times[flank[0]])
        fall = self._curve[flank[0]] - np.minimum.accumulate(self._curve[flank])
        shortfall = (
            np.maximum(np.interp(3 * distance, distance, fall) / 2, _LEAST_FALL * min(prominence, fall[-1]))
            - fall
        )
        at = max(int(np.argmax(shortfall <= 0)), 1)
        return float(np.interp(0, shortfall[[at, at - 1]], distance[[at, at - 1]]))

    def _point(self, peak: int, side: int, half_widths: float) -> int:
        """Give the first point that is so many half widths before a peak (side 0) or after it (side 1)."""
        top = self._tops[peak]
        time = self._times[top] + (2 * side - 1) * half_widths * self._widths[peak, side]
        at = self._times.searchsorted(time) if side else self._times.searchsorted(time, "right") - 1
        return int(np.clip(max(at, top + 1) if side else min(at, top - 1), 0, len(self._times) - 1))

    def _overlap(self, first: int) -> bool:
        """Say whether a peak and the next leave no baseline between them."""
        facing = self._widths[first, 1], self._widths[first + 1, 0]
        most = _RIDER * self._widths[first : first + 2].max(axis=1).min()
        return bool(
            np.ptp(self._times[self._tops[first : first + 2]]) < _CLEAR * np.minimum(facing, most).sum()
        )

    def _groups(self) -> list[tuple[int, int]]:
        """List the first and last peak of each run that overlaps, and put the borders clear of both."""
        starts = [0, *(at + 1 for at in range(len(self._tops) - 1) if not self._overlap(at)), len(self._tops)]
        for at in starts[1:-1]:
            low, high = self._point(at - 1, 1, _CLEAR), self._point(at, 0, _CLEAR)
            self._borders[at] = np.clip(self._borders[at], low, high) if low <= high else self._borders[at]
        return [(start, stop - 1) for start, stop in pairwise(starts)]

    def _foot(self, peak: int, side: int) -> slice:
        """Give the stretch beside a peak that is taken for baseline. A near border cuts it short."""
        border = self._borders[peak + side]
        clear, foot, reach = (self._point(peak, side, each) for each in (_CLEAR, _FOOT, _REACH))
        if side:
            end = min(reach, border)
            return slice(min(max(clear, end - (reach - foot)), end), end + 1)
        end = max(reach, border)
        return slice(end, max(min(clear, end + (foot - reach)), end) + 1)

    def _tolerance(self, peaks: slice, points: slice | int) -> np.ndarray:
        return np.maximum(_MATERIAL * self._prominences[peaks].min(), _BY_CHANCE * self._sd[points])

    def _under_one_line(self, first: int, last: int) -> Iterator[tuple[int, int, Feet]]:
        """Draw a line under a group. Where the curve dips below it, the line is moved down to the dip."""
        waiting = [(first, last, Feet(self._foot(first, 0), self._foot(last, 1)))]
        while waiting:
            first, last, line = waiting.pop()
            span = slice(line.before.stop, line.after.start)
            depth = (
                line.under(self._curve, self._times, span)
                - self._curve[span]
                - self._tolerance(slice(first, last + 1), span)
            )
            tops = self._tops[first : last + 1]
            depth[tops - span.start] = -np.inf
            if depth.max() <= 0:
                yield first, last, line
                continue
            dip = span.start + int(depth.argmax())
            after, foot = first + int(tops.searchsorted(dip)), slice(dip, dip + 1)
            waiting += [(after, last, line._replace(before=foot))] if after <= last else []
            waiting += [(first, after - 1, line._replace(after=foot))] if after > first else []

    def _divided(
        self, first: int, last: int, ends: slice, above: np.ndarray, line: Feet | None, listed: np.ndarray
    ) -> Iterator[Outline]:
        """Divide a group among its `listed` peaks, where it is lowest `above` the baseline."""
        peaks = first + np.flatnonzero(listed[first : last + 1])
        if not len(peaks):
            return
        tops = self._tops[peaks] - ends.start
        valleys = np.clip(valleys_between(above, tops)[1:-1], tops[:-1] + 1, tops[1:] - 1)
        smaller = np.minimum(above[tops[1:]], above[tops[:-1]])
        is_raised = above[valleys] > np.maximum(_MATERIAL * smaller, _BY_CHANCE * self._sd[ends][valleys])
        borders = pairwise([ends.start, *(ends.start + valleys).tolist(), ends.stop - 1])
        for top, (left, right), joins in zip(
            self._tops[peaks].tolist(), borders, [*is_raised.tolist(), False], strict=True
        ):
            yield Outline(left, top, right, line, joins)

    def outlines(self, listed: np.ndarray) -> Iterator[Outline]:
        """Outline the `listed` peaks above straight lines. Any other goes to one that it overlaps."""
        for group in self._groups():
            for first, last, line in self._under_one_line(*group):
                ends = slice(line.before.start, line.after.stop)
                above = self._curve[ends] - line.under(self._curve, self._times, ends)
                yield from self._divided(first, last, ends, above, line, listed)

    def outlines_above(self, baseline: np.ndarray, listed: np.ndarray) -> Iterator[Outline]:
        """Outline them above a baseline that is given. A group's tails are followed until they meet it."""
        above, groups = self._curve - baseline, self._groups()
        is_down = above <= self._sd
        joined = [groups[0]]
        for first, last in groups[1:]:  # Neighbours with no baseline between them are one group.
            is_apart = is_down[self._tops[first - 1] : self._tops[first]].any()
            joined[-1:] = [joined[-1], (first, last)] if is_apart else [(joined[-1][0], last)]
        for first, last in joined:
            before = np.arange(self._tops[first] - 1, self._borders[first] - 1, -1)
            after = np.arange(self._tops[last] + 1, self._borders[last + 1] + 1)
            left, right = (flank[np.append(is_down[flank[:-1]], True).argmax()] for flank in (before, after))
            yield from self._divided(
                first, last, slice(left, right + 1), above[left : right + 1], None, listed
            )
