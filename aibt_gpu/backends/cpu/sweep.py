"""This is the heat-bath sweep of the two bounding chains, for 32 chains at a time.

A uniform is revealed lazily. Its leading byte settles 255 comparisons in 256, and only a tie costs the
remaining 32 bits. The inner loops note what needs more work in bit masks, because a branch on a random
number would be mispredicted.
"""

from typing import Any

from aibt_gpu.backends.arrays import Bytes1
from aibt_gpu.backends.cpu.bounds import (
    LOWER,
    UPPER,
    add_cover,
    count_cover,
    restore,
    save,
    start_apart,
    uncovered,
)
from aibt_gpu.backends.cpu.cuts import GATHERED, SHARED, assign, gather_cuts
from aibt_gpu.backends.cpu.group import (
    CHUNK,
    CUT_BLOCK,
    HIGHEST,
    RUN,
    SITE_BYTES,
    Group,
    SweepInputs,
    new_group,
    scratch_bytes,
)
from aibt_gpu.backends.cpu.jit import Thread, helper, inline, kernel
from aibt_gpu.backends.cpu.philox import lead_bytes
from aibt_gpu.backends.cpu.scalars import lowest_bit, never_inline, peek, poke, take_ticket
from aibt_gpu.backends.cpu.simd import LANES, bits, load, load_16, look_up, store, where, zeros
from aibt_gpu.backends.cpu.ties import settle
from aibt_gpu.backends.kernels import Sweep
from aibt_gpu.backends.layout import CUT_BYTES

_ALL_LANES = (1 << LANES) - 1


@inline
def _cut(cuts: Any, at: int, c: Any) -> Any:
    """Give each lane's cut for its own c, by a binary tree of selections."""
    odd, two = (c & 1) != 0, (c & 2) != 0
    pair0 = where(odd, load(cuts, at + LANES), load(cuts, at))
    pair1 = where(odd, load(cuts, at + 3 * LANES), load(cuts, at + 2 * LANES))
    pair2 = where(odd, load(cuts, at + 5 * LANES), load(cuts, at + 4 * LANES))
    pair3 = where(odd, load(cuts, at + 7 * LANES), load(cuts, at + 6 * LANES))
    pair4 = where(odd, load(cuts, at + 9 * LANES), load(cuts, at + 8 * LANES))
    return where((c & 8) != 0, pair4, where((c & 4) != 0, where(two, pair3, pair2), where(two, pair1, pair0)))


@helper
def _busy(work: Any, sites: Any, first: int, last: int) -> int:
    """Give a bit for each visit, but those that are empty in every lane and stay so whatever c is."""
    never_inline()
    busy, rows, leads = 0, first * SITE_BYTES, (first & CHUNK - 1) * LANES
    for step in range(last - first - 1, -1, -1):
        stays = load(sites, rows + step * SITE_BYTES + HIGHEST) < load(work.leads, leads + step * LANES)
        busy = 2 * busy + (bits(stays & (load(sites, rows + step * SITE_BYTES) == 0)) != _ALL_LANES)
    return busy


@helper
def _update(group: Group, kind: int, first: int, busy: int) -> int:
    """Update the busy visits of a run in every lane. Give a bit for each in which some lane ties."""
    never_inline()
    work, tied = group.work, 0
    any_repel = bits(load(work.repels, 0) != 0) != 0
    while busy:
        step = lowest_bit(busy)
        visit, busy = first + step, busy & busy - 1
        site, own = peek(group.order, visit), load(group.sites, visit * SITE_BYTES)
        c = uncovered(group, site, own)
        if any_repel:  # For gamma < 1 the update reverses order, so each bound takes the other's c.
            c = where(load(work.repels, 0) != 0, c << 4 | c >> 4, c)
        if kind == SHARED:
            cuts = load_16(group.cuts, visit * CUT_BYTES)
            lower, upper = look_up(cuts, c & 15), look_up(cuts, c >> 4)
        else:
            at = (step if kind == GATHERED else visit) * CUT_BLOCK
            lower, upper = _cut(group.cuts, at, c), _cut(group.cuts, at, c >> 4)
        lead = load(work.leads, (visit & CHUNK - 1) * LANES)
        new = where(lead < lower, zeros() + LOWER, zeros()) | where(lead < upper, zeros() + UPPER, zeros())
        undecided = bits((lead == lower) | (lead == upper))
        store(work.c, step * LANES, c)
        poke(work.undecided, step, undecided)
        tied |= int(undecided != 0) << step
        store(group.sites, visit * SITE_BYTES, new)
        add_cover(group, site, new - own)
    return tied


@helper
def _run(group: Group, inputs: SweepInputs, kind: int, start: int, stop: int) -> None:
    """Make sweeps `start` down to `stop + 1` before time 0, in runs within a coding set and a chunk."""
    never_inline()
    work, sites = group.work, group.size
    for sweep in range(start, stop, -1):
        first = coding_set = 0
        while first < sites:
            if first % CHUNK == 0:
                blocks = (min(CHUNK, sites - first) + 15) // 16
                lead_bytes(work.leads, work.sources, first // 16, blocks, sweep)
            while peek(inputs.set_starts, coding_set) <= first:
                coding_set += 1
            last = min(peek(inputs.set_starts, coding_set), (first | CHUNK - 1) + 1, first + RUN)
            busy = _busy(work, group.sites, first, last)
            if kind == GATHERED:
                gather_cuts(group, inputs, first, busy)
            settle(group, inputs, first, _update(group, kind, first, busy), sweep)
            first = last


@kernel(
    Sweep,
    threads=lambda call: -(-len(call.todo) // LANES),
    scratch=lambda call: scratch_bytes(call.chains.states.shape[1], len(call.posteriors.sites.lattice.order)),
    seconds=13,
)
def sweep(call: Sweep, thread: Thread, scratch: Bytes1) -> None:
    """Threads take the next group as they come free, since cores differ in speed."""
    sites = call.posteriors.sites
    weights = call.posteriors.weights
    states = call.chains.states
    todo = call.todo
    lattice, window, slots = sites.lattice, sites.places.window, sites.places.slots
    inputs = SweepInputs(
        lattice.set_starts, window, slots, sites.bins, weights.table, weights.cuts.cuts, weights.parameters
    )
    group = new_group(scratch, lattice.order, lattice.visit_of, lattice.full, states.shape[1])
    kind = SHARED
    while True:
        first = take_ticket(thread.tickets) * LANES
        if first >= len(todo):
            break
        batch = todo[first : first + LANES]
        kind = assign(group, inputs, call.chains.chains, batch, kind)
        if call.span.fresh:
            start_apart(group)
        else:
            restore(group, states, batch)
        count_cover(group, window)
        _run(group, inputs, kind, call.span.start, call.span.stop)
        save(group, states, batch, call.undecided[first:])
