"""Running summaries of curves. Each point takes its curves in order, so batching cannot change a bit."""

import math

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints1, Ints4, Reals1, Reals2, Reals3, Reals4
from aibt_gpu.backends.cpu.jit import inline, kernel, share
from aibt_gpu.backends.cpu.scalars import highest_bit, lowest_bit, peek, poke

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


@kernel
def describe(
    part: int,
    parts: int,
    means: Reals2,
    sds: Reals2,
    sums: Reals2,
    squares: Reals2,
    origin: Reals2,
    count: int,
) -> None:
    """See `Backend.describe`."""
    for at in share(means.size, part, parts):
        total = peek(sums, at)
        scatter = max(peek(squares, at) - total * total / count, 0.0)
        poke(means, at, peek(origin, at) + total / count)
        poke(sds, at, math.sqrt(scatter / max(count - 1, 1)))


@inline
def _sift(tails: np.ndarray, owners: np.ndarray, root: int, size: int, value: float, owner: int) -> None:
    """Replace the least element of the min-heap at flat index `root`.

    It takes as many steps whatever the values are, because a branch on them would be mispredicted.
    """
    at, last = root, root + size - 1
    for _ in range(highest_bit(size)):
        left = 2 * at - root + 1
        child = min(left, last)
        child += peek(tails, min(child + 1, last)) < peek(tails, child)
        sinks = (left <= last) & (peek(tails, child) < value)
        poke(tails, at, peek(tails, child))
        poke(owners, at, peek(owners, child))
        at += sinks * (child - at)
    poke(tails, at, value)
    poke(owners, at, owner)


@kernel
def keep_extremes(
    part: int,
    parts: int,
    curves: Reals2,
    tails: Reals4,
    owners: Ints4,
    groups: Ints1,
    numbers: Ints1,
) -> None:
    """See `Backend.keep_extremes`."""
    size, points = tails.shape[3], share(tails.shape[2], part, parts)
    for start in range(points.start, points.stop, _BLOCK):
        count = min(_BLOCK, points.stop - start)
        for row in range(len(curves)):
            group, number, first = groups[row], np.int64(numbers[row]), row * curves.shape[1] + start
            for side in range(2):
                roots, sign, entering = (
                    ((2 * group + side) * tails.shape[2] + start) * size,
                    2.0 * side - 1.0,
                    0,
                )
                for at in range(count * size if number == 0 else 0):
                    poke(tails, roots + at, -np.inf)
                for point in range(count):
                    entering |= (
                        int(sign * peek(curves, first + point) > peek(tails, roots + point * size)) << point
                    )
                while entering:
                    point, entering = lowest_bit(entering), entering & entering - 1
                    _sift(
                        tails, owners, roots + point * size, size, sign * peek(curves, first + point), number
                    )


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
                    number = owners[group, side, point, at]
                    deviations[group, number] = max(deviations[group, number], deviation)


@kernel
def quantiles(part: int, parts: int, bands: Reals3, tails: Reals4, owners: Ints4, ranks: Reals1) -> None:
    """See `Backend.quantiles`."""
    for group in range(len(bands)):
        rank, whole = ranks[group], int(ranks[group])
        for side in range(2):
            for point in share(bands.shape[2], part, parts):
                root = ((2 * group + side) * tails.shape[2] + point) * tails.shape[3]
                inner = peek(tails, root)
                for size in range(tails.shape[3] - 1, whole, -1):
                    inner = peek(tails, root)
                    _sift(tails, owners, root, size, peek(tails, root + size), 0)
                outer = peek(tails, root)
                value = outer + (rank - whole) * (inner - outer) if rank > whole else outer
                bands[group, side, point] = value if side else -value
