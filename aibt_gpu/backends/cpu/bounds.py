"""A group's two bounding chains keep counts of their cover, and are loaded from and saved to `states`.

A byte holds both chains, the lower in its low nibble and the upper in its high one: for each site, whether
it is occupied and how many occupied sites cover it.
"""

from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.group import AHEAD, IDLE_BY_COVER, TILE, Group
from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import (
    add_to_2_bytes,
    add_to_4_bytes,
    peek,
    poke,
    prefetch,
)
from aibt_gpu.backends.cpu.simd import LANES, bits, load, store, zeros
from aibt_gpu.backends.cpu.transposition import rows_to_runs, runs_to_rows
from aibt_gpu.backends.cpu.tree import in_window, member, members_of
from aibt_gpu.backends.layout import LOWER_BIT, UNCOVERED_SHIFT, UPPER_BIT

LOWER, UPPER, BOTH = 0x01, 0x10, 0x11


@inline
def _near(site: int) -> tuple[int, ...]:
    """Give the members of a regular neighbourhood on the level above and on the site's own."""
    return (site >> 1) - 1, site >> 1, site - 1, site, site + 1


@inline
def _children(site: int) -> tuple[int, ...]:
    return 2 * site, 2 * site + 1, 2 * site + 2, 2 * site + 3


@inline
def _count_uncovered(group: Group, members: tuple[int, ...], own: Any) -> Any:
    # At most 8 others cover a site, so adding 7 - own sets a nibble's top bit exactly when one does.
    bias, c = own ^ 0x77, zeros() + len(members) * BOTH
    for site in members:
        c = c - (((load(group.cover, site * LANES) + bias) >> 3) & BOTH)
    return c


@inline
def uncovered(group: Group, site: int, own: Any) -> Any:
    """Give c for both chains: the members of the neighbourhood that no other occupied site covers.

    `site` is an entry in `Group.order`.
    """
    if site < 0:
        c = zeros()
        for index in range(members_of(~site, group.whole, group.full)):
            c = c + _count_uncovered(group, (member(~site, index, group.full),), own)
        return c
    c = _count_uncovered(group, _near(site), own)
    return c + _count_uncovered(group, _children(site), own) if site < group.whole >> 1 else c


@inline
def fetch_ahead(group: Group, visit: int, site: int) -> None:
    """Start fetching what a later visit will read."""
    prefetch(group.sites, (visit + AHEAD // 4) * LANES)
    later = site + AHEAD
    for member_or_next in (later >> 1, later - 1, later + 1, 2 * later, 2 * later + 2):
        prefetch(group.cover, member_or_next * LANES)


@inline
def _add(group: Group, members: tuple[int, ...], change: Any) -> None:
    for site in members:
        store(group.cover, site * LANES, load(group.cover, site * LANES) + change)


@inline
def occupy(group: Group, visit: int, old: Any, new: Any) -> None:
    """Change a visit's occupancy, and the counts of the members of its neighbourhood."""
    site, change = peek(group.order, visit), new - old
    stirs = int(bits(new != 0) != 0) - (bits(old != 0) != 0)
    store(group.sites, visit * LANES, new)
    if site < 0:
        for index in range(members_of(~site, group.whole, group.full)):
            other = member(~site, index, group.full)
            _add(group, (other,), change)
            poke(group.stirring, other, peek(group.stirring, other) + stirs)
        return
    _add(group, _near(site), change)
    if site < group.whole >> 1:
        _add(group, _children(site), change)
    if peek(group.work.idle_test, 0) == IDLE_BY_COVER:
        add_to_2_bytes(group.stirring, (site >> 1) - 1, stirs * 0x0101)
        add_to_4_bytes(group.stirring, site - 1, stirs * 0x010101)
        if site < group.whole >> 1:
            add_to_4_bytes(group.stirring, 2 * site, stirs * 0x01010101)


@helper
def count_cover(group: Group, window: np.ndarray) -> None:
    """Count the cover from the occupancy. Memory that no neighbourhood reaches is never paged in."""
    for level in range(len(window) - 1):
        # Clear what this level's sites cover, and what those above them do. Those below cover no more.
        first, stop = in_window(window, max(level - 1, 0))
        first = min(2 * first, in_window(window, level)[0]) - 1
        stop = max(2 * stop, in_window(window, level)[1]) + 1
        if first < 0 or stop > 1 << level:
            first, stop = 0, 1 << level
        for site in range((1 << level) - 1 + first, (1 << level) - 1 + stop):
            store(group.cover, site * LANES, zeros())
            poke(group.stirring, site, 0)
    for site in range(group.whole):
        visit = peek(group.visit_of, site)
        if visit >= 0 and bits(load(group.sites, visit * LANES) != 0):
            occupy(group, visit, zeros(), load(group.sites, visit * LANES))


@helper
def start_apart(group: Group) -> None:
    """Start the lower chain with every site empty, and the upper with every site occupied."""
    for visit in range(group.size):
        store(group.sites, visit * LANES, zeros() + UPPER)


@inline
def _is_visited(group: Group, first: int) -> bool:
    """Say whether any site of a tile is in the window."""
    latest = -1
    for site in range(first, min(first + TILE, group.whole)):
        latest = max(latest, peek(group.visit_of, site))
    return latest >= 0


@helper
def restore(group: Group, states: np.ndarray, todo: np.ndarray) -> None:
    """Take up the bounds of the chains `todo` from their rows of `states`."""
    tile = group.work.tile
    for lane in range(LANES):
        group.work.starts[lane] = todo[min(lane, len(todo) - 1)] * states.shape[1]
    for first in range(0, group.whole, TILE):
        count = min(TILE, group.whole - first) if _is_visited(group, first) else 0
        for step in range(0, count, 16):
            runs_to_rows(tile, step * LANES, states[0, first + step :], group.work.starts)
        for step in range(count):
            state, visit = load(tile, step * LANES), peek(group.visit_of, first + step)
            if visit >= 0:
                store(group.sites, visit * LANES, (state & LOWER_BIT) | (state & UPPER_BIT) << 3)


@helper
def save(group: Group, states: np.ndarray, todo: np.ndarray, undecided: np.ndarray) -> None:
    """Write the bounds to their rows of `states`, and count the sites at which they differ."""
    tile, by_lane, width = group.work.tile, TILE * LANES, min(TILE, states.shape[1])
    for lane in range(LANES):
        group.work.starts[lane] = by_lane + lane * TILE
    for lane in range(len(todo)):
        poke(undecided, lane, 0)
    for first in range(0, group.whole, TILE):
        if not _is_visited(group, first):
            continue
        apart = zeros()
        for step in range(width):
            state, visit = zeros(), peek(group.visit_of, first + step) if first + step < group.whole else -1
            if visit >= 0:
                own = load(group.sites, visit * LANES)
                apart = apart + ((own ^ own >> 4) & 1)
                c = uncovered(group, peek(group.order, visit), own)
                state = (own & LOWER_BIT) | (own >> 3) | c << UNCOVERED_SHIFT
            store(tile, step * LANES, state)
        for step in range(0, width, 16):
            rows_to_runs(tile, step * LANES, tile[step:], group.work.starts)
        store(group.work.c, 0, apart)
        for lane in range(len(todo)):
            poke(undecided, lane, peek(undecided, lane) + peek(group.work.c, lane))
            at = peek(todo, lane) * states.shape[1] + first
            for step in range(0, width, LANES):
                store(states, at + step, load(tile, by_lane + lane * TILE + step))
