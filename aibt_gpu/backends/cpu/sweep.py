"""The heat-bath sweep of the two bounding chains, for 32 chains at a time.

A uniform is revealed lazily. Its leading byte settles 255 comparisons in 256, and only a tie costs the
remaining 32 bits. The inner loops note what needs more work in bit masks, because a branch on a random
number would be mispredicted.
"""

from typing import Any

from aibt_gpu.backends.arrays import Bytes1
from aibt_gpu.backends.cpu.bounds import (
    LOWER,
    UPPER,
    count_cover,
    fetch_ahead,
    occupy,
    restore,
    save,
    start_apart,
    uncovered,
)
from aibt_gpu.backends.cpu.cuts import assign, looked_up, unpacked
from aibt_gpu.backends.cpu.group import (
    MAX_PACKED_SITES,
    PIECE,
    RUN,
    Group,
    SweepTables,
    new_group,
    scratch_bytes,
)
from aibt_gpu.backends.cpu.idle import busy_visits
from aibt_gpu.backends.cpu.jit import Thread, helper, kernel
from aibt_gpu.backends.cpu.philox import lead_bytes
from aibt_gpu.backends.cpu.scalars import (
    lowest_bit,
    never_inline,
    peek,
    poke,
    start_of,
    take_ticket,
)
from aibt_gpu.backends.cpu.simd import LANES, bits, load, store, where, zeros
from aibt_gpu.backends.cpu.ties import settle
from aibt_gpu.backends.kernels import Sweep
from aibt_gpu.backends.records import Span


@helper
def _update(group: Group, stretches: int, first: int, busy: int, in_use: int) -> None:
    """Update the busy visits from `first` in every lane, and note their ties."""
    never_inline()
    work = group.work
    any_repel = bits(load(work.repels, 0) != 0) != 0
    while busy:
        step = lowest_bit(busy)
        visit, busy = first + step, busy & busy - 1
        site, own, row = peek(group.order, visit), load(group.sites, visit * LANES), visit & RUN - 1
        if group.size >= MAX_PACKED_SITES:
            fetch_ahead(group, visit, site)
        c = uncovered(group, site, own)
        if any_repel:  # For gamma < 1 the update reverses order, so each bound takes the other's c.
            c = where(load(work.repels, 0) != 0, c << 4 | c >> 4, c)
        if stretches:
            lower, upper = looked_up(group, stretches, max(site, ~site), c)
        else:
            lower, upper = unpacked(group, visit, c), unpacked(group, visit, c >> 4)
        lead = load(work.leads, row * LANES)
        new = where(lead < lower, zeros() + LOWER, zeros()) | where(lead < upper, zeros() + UPPER, zeros())
        poke(work.tied, row, bits((lead == lower) | (lead == upper)) & in_use)
        store(work.c, row * LANES, c)
        occupy(group, visit, own, new)


@helper
def _run(group: Group, set_starts: Any, stretches: int, chains: int, span: Span) -> None:
    """Make the sweeps of a span, in runs that stay within a coding set."""
    never_inline()
    work, sites, in_use = group.work, group.size, (1 << chains) - 1
    for sweep in range(span.start, span.stop, -1):
        first = coding_set = 0
        age = span.start - sweep if span.fresh else -1
        while first < sites:
            if first % RUN == 0:
                blocks = (min(RUN, sites - first) + 15) // 16
                lead_bytes(work.leads, work.chains, chains, first // 16, blocks, sweep)
            while peek(set_starts, coding_set) <= first:
                coding_set += 1
            last = min(peek(set_starts, coding_set), (first | RUN - 1) + 1)
            for piece in range(first, last, PIECE):
                busy = busy_visits(group, piece, min(piece + PIECE, last), in_use, age)
                _update(group, stretches, piece, busy, in_use)
            settle(group, first, last, sweep)
            first = last


@kernel(
    Sweep,
    threads=lambda call: -(-len(call.todo) // LANES),
    scratch=lambda call: scratch_bytes(call.chains.states.shape[1], len(call.posteriors.sites.lattice.order)),
    seconds=8,
)
def sweep(call: Sweep, thread: Thread, scratch: Bytes1) -> None:
    """Threads take the next group as they come free, since cores differ in speed."""
    sites = call.posteriors.sites
    weights = call.posteriors.weights
    states = call.chains.states
    todo = call.todo
    tables = SweepTables(
        start_of(sites.bins),
        len(sites.bins) > 0,
        start_of(weights.cuts.cuts),
        start_of(weights.table),
        weights.table.shape[2],
    )
    group = new_group(scratch, sites.lattice, states.shape[1], tables)
    while True:
        first = take_ticket(thread.tickets) * LANES
        if first >= len(todo):
            break
        batch = todo[first : first + LANES]
        stretches = assign(
            group, call.posteriors, call.chains.chains, batch, call.span.start - call.span.stop
        )
        if call.span.fresh:
            start_apart(group)
        else:
            restore(group, states, batch)
        count_cover(group, sites.places.window)
        _run(group, start_of(sites.lattice.set_starts), stretches, len(batch), call.span)
        save(group, states, batch, call.undecided[first:])
