"""The heat-bath sweep of the two bounding chains, for 32 chains at a time.

A byte holds both bounding chains, the lower in its low nibble and the upper in its high one: for each
site, whether it is occupied and how many occupied sites cover it. A uniform is revealed lazily. Its
leading byte settles 255 comparisons in 256, and only a tie costs the remaining 32 bits.
"""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.jit import allocating_kernel, helper, inline
from aibt_gpu.backends.cpu.philox import WORD, lead_bytes, philox
from aibt_gpu.backends.cpu.simd import LANES, bits, like, load, lowest_bit, store, transpose, where
from aibt_gpu.backends.cpu.weights import entry_of, slot_of, threshold
from aibt_gpu.model.layout import (
    AGAINST,
    BASE,
    CUT_BYTES,
    DRAW,
    GAMMA,
    KEY_HIGH,
    KEY_LOW,
    LEVEL,
    LOWER_BIT,
    MODEL,
    ROLL,
    SITE,
    SIZE,
    TAIL,
    THRESHOLDS,
    UNCOVERED_SHIFT,
    UPPER_BIT,
)

_LOWER, _UPPER, _BOTH = 0x01, 0x10, 0x11
_SHIFT = 4  # A fifth row of `lanes`, after the columns of `chains`.
_CUT_BLOCK = THRESHOLDS * LANES
_MAX_PACKED_SITES = 1 << 16  # Beyond this, cuts are gathered at each visit and take no memory.


class Posterior(NamedTuple):
    """What a sweep reads."""

    visits: np.ndarray
    slots: np.ndarray
    bins: np.ndarray
    table: np.ndarray
    cuts: np.ndarray
    parameters: np.ndarray


class Group(NamedTuple):
    """A thread's working memory for one group of chains."""

    occupied: np.ndarray
    cover: np.ndarray
    packed: np.ndarray
    lanes: np.ndarray
    repels: np.ndarray
    leads: np.ndarray
    words: np.ndarray
    spill: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    places: np.ndarray


@inline
def _uncovered(cover: np.ndarray, visits: np.ndarray, visit: int, own: Any) -> Any:
    """c for both chains: the members of the neighbourhood that no other occupied site covers."""
    size = visits[visit, SIZE]
    # At most 8 others cover a site, so adding 7 sets a nibble's top bit exactly when one does.
    bias, covered = like(own, 0x77) - own, like(own, 0)
    for member in range(size):
        covered = covered + (((load(cover, visits[visit, member] * LANES) + bias) >> 3) & _BOTH)
    return like(own, size * _BOTH) - covered


@inline
def _add_cover(cover: np.ndarray, visits: np.ndarray, visit: int, change: Any) -> None:
    for member in range(visits[visit, SIZE]):
        at = visits[visit, member] * LANES
        store(cover, at, load(cover, at) + change)


@inline
def _cut(packed: np.ndarray, at: int, c: Any) -> Any:
    """Each lane's cut for its own c, by a binary tree of selections."""
    odd, two = (c & 1) != 0, (c & 2) != 0
    pair0 = where(odd, load(packed, at + LANES), load(packed, at))
    pair1 = where(odd, load(packed, at + 3 * LANES), load(packed, at + 2 * LANES))
    pair2 = where(odd, load(packed, at + 5 * LANES), load(packed, at + 4 * LANES))
    pair3 = where(odd, load(packed, at + 7 * LANES), load(packed, at + 6 * LANES))
    pair4 = where(odd, load(packed, at + 9 * LANES), load(packed, at + 8 * LANES))
    return where((c & 8) != 0, pair4, where((c & 4) != 0, where(two, pair3, pair2), where(two, pair1, pair0)))


@inline
def _gather_cuts(group: Group, posterior: Posterior, visit: int, at: int) -> None:
    """Lay out each lane's cuts for one visit, threshold by threshold, from `packed[at]`."""
    level = posterior.visits[visit, LEVEL]
    mask = (1 << level) - 1
    k = posterior.visits[visit, SITE] - mask
    row = 3 * level * LANES
    roll, base = load(group.places, row), load(group.places, row + LANES)
    store(group.sources, 0, base + ((roll + k) & mask))
    if posterior.bins.shape[0]:
        bins = posterior.bins.flat
        for lane in range(LANES):
            group.sources[lane] = bins[np.uint64(group.sources[lane])]
    store(group.sources, 0, (load(group.sources, 0) + load(group.places, row + 2 * LANES)) * CUT_BYTES)
    transpose(group.packed[at:], group.targets, posterior.cuts, group.sources)


@helper
def _place_lanes(group: Group, posterior: Posterior) -> None:
    """For `_gather_cuts`: each lane's roll, first slot and first entry, level by level."""
    binned = posterior.bins.shape[0] > 0
    for lane in range(LANES):
        model, shift = group.lanes[MODEL, lane], group.lanes[_SHIFT, lane]
        for level in range(posterior.slots.shape[1]):
            group.places[level, 0, lane] = posterior.slots[shift, level, ROLL]
            group.places[level, 1, lane] = posterior.slots[shift, level, BASE]
            group.places[level, 1, lane] += model * posterior.bins.shape[1] if binned else 0
            group.places[level, 2, lane] = model * posterior.cuts.shape[1]
        group.targets[lane] = lane % 16 * LANES + lane // 16 * 16


@inline
def _settle_ties(group: Group, posterior: Posterior, ties: int, visit: int, sweep: int) -> None:
    """Redo the lanes in `ties` with the whole uniform. `spill` holds their c and takes their new state."""
    lanes, level = group.lanes, posterior.visits[visit, LEVEL]
    k = posterior.visits[visit, SITE] + 1 - (1 << level)
    while ties:
        lane = lowest_bit(ties)
        ties &= ties - 1
        model = lanes[MODEL, lane]
        tail = philox(visit, sweep, lanes[DRAW, lane], TAIL, lanes[KEY_LOW, lane], lanes[KEY_HIGH, lane])[0]
        uniform = np.int64(group.leads[visit & 15, lane]) << 32 | tail & WORD
        entry = entry_of(posterior.bins, model, slot_of(posterior.slots, lanes[_SHIFT, lane], level, k))
        against, gamma = posterior.table[model, entry, AGAINST], posterior.parameters[model, level, GAMMA]
        c = np.int64(group.spill[0, lane])
        lower, upper = (
            uniform < threshold(against, gamma, c & 15),
            uniform < threshold(against, gamma, c >> 4),
        )
        group.spill[1, lane] = lower * _LOWER + upper * _UPPER


@helper
def _run(group: Group, posterior: Posterior, start: int, stop: int) -> None:
    """Sweeps `start` down to `stop + 1`, counted back from time 0."""
    visits, occupied, cover, packed = posterior.visits, group.occupied, group.cover, group.packed
    sites = len(visits)
    stride = _CUT_BLOCK if sites <= _MAX_PACKED_SITES else 0
    repels = load(group.repels, 0) != 0
    any_repel = bits(repels) != 0
    for sweep in range(start, stop, -1):
        for visit in range(sites):
            if visit & 15 == 0:
                lead_bytes(group.leads, group.words, group.lanes, visit >> 4, sweep)
            if stride == 0:
                _gather_cuts(group, posterior, visit, 0)
            at = visits[visit, SITE] * LANES
            own, lead = load(occupied, at), load(group.leads, (visit & 15) * LANES)
            c = _uncovered(cover, visits, visit, own)
            if any_repel:  # For gamma < 1 the update reverses order, so each bound takes the other's c.
                c = where(repels, c << 4 | c >> 4, c)
            lower, upper = _cut(packed, visit * stride, c), _cut(packed, visit * stride, c >> 4)
            zero = like(own, 0)
            new = where(lead < lower, zero + _LOWER, zero) | where(lead < upper, zero + _UPPER, zero)
            ties = bits((lead == lower) | (lead == upper))
            if ties:
                store(group.spill, 0, c)
                store(group.spill, LANES, new)
                _settle_ties(group, posterior, ties, visit, sweep)
                new = load(group.spill, LANES)
            store(occupied, at, new)
            _add_cover(cover, visits, visit, new - own)


@helper
def _exchange(group: Group, states: np.ndarray, todo: np.ndarray, saving: bool) -> None:
    """Copy between `states`, a row to a chain, and `occupied`, a row to a site."""
    for lane in range(LANES):
        group.sources[lane] = todo[min(lane, len(todo) - 1)] * states.shape[1]
        group.targets[lane] = lane % 16 * LANES + lane // 16 * 16
    for site in range(0, states.shape[1], 16):
        if saving:
            transpose(states[0, site:], group.sources, group.occupied[site * LANES :], group.targets)
        else:
            transpose(group.occupied[site * LANES :], group.targets, states[0, site:], group.sources)


@helper
def _begin(group: Group, visits: np.ndarray, fresh: int) -> None:
    """Set up the bounds: all empty and all occupied, or the states that `_exchange` has brought in."""
    zero = like(load(group.cover, 0), 0)
    for visit in range(len(visits)):
        store(group.cover, visits[visit, SITE] * LANES, zero + fresh * visits[visit, SIZE] * _UPPER)
    for visit in range(len(visits)):
        at = visits[visit, SITE] * LANES
        if fresh:
            store(group.occupied, at, zero + _UPPER)
        else:
            state = load(group.occupied, at)
            own = (state & LOWER_BIT) | (state & UPPER_BIT) << 3
            store(group.occupied, at, own)
            _add_cover(group.cover, visits, visit, own)


@helper
def _finish(group: Group, visits: np.ndarray) -> int:
    """Turn `occupied` into states, and return the lanes whose bounds differ."""
    apart = like(load(group.cover, 0), 0)
    for visit in range(len(visits)):
        at = visits[visit, SITE] * LANES
        own = load(group.occupied, at)
        apart = apart | ((own ^ own >> 4) & 1)
        c = _uncovered(group.cover, visits, visit, own)
        store(group.occupied, at, (own & LOWER_BIT) | (own >> 3) | c << UNCOVERED_SHIFT)
    return bits(apart != 0)


@allocating_kernel
def sweep(
    part: int,
    parts: int,
    states: np.ndarray,
    met: np.ndarray,
    todo: np.ndarray,
    chains: np.ndarray,
    visits: np.ndarray,
    colours: np.ndarray,
    slots: np.ndarray,
    bins: np.ndarray,
    table: np.ndarray,
    cuts: np.ndarray,
    parameters: np.ndarray,
    start: int,
    stop: int,
    fresh: int,
) -> None:
    """Run `chains[todo]` from `start` sweeps before time 0 to `stop` sweeps before it.

    The bounds begin at the two extremes if `fresh`, and otherwise at `states`. They end in `states`,
    whose rows are a multiple of 32 long, and `met[i]` says whether those of `todo[i]` are equal.
    """
    sites = len(visits)
    posterior = Posterior(visits, slots, bins, table, cuts, parameters)
    group = Group(
        np.empty(states.shape[1] * LANES, np.uint8),
        np.empty(sites * LANES, np.uint8),
        np.empty(((sites if sites <= _MAX_PACKED_SITES else 0) + 2) * _CUT_BLOCK, np.uint8),
        np.empty((_SHIFT + 1, LANES), np.int64),
        np.empty(LANES, np.uint8),
        np.empty((16, LANES), np.uint8),
        np.empty((4, LANES), np.uint32),
        np.empty((2, LANES), np.uint8),
        np.empty(LANES, np.int64),
        np.empty(LANES, np.int64),
        np.empty((slots.shape[1], 3, LANES), np.int64),
    )
    packed_for = np.full(LANES, -1)
    for first in range(part * LANES, len(todo), parts * LANES):
        batch = todo[first : first + LANES]
        stale = False
        for lane in range(LANES):  # Spare lanes repeat the last chain.
            chain = batch[min(lane, len(batch) - 1)]
            for column in range(_SHIFT):
                group.lanes[column, lane] = chains[chain, column]
            model, shift = np.int64(chains[chain, MODEL]), chains[chain, DRAW] % len(slots)
            group.lanes[_SHIFT, lane] = shift
            group.repels[lane] = parameters[model, 0, GAMMA] < 1.0
            stale |= packed_for[lane] != model * len(slots) + shift
            packed_for[lane] = model * len(slots) + shift
        if not fresh:
            _exchange(group, states, batch, False)
        _begin(group, visits, fresh)
        _place_lanes(group, posterior)
        if stale and sites <= _MAX_PACKED_SITES:
            for visit in range(sites):
                _gather_cuts(group, posterior, visit, visit * _CUT_BLOCK)
        _run(group, posterior, start, stop)
        apart = _finish(group, visits)
        _exchange(group, states, batch, True)
        for lane in range(len(batch)):
            met[first + lane] = not apart >> lane & 1
