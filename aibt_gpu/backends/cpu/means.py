"""The kernel for the coefficients' means, given the chains' states.

It gathers the weights of a strip of one level, and then works on vectors of sites.
"""

from typing import Annotated, Any

import numpy as np

from aibt_gpu.backends.cpu.jit import ELEMENTS, Thread, helper, inline, kernel, spliced
from aibt_gpu.backends.cpu.scalars import never_inline, peek, place_of, poke, start_of, take_ticket
from aibt_gpu.backends.cpu.simd import WORD_LANES, like, load_words, store, where
from aibt_gpu.backends.cpu.transforms import copy_run
from aibt_gpu.backends.cpu.tree import entry_of, in_window
from aibt_gpu.backends.kernels import Expect
from aibt_gpu.backends.layout import (
    BASE,
    DRAW,
    GAMMA,
    MODEL,
    NEAREST,
    ODDS_AGAINST,
    ROLL,
    SHRINKAGE,
    UNCOVERED_SHIFT,
    VARIANCE,
)

_STRIP = 256
_ROWS = ("against", "occupied_mean", "occupied_variance", "total", "mean", "scatter", "variance")
_WORK = np.dtype([(name, float, _STRIP) for name in _ROWS])


@inline
def _probabilities(against: Any, c: Any, gamma: float) -> Any:
    """Give 1 / (1 + gamma^c / w), with the power made from the bits of c."""
    for bit in range(4):
        against, gamma = where(c & 1 << bit != 0, against * gamma, against), gamma * gamma
    return like(against, 1.0) / (against + 1.0)


@helper
def _summarise(work: Any, states: Any, apart: int, chains: int, count: int, gamma: float) -> None:
    """Fill in the last four rows of `work`, for some `chains` whose states are so far `apart`."""
    never_inline()
    for i in range(0, count, WORD_LANES):
        against, mean = load_words(work.against, i), load_words(work.occupied_mean, i)
        total = squares = like(mean, 0.0)
        for chain in range(chains):
            p = _probabilities(against, load_words(states, chain * apart + i) >> UNCOVERED_SHIFT, gamma)
            total, squares = total + p, squares + p * p
        p = total * (1.0 / chains)
        store(work.total, i, total)
        store(work.mean, i, p * mean)
        store(work.scatter, i, (squares - total * p) * mean * mean)
        store(
            work.variance, i, p * (load_words(work.occupied_variance, i) + (like(p, 1.0) - p) * mean * mean)
        )


@helper
def _add_strip(totals: np.ndarray, group: int, level: int, k: int, strip: Any, count: int) -> None:
    """Add a strip from site k of a level, around which it may wrap. An absent array has no rows."""
    never_inline()
    size = 1 << level
    row, k = place_of(totals, group * totals.shape[1] + size - 1), k & size - 1
    for i in range(min(count, size - k) if len(totals) else 0):
        poke(row, k + i, peek(row, k + i) + peek(strip, i))
    for i in range(size - k, count if len(totals) else 0):
        poke(row, k + i - size, peek(row, k + i - size) + peek(strip, i))


@spliced
def _expect_level(call: Expect, work: Any, row: int, level: int) -> None:
    pools, given, weights = call.pools, call.posteriors.sites, call.posteriors.weights
    slots, fields = given.places.slots, weights.table.shape[2]
    model, shift = np.int64(pools.chains[row, MODEL]), pools.chains[row, DRAW] % len(slots)
    first_chain, chains, group = peek(pools.firsts, row), peek(pools.counts, row), peek(call.groups, row)
    (first, stop), mask = in_window(given.places.window, level), (1 << level) - 1
    base, roll, nearest = slots[shift, level, BASE], slots[shift, level, ROLL], slots[shift, level, NEAREST]
    table, values, sizes = weights.table[model], given.values[model], given.sizes[model]
    means = place_of(call.means, row * call.means.shape[1] + mask)
    for k in range(first):
        poke(means, k, 0.0)
    for k in range(stop, mask + 1 + (level == slots.shape[1] - 1)):
        poke(means, k, 0.0)
    for start in range(first - first % WORD_LANES, stop, _STRIP):  # So no vector runs past a row of states.
        low, high = max(first - start, 0), min(_STRIP, stop - start)
        for i in range(low, high):
            slot = base + (start + i + roll & mask)
            at = entry_of(given.bins, model, slot) * fields
            poke(work.against, i, peek(table, at + ODDS_AGAINST))
            poke(work.occupied_mean, i, peek(table, at + SHRINKAGE) * peek(values, slot))
            if len(call.variances):
                poke(work.occupied_variance, i, peek(table, at + VARIANCE) * peek(sizes, slot) ** 2)
        states = place_of(call.states, first_chain * call.states.shape[1] + mask + start)
        _summarise(work, states, call.states.shape[1], chains, high, weights.parameters[model, 0, GAMMA])
        unshifted, count = start + low + nearest, high - low
        copy_run(means, start + low, start_of(work.mean), (0, _STRIP), low, count)
        _add_strip(call.inclusion, group, level, unshifted, place_of(work.total, low), count)
        _add_strip(call.scatter, group, level, unshifted, place_of(work.scatter, low), count)
        _add_strip(call.variances, group, level, unshifted, place_of(work.variance, low), count)


@kernel(Expect, threads=lambda call: call.means.size // ELEMENTS, scratch=lambda call: 1, seconds=2)
def expect(call: Expect, thread: Thread, scratch: Annotated[Any, _WORK, 1]) -> None:
    """Add up the means. A thread takes one level of one group at a time, so each total is summed in order."""
    groups, levels = call.groups, call.posteriors.sites.places.slots.shape[1]
    first = stop = 0
    while True:
        later, depth = divmod(take_ticket(thread.tickets), levels)
        while first < len(groups) and groups[first] < groups[0] + later:
            first += 1
        if first == len(groups):
            break
        while stop < len(groups) and groups[stop] <= groups[0] + later:
            stop += 1
        for row in range(first, stop):
            _expect_level(call, scratch[0], row, levels - 1 - depth)
