"""These kernels keep running summaries. Each point takes its curves in order, so batching changes no bit."""

import math
from typing import Any

import numpy as np

from aibt_gpu.backends.arrays import Reals1
from aibt_gpu.backends.cpu.jit import ADDITIONS, ELEMENTS, Thread, inline, kernel, share
from aibt_gpu.backends.cpu.scalars import highest_bit, lowest_bit, peek, poke, start_of
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, bits, like, load, load_words, store, where
from aibt_gpu.backends.kernels import Accumulate, AddUp, Describe, Deviate, KeepExtremes, Quantiles

_BLOCK = 2 * LANES  # The heaps of so many points are updated together, and stay in the first-level cache.
_MOST_SORTED = 64
_SUMS = 4 * ADDITIONS  # Threads that share the points must each fetch the rows that the others made.


@kernel(AddUp, threads=lambda call: call.rows.size // _SUMS)
def add_up(call: AddUp, thread: Thread) -> None:
    rows, groups, totals = call.rows, call.groups, call.totals
    points = share(totals.shape[1], thread)
    for row in range(len(rows)):
        total, source = totals[groups[row], points.start :], rows[row, points.start : points.stop]
        for k in range(len(source)):
            total[k] += source[k]


@kernel(Accumulate, threads=lambda call: call.curves.curves.size // _SUMS)
def accumulate(call: Accumulate, thread: Thread) -> None:
    curves = call.curves.curves
    sums = call.moments.sums
    squares = call.moments.squares
    origin = call.moments.origin
    points = share(sums.shape[1], thread)
    for row in range(len(curves)):
        group, repeats = call.curves.groups[row], call.curves.repeats[row]
        first, second = sums[group, points.start :], squares[group, points.start :]
        source, centre = curves[row, points.start : points.stop], origin[group, points.start :]
        for k in range(len(source)):
            value = source[k] - centre[k]
            first[k] += repeats * value
            second[k] += repeats * value * value


@kernel(Describe, threads=lambda call: call.means.size // ADDITIONS)
def describe(call: Describe, thread: Thread) -> None:
    for at in share(call.means.size, thread):
        summed = peek(call.moments.sums, at)
        scatter = max(peek(call.moments.squares, at) - summed * summed / call.total, 0.0)
        poke(call.means, at, peek(call.moments.origin, at) + summed / call.total)
        poke(call.sds, at, math.sqrt(scatter / max(call.total - 1, 1)))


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


@inline
def _is_sorted(size: int) -> bool:
    """A heap of a few vectors is kept in rising order, which is a heap too, and quicker to insert into."""
    return WORD_LANES < size <= _MOST_SORTED


@inline
def _moved_down(tails: np.ndarray, owners: np.ndarray, at: int, value: float, owner: int) -> tuple[Any, Any]:
    """Give one vector of a sorted heap as it will be once the lesser values have made room for `value`."""
    own, above, named = load_words(tails, at), load_words(tails, at + 1), load_words(owners, at)
    moves, is_lesser = above < value, own < value
    return (
        where(moves, above, where(is_lesser, like(own, value), own)),
        where(moves, load_words(owners, at + 1), where(is_lesser, like(named, owner), named)),
    )


@inline
def _insert(tails: np.ndarray, owners: np.ndarray, root: int, size: int, value: float, owner: int) -> None:
    """Do as `_sift` does, for a sorted heap."""
    last, greatest = root + size - 1 - WORD_LANES, root + size - 1
    last_values, last_owners = _moved_down(tails, owners, last, value, owner)  # It overlaps the one before.
    for at in range(root, last, WORD_LANES):
        values, names = _moved_down(tails, owners, at, value, owner)
        store(tails, at, values)
        store(owners, at, names)
    store(tails, last, last_values)
    store(owners, last, last_owners)
    poke(owners, greatest, owner if peek(tails, greatest) < value else peek(owners, greatest))
    poke(tails, greatest, max(peek(tails, greatest), value))


@kernel(
    KeepExtremes, threads=lambda call: call.curves.curves.size // ELEMENTS, scratch=lambda call: 3 * _BLOCK
)
def keep_extremes(call: KeepExtremes, thread: Thread, scratch: Reals1) -> None:
    """`scratch` holds each heap's least value, side by side, so that a vector of points is tested at once."""
    curves, groups, numbers = call.curves.curves, call.curves.groups, call.curves.numbers
    tails, owners, signed = call.extremes.tails, call.extremes.owners, start_of(scratch[2 * _BLOCK :])
    size, points = tails.shape[3], share(tails.shape[2], thread)
    for start in range(points.start, points.stop, _BLOCK):
        count = min(_BLOCK, points.stop - start)
        for row in range(len(curves)):
            number, first = peek(numbers, row), row * curves.shape[1] + start
            for side in range(2):
                roots, least = ((2 * groups[row] + side) * tails.shape[2] + start) * size, side * _BLOCK
                for at in range(count * size if number == 0 else 0):
                    poke(tails, roots + at, -np.inf)
                for point in range(count if row == 0 or groups[row] != groups[row - 1] else 0):
                    poke(scratch, least + point, peek(tails, roots + point * size))
                for point in range(count):
                    poke(signed, point, (2.0 * side - 1.0) * peek(curves, first + point))
                entering = bits(load(scratch, least + LANES) < load(signed, LANES)) << LANES
                entering |= bits(load(scratch, least) < load(signed, 0))
                entering &= (2 << count - 1) - 1
                while entering:
                    point, entering = lowest_bit(entering), entering & entering - 1
                    root = roots + point * size
                    if _is_sorted(size):
                        _insert(tails, owners, root, size, peek(signed, point), number)
                    else:
                        _sift(tails, owners, root, size, peek(signed, point), number)
                    poke(scratch, least + point, peek(tails, root))


@kernel(Deviate, threads=lambda call: call.deviations.size // ELEMENTS)
def deviate(call: Deviate, thread: Thread) -> None:
    """A curve with one of the K largest deviations is among the K most extreme where it earns it.

    So the heaps hold all that the top of the ranking needs.
    """
    tails, owners = call.extremes.tails, call.extremes.owners
    centre, scale, deviations = call.centre, call.scale, call.deviations
    for group in share(len(deviations), thread):
        for side in range(2):
            for point in range(tails.shape[2]):
                middle = centre[group, point] if side else -centre[group, point]
                for at in range(tails.shape[3] if scale[group, point] > 0.0 else 0):
                    deviation = (tails[group, side, point, at] - middle) / scale[group, point]
                    number = owners[group, side, point, at]
                    deviations[group, number] = max(deviations[group, number], deviation)


@kernel(Quantiles, threads=lambda call: call.bands.size // ELEMENTS)
def quantiles(call: Quantiles, thread: Thread) -> None:
    tails, owners, ranks, bands = call.extremes.tails, call.extremes.owners, call.ranks, call.bands
    kept = tails.shape[3]
    for group in range(len(bands)):
        rank, whole = ranks[group], int(ranks[group])
        for side in range(2):
            for point in share(bands.shape[2], thread):
                root = ((2 * group + side) * tails.shape[2] + point) * kept
                inner = outer = peek(tails, root)
                for size in range(kept - 1, whole, -1):
                    if _is_sorted(kept):
                        inner, outer = outer, peek(tails, root + kept - size)
                    else:
                        _sift(tails, owners, root, size, peek(tails, root + size), 0)
                        inner, outer = outer, peek(tails, root)
                value = outer + (rank - whole) * (inner - outer) if rank > whole else outer
                bands[group, side, point] = value if side else -value
