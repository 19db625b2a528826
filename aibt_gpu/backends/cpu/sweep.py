"""The heat-bath sweep of the two bounding chains, for 32 chains at a time.

A byte holds both bounding chains, the lower in its low nibble and the upper in its high one: for each
site, whether it is occupied and how many occupied sites cover it. A uniform is revealed lazily. Its
leading byte settles 255 comparisons in 256, and only a tie costs the remaining 32 bits.
"""

from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.jit import allocating_kernel, helper, inline
from aibt_gpu.backends.cpu.lanes import (
    CUT_BLOCK,
    HIGHEST,
    MAX_PACKED_SITES,
    SITE_BYTES,
    Group,
    Posterior,
    assign,
    exchange,
    gather_cuts,
    lane_entry,
    pack,
)
from aibt_gpu.backends.cpu.philox import WORD, lead_bytes, philox
from aibt_gpu.backends.cpu.simd import LANES, bits, count_bits, like, load, lowest_bit, store, where
from aibt_gpu.backends.cpu.weights import threshold
from aibt_gpu.model.layout import (
    AGAINST,
    DRAW,
    KEY_HIGH,
    KEY_LOW,
    LEVEL,
    LOWER_BIT,
    MODEL,
    SITE,
    SIZE,
    TAIL,
    THRESHOLD_SCALE,
    THRESHOLDS,
    UNCOVERED_SHIFT,
    UPPER_BIT,
)

_LOWER, _UPPER, _BOTH = 0x01, 0x10, 0x11
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)
_ALL_LANES = (1 << LANES) - 1
_FEW_LANES = 6  # Up to this many are quicker to settle one by one than to fetch all lanes' cuts for.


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


@inline
def _surely_empty(uniform: int, highest: int, power: float) -> bool:
    """For gamma >= 1, from the highest cut alone: it bounds w, and so every threshold, with no table read."""
    return (uniform - 1) * (highest + 1 + (255 - highest) * power) > (highest + 1.001) * THRESHOLD_SCALE


@inline
def _settle(group: Group, posterior: Posterior, lanes: int, visit: int, sweep: int, new: Any) -> Any:
    """`new`, with some lanes decided one by one from their whole uniforms. `spill` holds their c."""
    chains, row = group.chains, posterior.visits[np.uint64(visit)]
    while lanes:
        lane = np.uint64(lowest_bit(lanes))
        lanes &= lanes - 1
        tail = philox(visit, sweep, chains[DRAW, lane], TAIL, chains[KEY_LOW, lane], chains[KEY_HIGH, lane])[
            0
        ]
        uniform, c = np.int64(group.leads[visit & 15, lane]) << 32 | tail & WORD, group.spill[lane]
        highest, decided = np.int64(group.sites[np.uint64(row[SITE] * SITE_BYTES + HIGHEST) + lane]), 0
        if group.repels[lane] or not _surely_empty(uniform, highest, group.powers[lane, c >> 4]):
            entry = lane_entry(
                group, posterior.bins, lane, np.int64(row[LEVEL]), row[SITE] + 1 - (1 << row[LEVEL])
            )
            against = posterior.table[np.uint64(chains[MODEL, lane]), entry, AGAINST]
            decided += _LOWER * (uniform < threshold(against, group.powers[lane, c & 15]))
            decided += _UPPER * (uniform < threshold(against, group.powers[lane, c >> 4]))
        new = where(load(_LANE_NUMBERS, 0) == lane, like(new, decided), new)
    return new


@inline
def _update(group: Group, posterior: Posterior, visit: int, sweep: int, any_repel: bool) -> None:
    """One site, in every lane."""
    row, packed = posterior.visits[np.uint64(visit)], len(posterior.visits) <= MAX_PACKED_SITES
    own, lead = load(group.sites, row[SITE] * SITE_BYTES), load(group.leads, (visit & 15) * LANES)
    c, new = _uncovered(group.cover, row, own), like(own, 0)
    if any_repel:  # For gamma < 1 the update reverses order, so each bound takes the other's c.
        c = where(load(group.repels, 0) != 0, c << 4 | c >> 4, c)
    undecided = _ALL_LANES ^ bits(load(group.sites, row[SITE] * SITE_BYTES + HIGHEST) < lead)
    if packed or count_bits(undecided) > _FEW_LANES:
        at = row[SITE] * CUT_BLOCK if packed else 0
        if not packed:
            gather_cuts(group, posterior, np.int64(row[LEVEL]), np.int64(row[SITE]), at)
        lower, upper = _cut(group.packed, at, c), _cut(group.packed, at, c >> 4)
        new = where(lead < lower, new + _LOWER, new) | where(lead < upper, new + _UPPER, new)
        undecided = bits((lead == lower) | (lead == upper))
    if undecided:
        store(group.spill, 0, c)
        new = _settle(group, posterior, undecided, visit, sweep, new)
    store(group.sites, row[SITE] * SITE_BYTES, new)
    _add_cover(group.cover, row, new - own)


@helper
def _run(group: Group, posterior: Posterior, start: int, stop: int) -> None:
    """Sweeps `start` down to `stop + 1`, counted back from time 0, in blocks of 16 visits."""
    visits, any_repel = posterior.visits, bits(load(group.repels, 0) != 0) != 0
    for sweep in range(start, stop, -1):
        for first in range(0, len(visits), 16):
            lead_bytes(group.leads, group.words, group.chains, first >> 4, sweep)
            # Most sites are empty in every lane, and their bytes keep them so whatever c is.
            busy = 0
            for i in range(min(16, len(visits) - first)):
                at = visits[np.uint64(first + i), SITE] * SITE_BYTES
                idle = (load(group.sites, at + HIGHEST) < load(group.leads, i * LANES)) & (
                    load(group.sites, at) == 0
                )
                busy |= int(bits(idle) != _ALL_LANES) << i
            while busy:
                _update(group, posterior, first + lowest_bit(busy), sweep, any_repel)
                busy &= busy - 1


@helper
def _begin(group: Group, visits: np.ndarray, fresh: int) -> None:
    """Set up the bounds: all empty and all occupied, or the states that `exchange` has brought in."""
    zero = like(load(group.cover, 0), 0)
    for visit in range(len(visits)):
        store(group.cover, visits[visit, SITE] * LANES, zero + fresh * visits[visit, SIZE] * _UPPER)
    for visit in range(len(visits)):
        at = visits[visit, SITE] * SITE_BYTES
        if fresh:
            store(group.sites, at, zero + _UPPER)
        else:
            state = load(group.sites, at)
            own = (state & LOWER_BIT) | (state & UPPER_BIT) << 3
            store(group.sites, at, own)
            _add_cover(group.cover, visits[visit], own)


@helper
def _finish(group: Group, visits: np.ndarray) -> int:
    """Turn occupancy into states, and return the lanes whose bounds differ."""
    apart = like(load(group.cover, 0), 0)
    for visit in range(len(visits)):
        at = visits[visit, SITE] * SITE_BYTES
        own = load(group.sites, at)
        apart = apart | ((own ^ own >> 4) & 1)
        c = _uncovered(group.cover, visits[visit], own)
        store(group.sites, at, (own & LOWER_BIT) | (own >> 3) | c << UNCOVERED_SHIFT)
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
    scratch: np.ndarray,
) -> None:
    """Run `chains[todo]` from `start` sweeps before time 0 to `stop` sweeps before it.

    The bounds begin at the two extremes if `fresh`, and otherwise at `states`. They end in `states`,
    whose rows are a multiple of 32 long, and `met[i]` says whether those of `todo[i]` are equal.
    Each backend adds the `scratch` that it needs.
    """
    posterior, length = Posterior(visits, slots, bins, table, cuts, parameters), states.shape[1]
    memory = scratch[part, -np.int64(scratch[part].ctypes.data) % SITE_BYTES :]
    group = Group(
        sites=memory,
        cover=memory[length * SITE_BYTES :],
        packed=memory[length * (SITE_BYTES + LANES) :],
        chains=np.empty((chains.shape[1], LANES), np.int64),
        places=np.empty((slots.shape[1], 3, LANES), np.int64),
        powers=np.empty((LANES, THRESHOLDS)),
        repels=np.empty(LANES, np.uint8),
        leads=np.empty((16, LANES), np.uint8),
        words=np.empty((4, LANES), np.uint32),
        spill=np.empty(LANES, np.uint8),
        runs=np.empty((3, LANES), np.int64),
    )
    group.chains[MODEL, 0] = -1
    for first in range(part * LANES, len(todo), parts * LANES):
        batch = todo[first : first + LANES]
        if assign(group, posterior, chains, batch):
            pack(group, posterior)
        if not fresh:
            exchange(group, states, batch, np.bool_(False))
        _begin(group, visits, fresh)
        _run(group, posterior, start, stop)
        apart = _finish(group, visits)
        exchange(group, states, batch, np.bool_(True))
        for lane in range(len(batch)):
            met[first + lane] = not apart >> lane & 1
