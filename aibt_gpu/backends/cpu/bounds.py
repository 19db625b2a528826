"""The two bounding chains of a group: their cover counts, and their way in from `states` and out again.

A byte holds both chains, the lower in its low nibble and the upper in its high one: for each site, whether
it is occupied and how many occupied sites cover it.
"""

from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.group import SITE_BYTES, TILE, Group, column
from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import peek
from aibt_gpu.backends.cpu.simd import LANES, bits, like, load, store, zeros
from aibt_gpu.backends.cpu.transposition import rows_to_runs, runs_to_rows
from aibt_gpu.backends.layout import LOWER_BIT, SITE, SIZE, UNCOVERED_SHIFT, UPPER_BIT

LOWER, UPPER, BOTH = 0x01, 0x10, 0x11


@inline
def _near(site: int) -> tuple[int, ...]:
    """The members of a regular neighbourhood on the level above and on the site's own."""
    return (site >> 1) - 1, site >> 1, site - 1, site, site + 1


@inline
def _children(site: int) -> tuple[int, ...]:
    return 2 * site, 2 * site + 1, 2 * site + 2, 2 * site + 3


@inline
def _count_uncovered(group: Group, members: tuple[int, ...], own: Any) -> Any:
    # At most 8 others cover a site, so adding 7 - own sets a nibble's top bit exactly when one does.
    bias, c = own ^ 0x77, zeros() + len(members) * BOTH
    for member in members:
        c = c - (((load(group.cover, member * LANES) + bias) >> 3) & BOTH)
    return c


@inline
def uncovered(group: Group, visit: int, site: int, own: Any) -> Any:
    """c for both chains: the members of the neighbourhood that no other occupied site covers.

    `site` is the visit's entry in `Group.order`.
    """
    if site < 0:
        c = zeros()
        for member in range(column(group, visit, SIZE)):
            c = c + _count_uncovered(group, (column(group, visit, member),), own)
        return c
    c = _count_uncovered(group, _near(site), own)
    return c + _count_uncovered(group, _children(site), own) if site < group.size >> 1 else c


@inline
def _add(group: Group, members: tuple[int, ...], change: Any) -> None:
    for member in members:
        store(group.cover, member * LANES, load(group.cover, member * LANES) + change)


@inline
def add_cover(group: Group, visit: int, site: int, change: Any) -> None:
    """Add `change` to the count of each member of the neighbourhood."""
    if site < 0:
        for member in range(column(group, visit, SIZE)):
            _add(group, (column(group, visit, member),), change)
        return
    _add(group, _near(site), change)
    if site < group.size >> 1:
        _add(group, _children(site), change)


@helper
def start_apart(group: Group) -> None:
    """All empty below, and all occupied above."""
    full = zeros() + UPPER
    for visit in range(group.size):
        store(group.sites, visit * SITE_BYTES, full)
        store(group.cover, column(group, visit, SITE) * LANES, like(full, column(group, visit, SIZE) * UPPER))


@helper
def restore(group: Group, states: np.ndarray, todo: np.ndarray) -> None:
    """Take up the bounds of the chains `todo` from their rows of `states`."""
    tile = group.work.tile
    for site in range(group.size):
        store(group.cover, site * LANES, zeros())
    for lane in range(LANES):
        group.work.starts[lane] = todo[min(lane, len(todo) - 1)] * states.shape[1]
    for first in range(0, group.size, TILE):
        for step in range(0, min(TILE, group.size - first), 16):
            runs_to_rows(tile, step * LANES, states[0, first + step :], group.work.starts)
        for step in range(min(TILE, group.size - first)):
            state, visit = load(tile, step * LANES), peek(group.turns, first + step)
            own = (state & LOWER_BIT) | (state & UPPER_BIT) << 3
            store(group.sites, visit * SITE_BYTES, own)
            add_cover(group, visit, peek(group.order, visit), own)


@helper
def save(group: Group, states: np.ndarray, todo: np.ndarray) -> int:
    """Write the bounds to their rows of `states`, and return the lanes in which they differ."""
    tile = group.work.tile
    apart, by_lane, width = zeros(), TILE * LANES, min(TILE, states.shape[1])
    for lane in range(LANES):
        group.work.starts[lane] = by_lane + lane * TILE
    for first in range(0, group.size, TILE):
        for step in range(min(TILE, group.size - first)):
            visit = peek(group.turns, first + step)
            own = load(group.sites, visit * SITE_BYTES)
            apart = apart | (own ^ own >> 4)
            c = uncovered(group, visit, peek(group.order, visit), own)
            store(tile, step * LANES, (own & LOWER_BIT) | (own >> 3) | c << UNCOVERED_SHIFT)
        for step in range(0, width, 16):
            rows_to_runs(tile, step * LANES, tile[step:], group.work.starts)
        for lane in range(len(todo)):
            at = peek(todo, lane) * states.shape[1] + first
            for step in range(0, width, LANES):
                store(states, at + step, load(tile, by_lane + lane * TILE + step))
    return bits((apart & 1) != 0)
