"""An even grid for uneven times.

The grid has about one point for each distinct time. It is even in time wherever the samples are spread evenly
on the whole, however they scatter; it is finer where they cluster; and it shortens a long break. So its size
follows the number of samples, and never the span over the smallest step.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu.errors import InputError

FEWEST_TIMES = 8
_NEARLY_EVEN = 0.1  # Calendar months stay within this share of a step.
_BREAK, _SIDE = 5.0, 15  # A break is this many times the second longest of so many steps on either side.
_SCATTER = 1.8  # Random times stray in rank from even ones by this times the root of their number.
_SHORTEST_PIECE = 4
_FURTHEST = 4  # So many lengths of the grid away, a prediction has long since returned to the mean.


class Grid(NamedTuple):
    """The even grid on which a record is fitted, with points at 0, 1, ..., size - 1."""

    size: int
    positions: np.ndarray
    """Each row's position. A row that has no value may lie beyond the grid's ends."""
    shortened: np.ndarray
    """For each point, whether it is in a break that is really longer."""
    clock: np.ndarray
    """The true time of each point, in any unit."""


def even(n: int) -> Grid:
    """Make the grid for rows that are evenly spaced, in order."""
    return Grid(n, np.arange(float(n)), np.zeros(n, bool), np.arange(float(n)))


def is_even(times: np.ndarray) -> bool:
    """Say whether sorted times are evenly spaced, up to their rounding."""
    steps = np.diff(times)
    step = steps.mean()
    if not steps.all():
        return False
    stray = np.abs(times - times[0] - step * np.arange(len(times))).max()
    # Rounding leaves steps of just two lengths, a unit apart, and no time further than that from its place.
    unit = np.ptp(steps)
    two_lengths = np.minimum(steps - steps.min(), steps.max() - steps).max() < 1e-3 * unit
    return bool(stray <= _NEARLY_EVEN * step or (two_lengths and unit < step / 2 and stray <= 1.001 * unit))


def _breaks(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Say which steps are breaks, and the usual step beside each.

    A break is far longer than nearly all steps on both sides. So neither a change of rate nor the regular
    pause between small clusters is one.
    """
    padded = np.pad(steps, _SIDE, "constant", constant_values=np.median(steps))
    windows = np.sort(sliding_window_view(padded, _SIDE))[:, :-1]

    def larger_side(values: np.ndarray) -> np.ndarray:
        return np.maximum(values[: len(steps)], values[_SIDE + 1 :])

    return steps > _BREAK * larger_side(windows[:, -1]), larger_side(windows.mean(axis=1))


def _corners(times: np.ndarray, first: int, last: int) -> list[int]:
    """Give the ranks after `first` at which to bend the grid, to keep it as dense as the samples."""
    found, pieces = [], [(first, last)]
    while pieces:
        start, stop = pieces.pop()
        piece = times[start : stop + 1]
        stray = np.abs((piece - piece[0]) / (piece[-1] - piece[0]) * (stop - start) - np.arange(len(piece)))
        if len(piece) > 2 * _SHORTEST_PIECE and stray.max() > _SCATTER * np.sqrt(len(piece)):
            corner = start + int(stray.argmax())
            pieces += [(corner, stop), (start, corner)]
        else:
            found.append(stop)
    return found


def _cells(piece: np.ndarray) -> int:
    """Count the grid's cells along a piece. Readings from one clock, with some lost, fall on its points."""
    steps = np.diff(piece)
    ticks = steps / np.quantile(steps, 0.1)
    on_a_clock = np.abs(ticks - np.rint(ticks)).max() < 2 * _NEARLY_EVEN and ticks.min() > 0.5
    return int(np.rint(ticks).sum()) if on_a_clock and ticks.mean() < 3 else len(steps)


def _knots(times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut distinct sorted times into pieces. Give their ends, their cells, and which are shortened."""
    steps = np.diff(times)
    breaks, usual = _breaks(steps)
    ends, first = [], 0
    for last in [*np.flatnonzero(breaks), len(steps)]:
        ends += _corners(times, first, last) if last > first else []
        ends += [last + 1] if last < len(steps) else []
        first = last + 1
    starts = np.array([0, *ends[:-1]])
    is_break = (np.array(ends) - starts == 1) & breaks[starts]
    cells = np.array([_cells(times[start : end + 1]) for start, end in zip(starts, ends, strict=True)])
    longest = max(len(times) // 2 // max(is_break.sum(), 2), 32 // max(is_break.sum(), 1), 4)
    wanted = np.where(is_break, np.rint(steps[starts] / usual[starts]), cells)
    shortened = is_break & (wanted > longest)
    return times[[0, *ends]], np.where(shortened, longest, wanted).astype(int), shortened


def placed(times: np.ndarray, knots: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Give some times' positions on a grid whose points `edges` are at the times `knots`.

    Beyond its ends the grid goes on at the same rate, for a few of its own lengths.
    """
    furthest, cells = _FURTHEST * (edges[-1] + 1), np.diff(edges)
    before = np.maximum(knots[0] - times, 0) * cells[0] / (knots[1] - knots[0])
    after = np.maximum(times - knots[-1], 0) * cells[-1] / (knots[-1] - knots[-2])
    return np.interp(times, knots, edges) + np.minimum(after, furthest) - np.minimum(before, furthest)


def grid_for(times: np.ndarray, observed: np.ndarray) -> Grid:
    """Make the grid for rows at `times`. Those not `observed` are predictions, and shape no uneven grid."""
    order = np.argsort(times, kind="stable")
    if is_even(times[order]):
        return even(len(times))._replace(positions=np.argsort(order).astype(float))
    distinct = np.unique(times[observed])
    if len(distinct) < 2:
        raise InputError("x gives all the samples one time; pass x=False to take them as evenly spaced")
    knots, cells, shortened = _knots(distinct)
    cells = cells * -(-FEWEST_TIMES // cells.sum())
    edges = np.concatenate([[0], np.cumsum(cells)])
    size = int(edges[-1]) + 1
    positions = placed(times, knots, edges)
    return Grid(
        size,
        positions,
        np.append(np.repeat(shortened, cells), False),
        np.interp(np.arange(size), edges, knots),
    )
