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
from aibt_gpu.backends.cpu.weights import fill_powers, threshold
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
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)
_ALL_LANES = (1 << LANES) - 1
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
    highest: np.ndarray
    lanes: np.ndarray
    repels: np.ndarray
    leads: np.ndarray
    words: np.ndarray
    spill: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    places: np.ndarray
    powers: np.ndarray


@inline
def _count_uncovered(cover: np.ndarray, row: np.ndarray, members: int, own: Any) -> Any:
    # At most 8 others cover a site, so adding 7 sets a nibble's top bit exactly when one does.
    bias, covered = like(own, 0x77) - own, like(own, 0)
    for member in range(members):
        covered = covered + (((load(cover, row[member] * LANES) + bias) >> 3) & _BOTH)
    return like(own, members * _BOTH) - covered


@inline
def _uncovered(cover: np.ndarray, row: np.ndarray, own: Any) -> Any:
    """c for both chains: the members of the neighbourhood that no other occupied site covers."""
    if row[SIZE] == 9:  # The two usual sizes are spelt out so that their loops unroll.
        return _count_uncovered(cover, row, 9, own)
    if row[SIZE] == 5:
        return _count_uncovered(cover, row, 5, own)
    return _count_uncovered(cover, row, row[SIZE], own)


@inline
def _add_cover(cover: np.ndarray, row: np.ndarray, change: Any) -> None:
    for member in range(9):
        if member == row[SIZE]:
            break
        store(cover, row[member] * LANES, load(cover, row[member] * LANES) + change)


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


@helper
def _gather_cuts(group: Group, posterior: Posterior, first: int, last: int, row: int) -> None:
    """Lay out each lane's cuts for some visits, threshold by threshold, from that row of `packed`."""
    bins = posterior.bins.flat
    for visit in range(first, last):
        level, at = posterior.visits[visit, LEVEL], (row + visit - first) * _CUT_BLOCK
        mask, places = (1 << level) - 1, 3 * level * LANES
        k = posterior.visits[visit, SITE] - mask
        store(
            group.sources, 0, load(group.places, places + LANES) + ((load(group.places, places) + k) & mask)
        )
        if posterior.bins.shape[0]:
            for lane in range(LANES):
                group.sources[lane] = bins[np.uint64(group.sources[lane])]
        store(group.sources, 0, (load(group.sources, 0) + load(group.places, places + 2 * LANES)) * CUT_BYTES)
        transpose(group.packed[at:], group.targets, posterior.cuts, group.sources)
        covered, bare = load(group.packed, at), load(group.packed, at + (THRESHOLDS - 1) * LANES)
        store(group.highest, (row + visit - first) * LANES, where(covered < bare, bare, covered))


@helper
def _place_lanes(group: Group, posterior: Posterior) -> None:
    """For `_gather_cuts`: each lane's roll, first slot and first entry by level; and its gamma^c."""
    binned = posterior.bins.shape[0] > 0
    for lane in range(LANES):
        model, shift = group.lanes[MODEL, lane], group.lanes[_SHIFT, lane]
        for level in range(posterior.slots.shape[1]):
            group.places[level, 0, lane] = posterior.slots[shift, level, ROLL]
            group.places[level, 1, lane] = posterior.slots[shift, level, BASE]
            group.places[level, 1, lane] += model * posterior.bins.shape[1] if binned else 0
            group.places[level, 2, lane] = model * posterior.cuts.shape[1]
        fill_powers(group.powers[lane], posterior.parameters[model, 0, GAMMA])


@inline
def _settle_ties(group: Group, posterior: Posterior, ties: int, visit: int, sweep: int, new: Any) -> Any:
    """`new`, with the lanes in `ties` decided by the whole uniform. `spill` holds their c."""
    lanes, level = group.lanes, np.uint64(posterior.visits[visit, LEVEL])
    mask = (1 << np.int64(level)) - 1
    k = posterior.visits[visit, SITE] - mask
    while ties:
        lane = np.uint64(lowest_bit(ties))
        ties &= ties - 1
        model, c = np.uint64(lanes[MODEL, lane]), group.spill[lane]
        tail = philox(visit, sweep, lanes[DRAW, lane], TAIL, lanes[KEY_LOW, lane], lanes[KEY_HIGH, lane])[0]
        uniform = np.int64(group.leads[visit & 15, lane]) << 32 | tail & WORD
        entry = group.places[level, 1, lane] + ((k + group.places[level, 0, lane]) & mask)
        if posterior.bins.shape[0]:
            entry = np.int64(posterior.bins.flat[entry])
        against = posterior.table[model, np.uint64(entry), AGAINST]
        lower = uniform < threshold(against, group.powers[lane, c & 15])
        upper = uniform < threshold(against, group.powers[lane, c >> 4])
        new = where(load(_LANE_NUMBERS, 0) == lane, like(new, lower * _LOWER + upper * _UPPER), new)
    return new


@inline
def _update(group: Group, posterior: Posterior, visit: int, row: int, sweep: int, any_repel: bool) -> None:
    """One site, in every lane. Its cuts are in row `row` of `packed`."""
    site = posterior.visits[np.uint64(visit)]
    own, lead = load(group.occupied, site[SITE] * LANES), load(group.leads, (visit & 15) * LANES)
    c, zero = _uncovered(group.cover, site, own), like(own, 0)
    if any_repel:  # For gamma < 1 the update reverses order, so each bound takes the other's c.
        c = where(load(group.repels, 0) != 0, c << 4 | c >> 4, c)
    lower, upper = _cut(group.packed, row * _CUT_BLOCK, c), _cut(group.packed, row * _CUT_BLOCK, c >> 4)
    new = where(lead < lower, zero + _LOWER, zero) | where(lead < upper, zero + _UPPER, zero)
    ties = bits((lead == lower) | (lead == upper))
    if ties:
        store(group.spill, 0, c)
        new = _settle_ties(group, posterior, ties, visit, sweep, new)
    store(group.occupied, site[SITE] * LANES, new)
    _add_cover(group.cover, site, new - own)


@helper
def _run(group: Group, posterior: Posterior, start: int, stop: int) -> None:
    """Sweeps `start` down to `stop + 1`, counted back from time 0, in blocks of 16 visits."""
    visits, any_repel = posterior.visits, bits(load(group.repels, 0) != 0) != 0
    packed = len(visits) <= _MAX_PACKED_SITES
    for sweep in range(start, stop, -1):
        for first in range(0, len(visits), 16):
            size, row, busy = min(16, len(visits) - first), first if packed else 0, 0
            lead_bytes(group.leads, group.words, group.lanes, first >> 4, sweep)
            if not packed:
                _gather_cuts(group, posterior, first, first + size, 0)
            # Most sites are empty in every lane, and their bytes keep them so whatever c is.
            for i in range(size):
                own = load(group.occupied, visits[np.uint64(first + i), SITE] * LANES)
                idle = (load(group.highest, (row + i) * LANES) < load(group.leads, i * LANES)) & (own == 0)
                busy |= np.int64(bits(idle) != _ALL_LANES) << i
            while busy:
                i = lowest_bit(busy)
                busy &= busy - 1
                _update(group, posterior, first + i, row + i, sweep, any_repel)


@helper
def _exchange(group: Group, states: np.ndarray, todo: np.ndarray, saving: bool) -> None:
    """Copy between `states`, a row to a chain, and `occupied`, a row to a site."""
    for lane in range(LANES):
        group.sources[lane] = todo[min(lane, len(todo) - 1)] * states.shape[1]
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
            _add_cover(group.cover, visits[visit], own)


@helper
def _finish(group: Group, visits: np.ndarray) -> int:
    """Turn `occupied` into states, and return the lanes whose bounds differ."""
    apart = like(load(group.cover, 0), 0)
    for visit in range(len(visits)):
        at = visits[visit, SITE] * LANES
        own = load(group.occupied, at)
        apart = apart | ((own ^ own >> 4) & 1)
        c = _uncovered(group.cover, visits[visit], own)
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
    rows = sites if sites <= _MAX_PACKED_SITES else 16
    posterior = Posterior(visits, slots, bins, table, cuts, parameters)
    group = Group(
        np.empty(states.shape[1] * LANES, np.uint8),
        np.empty(sites * LANES, np.uint8),
        np.empty((rows + 1) * _CUT_BLOCK, np.uint8),  # `transpose` writes past the last row.
        np.empty(rows * LANES, np.uint8),
        np.empty((_SHIFT + 1, LANES), np.int64),
        np.empty(LANES, np.uint8),
        np.empty((16, LANES), np.uint8),
        np.empty((4, LANES), np.uint32),
        np.empty(LANES, np.uint8),
        np.empty(LANES, np.int64),
        np.empty(LANES, np.int64),
        np.empty((slots.shape[1], 3, LANES), np.int64),
        np.empty((LANES, THRESHOLDS)),
    )
    for lane in range(LANES):
        group.targets[lane] = lane % 16 * LANES + lane // 16 * 16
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
            _gather_cuts(group, posterior, np.int64(0), sites, 0)
        _run(group, posterior, start, stop)
        apart = _finish(group, visits)
        _exchange(group, states, batch, True)
        for lane in range(len(batch)):
            met[first + lane] = not apart >> lane & 1
