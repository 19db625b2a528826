"""Measuring all the outlined peaks on a block of curves at once, in time that is linear in their length."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.denoising.answers.peaks.outlines import Outline

MEASURES = ("position", "height", "width", "area")

# A peak's cap is the part within this many posterior sd of its top, and at most this share of its height. So
# it averages out a draw's roughness, and is still a polynomial within the draws' spread.
_CAP, _MOST_CAP = 24.0, 0.75
# A skew would mislead a parabola about the position, and a sharp tip a cubic about the height.
_FOR_POSITION, _FOR_HEIGHT = 3, 6
_PLACES = np.linspace(-1, 1, 65)


def _sums(spans: Sequence[slice], weights: Sequence[np.ndarray], points: int) -> Any:
    """Make the sparse matrix that takes a curve to its weighted sum over each span."""
    from scipy.sparse import csr_array  # It is slow to import.

    columns = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    starts = np.cumsum([0, *map(len, weights)])
    return csr_array((np.concatenate(weights), columns, starts), (len(spans), points))


def _cap(left: int, top: int, right: int, estimate: np.ndarray, sd: np.ndarray) -> slice:
    checkpoint()
    rise = estimate[top] - max(estimate[left:top].min(), estimate[top + 1 : right + 1].min())
    low = left + np.flatnonzero(
        estimate[left : right + 1] < estimate[top] - min(_CAP * sd[top], _MOST_CAP * rise)
    )
    start, stop = low[low < top].max(initial=left - 1) + 1, low[low > top].min(initial=right + 1)
    return slice(min(start, top - 1), max(stop, top + 2))


def _bottom(before: Outline, after: Outline, estimate: np.ndarray, sd: np.ndarray) -> slice:
    """Give the cap of the valley between two peaks, if it were turned over."""
    span, valley = slice(before.top, after.top + 1), before.right - before.top
    cap = _cap(0, valley, after.top - before.top, -estimate[span], sd[span])
    return slice(before.top + cap.start, before.top + cap.stop)


class _Summits:
    """The tops of the polynomials of one degree that fit each curve best over some caps."""

    def __init__(self, times: np.ndarray, caps: list[slice], degree: int) -> None:
        first, last = times[np.array([(cap.start, cap.stop - 1) for cap in caps])].T
        self._middle = (first + last) / 2
        self._half_span = (last - first) / 2
        self._powers = np.vander(_PLACES, degree + 1, True)
        weights = []
        for cap, middle, half_span in zip(caps, self._middle, self._half_span, strict=True):
            terms = min(degree + 1, cap.stop - cap.start)
            fitting = np.linalg.pinv(np.vander((times[cap] - middle) / half_span, terms, True))
            weights += [*fitting, *np.zeros((degree + 1 - terms, fitting.shape[1]))]
        self._fitting = _sums([cap for cap in caps for _ in range(degree + 1)], weights, len(times))

    def of(self, curves: np.ndarray, slopes: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Give the positions and heights, each (caps, curves), of curves in columns with `slopes` added."""
        coefficients = (self._fitting @ curves).reshape(len(self._middle), -1, curves.shape[1])
        coefficients[:, 1] += slopes * self._half_span[:, None]
        fitted = np.einsum("ptc,ft->pcf", coefficients, self._powers)
        best = 1 + fitted[..., 1:-1].argmax(axis=2)
        before, top, after = np.moveaxis(
            np.take_along_axis(fitted, best[..., None] + [-1, 0, 1], axis=2), 2, 0
        )
        bend = 2 * top - before - after  # A parabola through those three finds the top between the places.
        step = np.clip(np.divide(after - before, 2 * bend, out=np.zeros(bend.shape), where=bend > 0), -1, 1)
        place = _PLACES[best] + step * (_PLACES[1] - _PLACES[0])
        return self._middle[:, None] + self._half_span[:, None] * place, top + step * (after - before) / 4


class Ruler:
    """What measures the peaks of one signal, whose `estimate` and `sd` are on a grid of these `times`."""

    def __init__(
        self, times: np.ndarray, outlines: list[Outline], estimate: np.ndarray, sd: np.ndarray
    ) -> None:
        caps = [_cap(*each[:3], estimate, sd) for each in outlines]
        spans = [slice(each.left, each.right + 1) for each in outlines]
        self._times = times
        self._summits = [_Summits(times, caps, each) for each in (_FOR_POSITION, _FOR_HEIGHT)]
        self._left, self._top, self._right = np.array([each[:3] for each in outlines]).T
        steps = [np.diff(times[span]) / 2 for span in spans]
        self._areas = _sums(spans, [np.append(each, 0) + np.append(0, each) for each in steps], len(times))
        feet = [foot for each in outlines if each.line for foot in each.line]
        means = [np.full(foot.stop - foot.start, 1 / (foot.stop - foot.start)) for foot in feet]
        self._feet = _sums(feet, means, len(times)) if feet else None
        self._joined = np.flatnonzero([each.joins_next for each in outlines])
        bottoms = [_bottom(outlines[at], outlines[at + 1], estimate, sd) for at in self._joined]
        self._valleys = _Summits(times, bottoms, _FOR_POSITION) if bottoms else None

    def _handed_over(self, curves: np.ndarray) -> np.ndarray:
        """Give the area that each fused peak gains, since each curve has its valleys where it has them."""
        gains, at = np.zeros((len(self._top), curves.shape[1])), self._right[self._joined]
        if self._valleys:
            level, later = (self._lines(curves, self._joined, self._times[each]) for each in (at, at + 1))
            slopes = (later - level) / np.diff(self._times)[at, None]
            moved = (self._valleys.of(-curves, slopes)[0] - self._times[at, None]) * (curves[at] - level)
            gains[self._joined] += moved
            gains[self._joined + 1] -= moved
        return gains

    def _lines(self, curves: np.ndarray, peak: np.ndarray, times: np.ndarray) -> np.ndarray | float:
        """Give the height of some peaks' lines, each at one time."""
        if self._feet is None:
            return 0.0
        (start, stop), levels = (self._feet @ self._times).reshape(-1, 2)[peak].T, self._feet @ curves
        low, high = levels[2 * peak], levels[2 * peak + 1]
        return low + (high - low) * ((times - start) / (stop - start))[:, None]

    def _half_width(
        self, curves: np.ndarray, half: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Go from each top towards one of its `ends`. Give the distance to `half`, and if it got there."""
        lengths = np.abs(ends - self._top) + 1
        firsts, peak = np.cumsum(lengths) - lengths, np.arange(len(ends)).repeat(lengths)
        points = self._top[peak] + np.sign(ends - self._top)[peak] * (np.arange(len(peak)) - firsts[peak])
        over = curves[points] - self._lines(curves, peak, self._times[points]) - half[peak]
        crossing = np.minimum.reduceat(np.where(over <= 0, np.arange(len(peak))[:, None], len(peak)), firsts)
        outer = np.clip(crossing, firsts[:, None] + 1, (firsts + lengths - 1)[:, None])
        high, low = np.take_along_axis(over, outer - 1, 0), np.take_along_axis(over, outer, 0)
        share = np.clip(np.divide(high, high - low, out=np.ones(high.shape), where=high > low), 0, 1)
        distance = np.abs(self._times[points] - self._times[self._top[peak]])
        return distance[outer - 1] + share * (distance[outer] - distance[outer - 1]), crossing < len(peak)

    def measured(self, curves: np.ndarray, baselines: np.ndarray | None) -> np.ndarray:
        """Give (curves, peaks, MEASURES), above any `baselines` that are given, or else above the lines."""
        checkpoint()
        curves, times, peaks = np.ascontiguousarray(curves.T), self._times, np.arange(len(self._top))
        position, height = self._summits[0].of(curves)[0], self._summits[1].of(curves)[1]
        above = curves if baselines is None else curves - baselines.T
        rise = height - (curves - above)[self._top] - self._lines(above, peaks, times[self._top])

        (left, has_left), (right, has_right) = (
            self._half_width(above, rise / 2, ends) for ends in (self._left, self._right)
        )
        # A side that meets its neighbour above half height is taken to mirror the other.
        width = np.where(has_left | ~has_right, left, right) + np.where(has_right | ~has_left, right, left)
        start, stop = times[self._left], times[self._right]
        area = self._areas @ above - (stop - start)[:, None] * self._lines(above, peaks, (start + stop) / 2)
        return np.dstack([position, height, width, np.maximum(area + self._handed_over(above), 0)]).swapaxes(
            0, 1
        )
