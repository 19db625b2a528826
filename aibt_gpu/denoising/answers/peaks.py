"""The estimate of a signal proposes its peaks, and each is measured on every draw."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.answers.tally import Interval, RunningInterval
from aibt_gpu.denoising.mixing import Answerable

MEASURES = ("position", "height", "width", "area")

_HALF_WIDTH = 2.5  # A peak's feet are at most this many widths from its top. That is 6 sd of a Gaussian.
_FAINTEST = 2.5  # A maximum of the estimate is proposed if its prominence is this many posterior sd.
# A peak's cap is the part within this many posterior sd of its top, and at most this share of its height. So
# it averages out a draw's roughness, and is still a polynomial within the draws' spread.
_CAP, _MOST_CAP = 24.0, 0.75
_PLACES = np.linspace(-1, 1, 65)
_KEPT = 0.5  # A draw has the peak if it has this share of that prominence.


class Peaks(NamedTuple):
    """These are in order of time."""

    measures: Interval
    """Each array is (peaks, MEASURES)."""
    probability: np.ndarray


class _Outline(NamedTuple):
    """This is where a peak lies in the estimate, in points of the grid."""

    left: int
    top: int
    right: int
    cap: slice
    rise: float
    """This is its height above the higher of its feet."""


def _outlines(estimate: np.ndarray, sd: np.ndarray) -> list[_Outline]:
    """A peak ends at the lowest point before the next, or sooner if that is far away."""
    from scipy.signal import find_peaks  # It is slow to import.

    rounding = 1e-12 * np.abs(estimate).max()
    tops, found = find_peaks(estimate, prominence=_FAINTEST * sd + rounding, width=0)
    edges = [0, *tops, len(estimate) - 1]
    valleys = [start + int(estimate[start : stop + 1].argmin()) for start, stop in pairwise(edges)]
    outlines = []
    for top, width, (before, after) in zip(tops.tolist(), found["widths"], pairwise(valleys), strict=True):
        half_width = int(np.ceil(_HALF_WIDTH * width))
        left, right = max(before, top - half_width), min(after, top + half_width)
        rise = estimate[top] - max(estimate[left], estimate[right])
        high = left + np.flatnonzero(
            estimate[left:right] >= estimate[top] - min(_CAP * sd[top], _MOST_CAP * rise)
        )
        outlines.append(
            _Outline(left, top, right, slice(min(high[0], top - 1), max(high[-1], top + 1) + 1), rise)
        )
    return outlines


def _half_way(times: np.ndarray, heights: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Give the time at which each curve first falls to its `half`, going outwards from the top."""
    below, each = heights <= half[:, None], np.arange(len(heights))
    outer = np.where(below.any(axis=1), below.argmax(axis=1), len(times) - 1)
    inner = np.maximum(outer - 1, 0)
    drop = heights[each, inner] - heights[each, outer]
    share = np.divide(heights[each, inner] - half, drop, out=np.zeros(len(drop)), where=drop > 0)
    return times[inner] + np.clip(share, 0, 1) * (times[outer] - times[inner])


def _summit(times: np.ndarray, curves: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the position and the height of the top of the polynomial that fits each curve best."""
    middle, half_span, terms = (times[0] + times[-1]) / 2, np.ptp(times) / 2, min(degree + 1, len(times))
    fitting = np.linalg.pinv(np.vander((times - middle) / half_span, terms))
    fitted = np.einsum("cp,fp->cf", np.einsum("pt,ct->cp", fitting, curves), np.vander(_PLACES, terms))
    best = 1 + fitted[:, 1:-1].argmax(axis=1)
    before, top, after = np.take_along_axis(fitted, best[:, None] + [-1, 0, 1], axis=1).T
    bend = 2 * top - before - after  # A parabola through those three finds the top between the places.
    step = np.clip(np.divide(after - before, 2 * bend, out=np.zeros(len(bend)), where=bend > 0), -1, 1)
    return middle + half_span * (_PLACES[best] + step * (_PLACES[1] - _PLACES[0])), top + step * (
        after - before
    ) / 4


def _measured(times: np.ndarray, curves: np.ndarray, outline: _Outline) -> np.ndarray:
    """Give (curves, MEASURES). Width and area are above the straight line between the peak's feet."""
    # A skew would mislead a parabola about the position, and a sharp tip a cubic about the height.
    position = _summit(times[outline.cap], curves[:, outline.cap], degree=3)[0]
    height = _summit(times[outline.cap], curves[:, outline.cap], degree=6)[1]
    span, top = slice(outline.left, outline.right + 1), outline.top - outline.left
    times, curves = times[span], curves[:, span]
    baseline = curves[:, :1] + np.outer(curves[:, -1] - curves[:, 0], (times - times[0]) / np.ptp(times))
    above, half = curves - baseline, (height - baseline[:, top]) / 2
    width = _half_way(times[top:], above[:, top:], half) - _half_way(times[top::-1], above[:, top::-1], half)
    return np.column_stack([position, height, width, np.trapezoid(above, times)])


def peaks(backend: Backend, posterior: Answerable) -> Peaks:
    """Find and measure them. A peak's probability is the share of the draws that have it."""
    posterior, times = posterior.holding_draws(backend), posterior.grid
    estimate, spread = posterior.estimate(times), RunningInterval(posterior.count, 1 - 1e-9)
    for _, draws in posterior.draws(backend, times):
        spread.add(draws)
    outlines = _outlines(estimate, spread.limits().sd)
    running, present = RunningInterval(posterior.count, posterior.options.level), np.zeros(len(outlines))

    def measure(curves: np.ndarray) -> np.ndarray:
        each = [_measured(times, curves, outline) for outline in outlines]
        return np.reshape(each, (len(outlines), len(curves), len(MEASURES))).swapaxes(0, 1)

    for _, draws in posterior.draws(backend, times):
        running.add(measure(draws))
        for number, (left, top, right, _, rise) in enumerate(outlines):
            present[number] += np.sum(draws[:, top] - draws[:, [left, right]].max(axis=1) > _KEPT * rise)
    return Peaks(running.around(measure(estimate[None])[0]), present / posterior.count)
