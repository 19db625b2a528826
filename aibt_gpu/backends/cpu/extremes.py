"""Kernels that keep each point's most extreme values in a heap, with the least of them at the root.

Eight neighbouring points make a block, whose heaps are interleaved. A curve that is extreme at one point
usually is at the next, so a block takes in a vector of values at once.
"""

import math
from typing import Any, NamedTuple

from aibt_gpu.backends.cpu.jit import ELEMENTS, Thread, helper, inline, kernel, share
from aibt_gpu.backends.cpu.scalars import highest_bit, lowest_bit, peek, poke, start_of
from aibt_gpu.backends.cpu.simd import WORD_LANES, bits, like, load_words, store, where
from aibt_gpu.backends.kernels import Deviate, KeepExtremes, Quantiles
from aibt_gpu.backends.records import Extremes

_STRIP = 8 * WORD_LANES  # The heaps of so many points stay in the first-level cache while all the rows pass.
_MOST_SORTED = 256


class _Heaps(NamedTuple):
    """The arrays of `Extremes`, as bare pointers."""

    tails: Any
    owners: Any
    points: int
    kept: int


@inline
def _heaps_of(extremes: Extremes) -> _Heaps:
    tails = extremes.tails
    return _Heaps(start_of(tails), start_of(extremes.owners), tails.shape[2], tails.shape[3])


@inline
def _place(heaps: _Heaps, group: int, side: int, point: int) -> tuple[int, int]:
    """Give the flat index of a heap's root, and the step between its elements, which is its block's width."""
    first = point - point % WORD_LANES
    block = ((2 * group + side) * heaps.points + first) * heaps.kept
    return block + point - first, min(WORD_LANES, heaps.points - first)


@inline
def _is_sorted(heaps: _Heaps, step: int) -> bool:
    """Say whether a block of small heaps is kept in rising order, which is a heap too and suits vectors."""
    return step == WORD_LANES and heaps.kept <= _MOST_SORTED


@helper
def _sift(heaps: _Heaps, root: int, step: int, size: int, value: float, owner: int) -> None:
    """Replace the least element of a heap.

    It takes as many steps whatever the values are, because a branch on them would be mispredicted.
    """
    tails, owners, at, last = heaps.tails, heaps.owners, root, root + (size - 1) * step
    for _ in range(highest_bit(size)):
        left = 2 * at - root + step
        child = min(left, last)
        child += step * (peek(tails, min(child + step, last)) < peek(tails, child))
        sinks = (left <= last) & (peek(tails, child) < value)
        poke(tails, at, peek(tails, child))
        poke(owners, at, peek(owners, child))
        at += sinks * (child - at)
    poke(tails, at, value)
    poke(owners, at, owner)


@inline
def _insert(heaps: _Heaps, root: int, values: Any, owner: int) -> None:
    """Put a value into each sorted heap of a block. Lesser ones move down, and the least drops out."""
    tails, owners, last = heaps.tails, heaps.owners, root + (heaps.kept - 1) * WORD_LANES
    own, names = load_words(tails, root), load_words(owners, root)
    for at in range(root, last, WORD_LANES):
        above, names_above = load_words(tails, at + WORD_LANES), load_words(owners, at + WORD_LANES)
        moves, is_lesser = above < values, own < values
        store(tails, at, where(moves, above, where(is_lesser, values, own)))
        store(owners, at, where(moves, names_above, where(is_lesser, like(names, owner), names)))
        own, names = above, names_above
    store(tails, last, where(own < values, values, own))
    store(owners, last, where(own < values, like(names, owner), names))


@inline
def _take_in(heaps: _Heaps, root: int, count: int, curve: Any, at: int, sign: float, owner: int) -> None:
    """Offer `count` values of a curve, from `at`, to the heaps of a strip that start at `root`."""
    blocks, entering = count // WORD_LANES if _is_sorted(heaps, WORD_LANES) else 0, 0
    for block in range(blocks):
        least = load_words(heaps.tails, root + block * WORD_LANES * heaps.kept)
        entering |= int(bits(least < load_words(curve, at + block * WORD_LANES) * sign) != 0) << block
    while entering:
        first, entering = lowest_bit(entering) * WORD_LANES, entering & entering - 1
        _insert(heaps, root + first * heaps.kept, load_words(curve, at + first) * sign, owner)
    for point in range(blocks * WORD_LANES, count):
        first, value = point - point % WORD_LANES, sign * peek(curve, at + point)
        own_root = root + first * heaps.kept + point - first
        if peek(heaps.tails, own_root) < value:
            _sift(heaps, own_root, min(WORD_LANES, count - first), heaps.kept, value, owner)


@kernel(KeepExtremes, threads=lambda call: call.curves.curves.size // (8 * ELEMENTS))
def keep_extremes(call: KeepExtremes, thread: Thread) -> None:
    """Add some curves to the heaps. Those of the low side keep their values negated."""
    curves, groups, numbers = call.curves.curves, call.curves.groups, call.curves.numbers
    heaps = _heaps_of(call.extremes)
    for strip in share(-(-heaps.points // _STRIP), thread):
        start = strip * _STRIP
        count = min(_STRIP, heaps.points - start)
        for row in range(len(curves)):
            number, at = peek(numbers, row), row * curves.shape[1] + start
            for side in range(2):
                root, _ = _place(heaps, peek(groups, row), side, start)
                for element in range(count * heaps.kept if number == 0 else 0):
                    poke(heaps.tails, root + element, -math.inf)
                _take_in(heaps, root, count, start_of(curves), at, 2.0 * side - 1.0, number)


@kernel(Deviate, threads=lambda call: call.deviations.size // ELEMENTS)
def deviate(call: Deviate, thread: Thread) -> None:
    """Find the curves' largest deviations from the heaps alone.

    A curve with one of the K largest deviations is among the K most extreme at the point where it earns it.

    So the heaps hold all that the top of the ranking needs.
    """
    heaps, deviations = _heaps_of(call.extremes), call.deviations
    for group in share(len(deviations), thread):
        for side in range(2):
            for point in range(heaps.points):
                (root, step), scale = _place(heaps, group, side, point), call.scale[group, point]
                middle = (2.0 * side - 1.0) * call.centre[group, point]
                for element in range(heaps.kept if scale > 0.0 else 0):
                    deviation = (peek(heaps.tails, root + element * step) - middle) / scale
                    at = group * deviations.shape[1] + peek(heaps.owners, root + element * step)
                    if deviation > peek(deviations, at):
                        poke(deviations, at, deviation)


@kernel(Quantiles, threads=lambda call: call.bands.size // ELEMENTS)
def quantiles(call: Quantiles, thread: Thread) -> None:
    heaps, bands = _heaps_of(call.extremes), call.bands
    for group in range(len(bands)):
        rank, whole = call.ranks[group], int(call.ranks[group])
        for side in range(2):
            for point in share(heaps.points, thread):
                root, step = _place(heaps, group, side, point)
                inner = outer = peek(heaps.tails, root)
                for size in range(heaps.kept - 1, whole, -1):
                    if _is_sorted(heaps, step):
                        inner, outer = outer, peek(heaps.tails, root + (heaps.kept - size) * step)
                    else:
                        _sift(heaps, root, step, size, peek(heaps.tails, root + size * step), 0)
                        inner, outer = outer, peek(heaps.tails, root)
                value = outer + (rank - whole) * (inner - outer) if rank > whole else outer
                bands[group, side, point] = value if side else -value
