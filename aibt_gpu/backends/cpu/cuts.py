"""This module gives a group its chains, and lays out the cuts that their random bytes are compared with."""

from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.group import (
    CUT_BLOCK,
    HIGHEST,
    MAX_PACKED_SITES,
    SITE_BYTES,
    Group,
    SweepInputs,
    site_of,
)
from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import lowest_bit, never_inline, peek, peek_again, poke
from aibt_gpu.backends.cpu.simd import LANES, load, load_16, store, where, zeros
from aibt_gpu.backends.cpu.transposition import SOURCE_LANES, cuts_to_rows
from aibt_gpu.backends.cpu.tree import in_window, level_of
from aibt_gpu.backends.cpu.weights import fill_powers
from aibt_gpu.backends.layout import BASE, CHAIN_COLUMNS, CUT_BYTES, DRAW, GAMMA, MODEL, ROLL, THRESHOLDS

SHARED, PACKED, GATHERED = range(3)
"""`Group.cuts` holds: for each visit, the cuts that all lanes share; for each visit, a row of lanes for
each c; or such rows for the visits of the current run alone."""

_STRIP = 128  # The rows of so many sites stay in the first-level cache while each lane visits them.


@inline
def _place(work: Any, inputs: SweepInputs, lane: int, model: int, shift: int) -> None:
    """Note where a lane's weights are."""
    work.first_entry[lane] = model * inputs.cuts.shape[1]
    for level in range(inputs.slots.shape[1]):
        work.first_slot[level, lane] = inputs.slots[shift, level, BASE] + model * inputs.bins.shape[1]
        work.roll[level, lane] = inputs.slots[shift, level, ROLL]
    fill_powers(work.powers[lane], inputs.parameters[model, 0, GAMMA])
    work.repels[lane] = inputs.parameters[model, 0, GAMMA] < 1.0


@inline
def lane_entry(work: Any, bins: np.ndarray, lane: int, level: int, site: int) -> int:
    """Give the row that a lane reads for a site, counting through the tables of all models."""
    at, mask = level * LANES + lane, (1 << level) - 1
    slot = peek(work.first_slot, at) + ((peek(work.roll, at) + site - mask) & mask)
    return peek(work.first_entry, lane) + (peek(bins, slot) if bins.shape[0] else slot)


@inline
def _highest_cut(work: Any, inputs: SweepInputs, lane: int, entry: int) -> int:
    return peek(inputs.cuts, entry * CUT_BYTES + peek(work.repels, lane) * (THRESHOLDS - 1))


@inline
def _gather(group: Group, inputs: SweepInputs, site: int, at: int) -> None:
    """Lay out every lane's cuts for one site, from `group.cuts[at]`. This is `lane_entry` as vectors."""
    work, level = group.work, level_of(site)
    mask = (1 << level) - 1
    slots = load(work.first_slot, level * LANES) + ((load(work.roll, level * LANES) + (site - mask)) & mask)
    if inputs.bins.shape[0]:
        store(work.starts, 0, slots)
        for lane in range(LANES):
            entry = peek(work.first_entry, lane) + peek(inputs.bins, peek_again(work.starts, lane))
            poke(work.starts, lane, entry * CUT_BYTES)
    else:
        store(work.starts, 0, (load(work.first_entry, 0) + slots) * CUT_BYTES)
    cuts_to_rows(group.cuts, at, inputs.cuts, work.starts)


@helper
def gather_cuts(group: Group, inputs: SweepInputs, first: int, busy: int) -> None:
    """Lay out the cuts of the busy visits of a run."""
    never_inline()
    while busy:
        _gather(group, inputs, site_of(group, first + lowest_bit(busy)), lowest_bit(busy) * CUT_BLOCK)
        busy &= busy - 1


@inline
def _share(group: Group, inputs: SweepInputs, level: int, sites: range) -> None:
    for site in sites:
        visit, entry = peek(group.visit_of, site), lane_entry(group.work, inputs.bins, 0, level, site)
        store(group.cuts, visit * CUT_BYTES, load_16(inputs.cuts, entry * CUT_BYTES))
        highest = _highest_cut(group.work, inputs, 0, entry)
        store(group.sites, visit * SITE_BYTES + HIGHEST, zeros() + highest)


@inline
def _pack(group: Group, inputs: SweepInputs, sites: range) -> None:
    for site in sites:
        visit = peek(group.visit_of, site)
        _gather(group, inputs, site, visit * CUT_BLOCK)
        covered, bare = load(group.cuts, visit * CUT_BLOCK), load(group.cuts, (visit + 1) * CUT_BLOCK - LANES)
        store(group.sites, visit * SITE_BYTES + HIGHEST, where(covered < bare, bare, covered))


@inline
def _note_highest(group: Group, inputs: SweepInputs, level: int, sites: range) -> None:
    for start in range(sites.start, sites.stop, _STRIP):
        for lane in range(LANES):
            for site in range(start, min(start + _STRIP, sites.stop)):
                entry = lane_entry(group.work, inputs.bins, lane, level, site)
                at = peek(group.visit_of, site) * SITE_BYTES + HIGHEST + lane
                poke(group.sites, at, _highest_cut(group.work, inputs, lane, entry))


@helper
def assign(group: Group, inputs: SweepInputs, chains: np.ndarray, todo: np.ndarray, kind: int) -> int:
    """Give each lane its chain; spare lanes repeat the last. Give the `kind` of cuts that it now has."""
    lanes, shifts, changed, shared = group.work.chains, len(inputs.slots), False, True
    for lane in range(LANES):
        chain = chains[todo[min(lane, len(todo) - 1)]]
        model, shift = np.int64(chain[MODEL]), chain[DRAW] % shifts
        if model != lanes[MODEL, lane] or shift != lanes[DRAW, lane] % shifts:
            _place(group.work, inputs, lane, model, shift)
            changed = True
        for column in range(CHAIN_COLUMNS):
            lanes[column, lane] = chain[column]
        shared &= model == lanes[MODEL, 0] and shift == lanes[DRAW, 0] % shifts
    for column in range(CHAIN_COLUMNS):
        for word in range(LANES):
            group.work.sources[column, word] = lanes[column, SOURCE_LANES[word]]
    if not changed:
        return kind
    kind = SHARED if shared else PACKED if group.size < MAX_PACKED_SITES else GATHERED
    for level in range(inputs.slots.shape[1]):
        first, stop = in_window(inputs.window, level)
        sites = range((1 << level) - 1 + first, (1 << level) - 1 + stop)
        if kind == SHARED:
            _share(group, inputs, level, sites)
        elif kind == PACKED:
            _pack(group, inputs, sites)
        else:
            _note_highest(group, inputs, level, sites)
    return kind
