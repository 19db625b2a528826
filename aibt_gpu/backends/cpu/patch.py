"""A patch is the sites around those that one chain has left undecided. This module lays out its memory."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.bounds import LOWER, UPPER
from aibt_gpu.backends.cpu.jit import helper, inline, spliced
from aibt_gpu.backends.cpu.scalars import lowest_bit, never_inline, peek, poke, start_of
from aibt_gpu.backends.cpu.simd import LANES, bits, load
from aibt_gpu.backends.cpu.tree import member, members_of
from aibt_gpu.backends.layout import LOWER_BIT, UNCOVERED_SHIFT, UPPER_BIT

ORDER, VISIT, ENTRY, LEAD_AT, OWN = range(5)
"""`Patch.rows` holds a site's entry of `order`, its visit, its row of the table, where its leading
byte is, and its occupancy."""
ROW = 5

_BOTH_BITS = LOWER_BIT | UPPER_BIT
_LEAST_ROOM = 256


class Patch(NamedTuple):
    """The arrays are bare pointers."""

    sites: int
    full: int
    order: Any
    visit_of: Any
    steps: Any
    """Each site has one more than its distance from an undecided one, or 0 if it is not listed."""
    chosen: Any
    """A bit for each visit, by which the rows are put in order."""
    cover: Any
    random: Any
    leads: Any
    """The memory of `random`, seen as bytes."""
    blocks: Any
    """The Philox counters that give the rows' leading bytes."""
    members: Any
    """The sites of the neighbourhood that was last asked for."""
    tie: Any
    """Room for the counter of a tie, and for the random words that replace it."""
    listed: Any
    """The patch's sites, nearest first."""
    rows: Any
    """There is one for each site that is swept."""


def patch_bytes(length: int) -> int:
    """Give the bytes for any patch of a lattice. Most are never touched, and so cost nothing."""
    return (10 + 4 * ROW) * max(length, _LEAST_ROOM)


@spliced
def new_patch(memory: np.ndarray, order: np.ndarray, visit_of: np.ndarray, full: bool) -> Patch:
    """Make an empty patch."""
    n = len(memory) // (10 + 4 * ROW)
    for at in range(2 * n):
        poke(memory, at, 0)
    longs, ints = memory.view(np.int64), memory.view(np.int32)
    return Patch(
        sites=len(visit_of),
        full=int(full),
        order=start_of(order),
        visit_of=start_of(visit_of),
        steps=start_of(memory),
        chosen=start_of(longs[n // 8 :]),
        cover=start_of(memory[2 * n :]),
        random=start_of(longs[3 * n // 8 :]),
        leads=start_of(memory[3 * n :]),
        blocks=start_of(longs[4 * n // 8 :]),
        members=start_of(ints[5 * n // 4 :]),
        tie=start_of(longs[5 * n // 8 + 8 :]),
        listed=start_of(ints[6 * n // 4 :]),
        rows=start_of(ints[10 * n // 4 :]),
    )


@helper
def list_members(patch: Patch, site: int) -> int:
    """Fill `patch.members`, and return their number."""
    never_inline()
    visit, members = peek(patch.visit_of, site), patch.members
    if visit < 0 or peek(patch.order, visit) < 0:
        count = members_of(site, patch.sites, patch.full)
        for index in range(count):
            poke(members, index, member(site, index, patch.full))
        return count
    for index in range(4):  # Each run overwrites what the one before it has too many.
        poke(members, index, (site >> 1) - 1 + index)
    for index in range(4):
        poke(members, 2 + index, site - 1 + index)
    for index in range(4):
        poke(members, 5 + index, 2 * site + index)
    return 9 if site < patch.sites >> 1 else 5


@inline
def surround(patch: Patch, state: Any, radius: int) -> int:
    """List the sites up to `radius` + 1 neighbourhoods from an undecided one, and return their number.

    Each is given the cover of a lattice whose sites are all "either". Those within `radius` are chosen.
    """
    total = done = 0
    for first in range(0, patch.sites, LANES):
        apart = bits((load(state, first) & _BOTH_BITS) == UPPER_BIT)
        while apart:
            poke(patch.listed, total, first + lowest_bit(apart))
            poke(patch.steps, first + lowest_bit(apart), 1)
            apart, total = apart & apart - 1, total + 1
    while done < total:
        site, covering = peek(patch.listed, done), 0
        steps, visit, done = peek(patch.steps, site), peek(patch.visit_of, site), done + 1
        for index in range(list_members(patch, site)):
            other = peek(patch.members, index)
            covering += peek(patch.visit_of, other) >= 0
            if steps <= radius + 1 and not peek(patch.steps, other):
                poke(patch.steps, other, steps + 1)
                poke(patch.listed, total, other)
                total += 1
        poke(patch.cover, site, UPPER * covering)
        if steps <= radius + 1 and visit >= 0:
            poke(patch.chosen, visit >> 6, peek(patch.chosen, visit >> 6) | 1 << (visit & 63))
    return total


@inline
def lay_out(patch: Patch) -> int:
    """Give each chosen site a row, in the order of the visits. Give their number."""
    count, block = 0, -1
    for word in range(patch.sites // 64 + 1):
        chosen = peek(patch.chosen, word)
        poke(patch.chosen, word, 0)
        while chosen:
            visit, row = 64 * word + lowest_bit(chosen), count * ROW
            block += int(block < 0 or peek(patch.blocks, block) != visit >> 4)
            poke(patch.blocks, block, visit >> 4)
            poke(patch.rows, row + ORDER, peek(patch.order, visit))
            poke(patch.rows, row + VISIT, visit)
            poke(
                patch.rows,
                row + LEAD_AT,
                128 * (block >> 3) + 8 * (block & 7) + 8 * (visit & 8) + (visit & 7),
            )
            poke(patch.rows, row + OWN, UPPER)
            chosen, count = chosen & chosen - 1, count + 1
    return count


@inline
def site_in(patch: Patch, row: int) -> int:
    """Give the site at a flat index of `patch.rows`."""
    return max(peek(patch.rows, row + ORDER), ~peek(patch.rows, row + ORDER))


@inline
def record(patch: Patch, listed: int, count: int, state: Any) -> int:
    """Write what has been decided, and the c that follow, and empty the patch. Give what is undecided."""
    left = 0
    for row in range(0, count * ROW, ROW):
        site, own = site_in(patch, row), peek(patch.rows, row + OWN)
        if peek(patch.steps, site) == 1:
            poke(state, site, own & LOWER | own >> 3)
            left += own == UPPER
    # An occupied site changes c two neighbourhoods away, and that reads the cover three away.
    for at in range(listed):
        site, covering = peek(patch.listed, at), 0
        for index in range(list_members(patch, site) if peek(patch.steps, site) <= 4 else 0):
            covering += peek(state, peek(patch.members, index)) & LOWER_BIT
        poke(patch.cover, site, covering)
    for at in range(listed):
        site, c = peek(patch.listed, at), 0
        if peek(patch.steps, site) <= 3 and peek(patch.visit_of, site) >= 0:
            for index in range(list_members(patch, site)):
                c += peek(patch.cover, peek(patch.members, index)) == peek(state, site) & LOWER_BIT
            poke(state, site, peek(state, site) & _BOTH_BITS | c << UNCOVERED_SHIFT)
        poke(patch.steps, site, 0)
    return left
