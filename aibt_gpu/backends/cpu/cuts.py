"""This module gives a group its chains, and lays out the cuts that their random bytes are compared with."""

from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.group import (
    CUT_BLOCK,
    FEWEST_SITES_IDLE,
    MAX_PACKED_SITES,
    PIECE,
    Group,
    site_of,
)
from aibt_gpu.backends.cpu.jit import helper, inline, spliced
from aibt_gpu.backends.cpu.scalars import first_bits, lowest_bit, never_inline, peek, peek_again, poke
from aibt_gpu.backends.cpu.simd import LANES, load, load_16, store
from aibt_gpu.backends.cpu.transposition import cuts_to_rows
from aibt_gpu.backends.cpu.tree import in_window, level_of, members_of
from aibt_gpu.backends.cpu.weights import fill_powers
from aibt_gpu.backends.layout import BASE, CHAIN_COLUMNS, CUT_BYTES, DRAW, GAMMA, MODEL, ROLL
from aibt_gpu.backends.records import Posteriors, Sites, SiteWeights

SHARED, PACKED, GATHERED = range(3)
"""`Group.cuts` holds: for each visit, the cuts that all lanes share; for each visit, a row of lanes for
each c; or such rows for a piece of the busy visits alone."""

_FEWEST_SWEEPS_PACKED = 4  # In fewer, it is less work to gather the cuts of only the busy visits.


@spliced
def _place(work: Any, sites: Sites, weights: SiteWeights, lane: int, model: int, shift: int) -> None:
    """Note where a lane's weights are."""
    slots, gamma = sites.places.slots, weights.parameters[model, 0, GAMMA]
    work.first_entry[lane] = model * weights.table.shape[1]
    for level in range(slots.shape[1]):
        work.first_slot[level, lane] = slots[shift, level, BASE] + model * sites.bins.shape[1]
        work.roll[level, lane] = slots[shift, level, ROLL]
    fill_powers(work.powers[lane], gamma)
    work.repels[lane] = gamma < 1.0


@inline
def lane_entry(group: Group, lane: int, level: int, site: int) -> int:
    """Give the row that a lane reads for a site, counting through the tables of all models."""
    work, at, mask = group.work, level * LANES + lane, (1 << level) - 1
    slot = peek(work.first_slot, at) + ((peek(work.roll, at) + site - mask) & mask)
    return peek(work.first_entry, lane) + (peek(group.tables.bins, slot) if group.tables.is_binned else slot)


@inline
def _gather(group: Group, site: int, at: int) -> None:
    """Lay out every lane's cuts for one site, from `group.cuts[at]`. This is `lane_entry` as vectors."""
    work, level = group.work, level_of(site)
    mask = (1 << level) - 1
    slots = load(work.first_slot, level * LANES) + ((load(work.roll, level * LANES) + (site - mask)) & mask)
    if group.tables.is_binned:
        store(work.starts, 0, slots)
        for lane in range(LANES):
            entry = peek(work.first_entry, lane) + peek(group.tables.bins, peek_again(work.starts, lane))
            poke(work.starts, lane, entry * CUT_BYTES)
    else:
        store(work.starts, 0, (load(work.first_entry, 0) + slots) * CUT_BYTES)
    cuts_to_rows(group.cuts, at, group.tables.cuts, work.starts)


@helper
def gather_cuts(group: Group, first: int, busy: int, block: int) -> None:
    """Lay out the cuts of the busy visits from `first`, whose own go to that `block` of `group.cuts`."""
    never_inline()
    while busy:
        step, busy = lowest_bit(busy), busy & busy - 1
        _gather(group, site_of(group, first + step), (block + step) * CUT_BLOCK)


@inline
def _share(group: Group, level: int, sites: range) -> None:
    for site in sites:
        visit, entry = peek(group.visit_of, site), lane_entry(group, 0, level, site)
        store(group.cuts, visit * CUT_BYTES, load_16(group.tables.cuts, entry * CUT_BYTES))


@helper
def _note_lively(group: Group, level: int, sites: range) -> None:
    never_inline()
    work, bare, mask = group.work, members_of(sites.start, group.whole, group.full), (1 << level) - 1
    for site in sites:
        poke(group.lively, site, 0)
    for lane in range(LANES):
        entry, base, roll = work.first_entry[lane], work.first_slot[level, lane], work.roll[level, lane]
        if lane and (entry, base, roll) == (
            work.first_entry[lane - 1],
            work.first_slot[level, lane - 1],
            work.roll[level, lane - 1],
        ):
            continue
        for site in sites:
            slot = base + (roll + site - mask & mask)
            row = entry + (peek(group.tables.bins, slot) if group.tables.is_binned else slot)
            poke(
                group.lively, site, peek(group.lively, site) | peek(group.tables.cuts, row * CUT_BYTES + bare)
            )


@spliced
def assign(
    group: Group, posteriors: Posteriors, chains: np.ndarray, todo: np.ndarray, sweeps: int, kind: int
) -> int:
    """Give each lane its chain; spare lanes repeat the last. Give the `kind` of cuts that it now has."""
    places, lanes = posteriors.sites.places, group.work.chains
    shifts, changed, shared = len(places.slots), False, True
    for lane in range(LANES):
        chain = chains[todo[min(lane, len(todo) - 1)]]
        model, shift = np.int64(chain[MODEL]), chain[DRAW] % shifts
        if model != lanes[MODEL, lane] or shift != lanes[DRAW, lane] % shifts:
            _place(group.work, posteriors.sites, posteriors.weights, lane, model, shift)
            changed = True
        for column in range(CHAIN_COLUMNS):
            lanes[column, lane] = chain[column]
        shared &= model == lanes[MODEL, 0] and shift == lanes[DRAW, 0] % shifts
    if not changed:
        return kind
    is_long = group.size >= FEWEST_SITES_IDLE
    gathers = group.size >= MAX_PACKED_SITES or (is_long and sweeps < _FEWEST_SWEEPS_PACKED)
    kind = SHARED if shared else GATHERED if gathers else PACKED
    for level in range(places.slots.shape[1]):
        first, stop = in_window(places.window, level)
        sites = range((1 << level) - 1 + first, (1 << level) - 1 + stop)
        if is_long:
            _note_lively(group, level, sites)
        if kind == SHARED:
            _share(group, level, sites)
    for first in range(0, group.size if kind == PACKED else 0, PIECE):
        gather_cuts(group, first, first_bits(min(PIECE, group.size - first)), first)
    return kind
