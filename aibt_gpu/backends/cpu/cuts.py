"""Giving a group its chains, and finding the cuts that their random bytes are compared with.

A stretch is a run of lanes with one model and one shift, which therefore read the same cuts. A visit can look
up each stretch's cuts in the table. With many stretches and many sweeps it is quicker to pack the cuts first,
as a row of lanes for each visit and each c.
"""

from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.group import AHEAD, CUT_BLOCK, MAX_PACKED_SITES, Group
from aibt_gpu.backends.cpu.idle import choose_test, note_ceilings
from aibt_gpu.backends.cpu.jit import helper, inline, spliced
from aibt_gpu.backends.cpu.scalars import never_inline, peek, peek_again, poke, prefetch
from aibt_gpu.backends.cpu.simd import LANE_NUMBERS, LANES, load, load_16, look_up, store, where, zeros
from aibt_gpu.backends.cpu.transposition import cuts_to_rows
from aibt_gpu.backends.cpu.tree import in_window, level_of
from aibt_gpu.backends.cpu.weights import fill_powers
from aibt_gpu.backends.layout import BASE, CHAIN_COLUMNS, CUT_BYTES, DRAW, GAMMA, LAM, MODEL, ROLL
from aibt_gpu.backends.records import Posteriors

# Packing a visit takes as long as so many look-ups, and reading it back as so many.
_TO_PACK, _TO_READ = 20, 3
_FINER_LEVELS = 3  # These hold most of the sites.


@inline
def lane_entry(group: Group, lane: int, level: int, site: int) -> int:
    """Give the row that a lane reads for a site, counting through the tables of all models."""
    work, at, mask = group.work, level * LANES + lane, (1 << level) - 1
    slot = peek(work.first_slot, at) + ((peek(work.roll, at) + site - mask) & mask)
    return peek(work.first_entry, lane) + (peek(group.tables.bins, slot) if group.tables.is_binned else slot)


@inline
def looked_up(group: Group, stretches: int, site: int, c: Any) -> tuple[Any, Any]:
    """Give each lane's cuts for the c of its lower and its upper chain. Later stretches overwrite earlier."""
    work, level, lower, upper = group.work, level_of(site), zeros(), zeros()
    for stretch in range(stretches):
        lane = peek(work.leaders, stretch)
        entry = lane_entry(group, lane, level, site)
        cuts = load_16(group.tables.cuts, entry * CUT_BYTES)
        prefetch(group.tables.cuts, (entry + AHEAD) * CUT_BYTES)
        before = load(LANE_NUMBERS, 0) < lane
        c = where(before, zeros(), c)  # If c stayed the same, LLVM would take it apart before the loop.
        lower = where(before, lower, look_up(cuts, c & 15))
        upper = where(before, upper, look_up(cuts, c >> 4))
    return lower, upper


@inline
def unpacked(group: Group, visit: int, c: Any) -> Any:
    """Give each lane's packed cut for its own c, by a binary tree of selections."""
    cuts, at, odd, two = group.cuts, visit * CUT_BLOCK, (c & 1) != 0, (c & 2) != 0
    pair0 = where(odd, load(cuts, at + LANES), load(cuts, at))
    pair1 = where(odd, load(cuts, at + 3 * LANES), load(cuts, at + 2 * LANES))
    pair2 = where(odd, load(cuts, at + 5 * LANES), load(cuts, at + 4 * LANES))
    pair3 = where(odd, load(cuts, at + 7 * LANES), load(cuts, at + 6 * LANES))
    pair4 = where(odd, load(cuts, at + 9 * LANES), load(cuts, at + 8 * LANES))
    return where((c & 8) != 0, pair4, where((c & 4) != 0, where(two, pair3, pair2), where(two, pair1, pair0)))


@helper
def _pack(group: Group, level: int, first: int, stop: int) -> None:
    """Pack the cuts of some sites of a level. This is `lane_entry` as vectors."""
    never_inline()
    work, tables, mask = group.work, group.tables, (1 << level) - 1
    for k in range(first, stop):
        slots = load(work.first_slot, level * LANES) + ((load(work.roll, level * LANES) + k) & mask)
        if tables.is_binned:
            store(work.starts, 0, slots)
            for lane in range(LANES):
                entry = peek(work.first_entry, lane) + peek(tables.bins, peek_again(work.starts, lane))
                poke(work.starts, lane, entry * CUT_BYTES)
        else:
            store(work.starts, 0, (load(work.first_entry, 0) + slots) * CUT_BYTES)
        cuts_to_rows(group.cuts, peek(group.visit_of, mask + k) * CUT_BLOCK, tables.cuts, work.starts)


@spliced
def assign(group: Group, posteriors: Posteriors, chains: np.ndarray, todo: np.ndarray, sweeps: int) -> int:
    """Give each lane its chain; spare lanes repeat the last. Give the number of stretches, or 0 if packed."""
    work, slots, stretches = group.work, posteriors.sites.places.slots, 0
    model, shift, lam = -1, -1, 0.0
    for lane in range(LANES):
        chain = peek(todo, min(lane, len(todo) - 1)) * CHAIN_COLUMNS
        for column in range(CHAIN_COLUMNS):
            poke(work.chains, column * LANES + lane, peek(chains, chain + column))
        poke(work.leaders, stretches, lane)
        stretches += peek(chains, chain + MODEL) != model or peek(chains, chain + DRAW) % len(slots) != shift
        model, shift = peek(chains, chain + MODEL), peek(chains, chain + DRAW) % len(slots)
        poke(work.first_entry, lane, model * posteriors.weights.table.shape[1])
        for level in range(slots.shape[1]):
            poke(
                work.first_slot,
                level * LANES + lane,
                slots[shift, level, BASE] + model * posteriors.sites.bins.shape[1],
            )
            poke(work.roll, level * LANES + lane, slots[shift, level, ROLL])
        gamma = posteriors.weights.parameters[model, 0, GAMMA]
        fill_powers(work.powers[lane], gamma)
        poke(work.repels, lane, gamma < 1.0)
        for level in range(max(slots.shape[1] - _FINER_LEVELS, 0), slots.shape[1]):
            lam = max(lam, posteriors.weights.parameters[model, level, LAM])

    choose_test(group, lam)
    packs = group.size < MAX_PACKED_SITES and sweeps * (stretches - _TO_READ) > _TO_PACK
    for level in range(slots.shape[1]):
        first, stop = in_window(posteriors.sites.places.window, level)
        note_ceilings(group, stretches, level, first, stop)
        if packs:
            _pack(group, level, first, stop)
    return 0 if packs else stretches
