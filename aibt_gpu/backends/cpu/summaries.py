"""Running summaries of curves. Each point takes its curves in order, so batching cannot change a bit."""

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints1, Ints4, Reals1, Reals2, Reals3, Reals4
from aibt_gpu.backends.cpu.jit import inline, kernel, share

_BLOCK = 64  # Points whose heaps are updated together, so that they stay in the first-level cache.


@kernel
def add_up(part: int, parts: int, totals: Reals2, rows: Reals2, groups: Ints1) -> None:
    """See `Backend.add_up`."""
    points = share(totals.shape[1], part, parts)
    for row in range(len(rows)):
        total, source = totals[groups[row], points.start :], rows[row, points.start : points.stop]
        for k in range(len(source)):
            total[k] += source[k]


@kernel
def accumulate(
    part: int,
    parts: int,
    sums: Reals2,
    squares: Reals2,
    origin: Reals2,
    curves: Reals2,
    groups: Ints1,
    weights: Reals1,
) -> None:
    """See `Backend.accumulate`."""
    points = share(sums.shape[1], part, parts)
    for row in range(len(curves)):
        group, weight = groups[row], weights[row]
        first, second = sums[group, points.start :], squares[group, points.start :]
        source, centre = curves[row, points.start : points.stop], origin[group, points.start :]
        for k in range(len(source)):
            value = source[k] - centre[k]
            first[k] += weight * value
            second[k] += weight * value * value


@inline
def _sift(heap: np.ndarray, owners: np.ndarray, size: int, value: float, owner: int) -> None:
    """Replace the least element of a min-heap."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += heap[min(child + 1, size - 1)] < heap[child]
        if heap[child] >= value:
            break
        heap[at], owners[at] = heap[child], owners[child]
        at = child
    heap[at], owners[at] = value, owner


@kernel
def keep_extremes(
    part: int,
    parts: int,
    curves: Reals2,
    tails: Reals4,
    owners: Ints4,
    groups: Ints1,
    places: Ints1,
) -> None:
    """See `Backend.keep_extremes`."""
    size, points = tails.shape[3], share(tails.shape[2], part, parts)
    for start in range(points.start, points.stop, _BLOCK):
        for row in range(len(curves)):
            group, place = groups[row], places[row]
            for side in range(2):
                heaps, names = tails[group, side], owners[group, side]
                for point in range(start, min(start + _BLOCK, points.stop)):
                    value = curves[row, point] if side else -curves[row, point]
                    if place == 0:
                        for at in range(size):
                            heaps[point, at] = -np.inf
                    if value > heaps[point, 0]:
                        _sift(heaps[point], names[point], size, value, place)


@kernel
def deviate(
    part: int,
    parts: int,
    deviations: Reals2,
    tails: Reals4,
    owners: Ints4,
    centre: Reals2,
    scale: Reals2,
) -> None:
    """See `Backend.deviate`.

    A curve with one of the K largest deviations is among the K most extreme where it earns it, so the
    heaps hold all that the top of the ranking needs.
    """
    for group in share(len(deviations), part, parts):
        for side in range(2):
            for point in range(tails.shape[2]):
                middle = centre[group, point] if side else -centre[group, point]
                for at in range(tails.shape[3] if scale[group, point] > 0.0 else 0):
                    deviation = (tails[group, side, point, at] - middle) / scale[group, point]
                    place = owners[group, side, point, at]
                    deviations[group, place] = max(deviations[group, place], deviation)


@kernel
def quantiles(part: int, parts: int, bands: Reals3, tails: Reals4, owners: Ints4, ranks: Reals1) -> None:
    """See `Backend.quantiles`."""
    for group in range(len(bands)):
        rank, whole = ranks[group], int(ranks[group])
        for side in range(2):
            for point in share(bands.shape[2], part, parts):
                heap, names, size = tails[group, side, point], owners[group, side, point], tails.shape[3]
                inner = heap[0]
                while size > whole + 1:
                    inner, size = heap[0], size - 1
                    _sift(heap, names, size, heap[size], 0)
                value = heap[0] + (rank - whole) * (inner - heap[0]) if rank > whole else heap[0]
                bands[group, side, point] = value if side else -value
