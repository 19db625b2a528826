"""The kernel that finishes a nearly coalesced chain, by going further back only around its undecided sites.

Every other site is held at "either": empty in the lower chain and occupied in the upper. Those bounds enclose
the whole lattice's from the same horizon, so a site that they decide has the value that it would have there.
Patches differ from chain to chain, so this takes one chain at a time, with a neighbourhood in one word.
"""

from typing import Any, NamedTuple

from aibt_gpu.backends.arrays import Bytes1
from aibt_gpu.backends.cpu.bounds import BOTH, LOWER, UPPER
from aibt_gpu.backends.cpu.jit import Thread, helper, inline, kernel
from aibt_gpu.backends.cpu.patch import (
    ENTRY,
    LEAD_AT,
    ORDER,
    OWN,
    ROW,
    VISIT,
    Patch,
    lay_out,
    list_members,
    new_patch,
    patch_bytes,
    record,
    site_in,
    surround,
)
from aibt_gpu.backends.cpu.philox import WORD, philox
from aibt_gpu.backends.cpu.scalars import (
    add_to_2_bytes,
    add_to_4_bytes,
    never_inline,
    peek,
    peek_2_bytes,
    peek_4_bytes,
    poke,
    start_of,
    take_ticket,
)
from aibt_gpu.backends.cpu.simd import WORD_LANES, like, load_words, store
from aibt_gpu.backends.cpu.tree import entry_of, level_of, slot_of
from aibt_gpu.backends.cpu.weights import threshold
from aibt_gpu.backends.kernels import FinishLocally
from aibt_gpu.backends.layout import (
    CUT_BYTES,
    DRAW,
    GAMMA,
    KEY_HIGH,
    KEY_LOW,
    LEAD,
    MODEL,
    ODDS_AGAINST,
    TAIL,
)

_EACH_BYTE = 0x0101010101


class _Chain(NamedTuple):
    """One chain, with its model's site weights."""

    row: Any
    cuts: Any
    table: Any
    fields: int
    gamma: float


@helper
def _make_random(random: Any, indices: Any, count: int, sweep: int, purpose: int, chain: Any) -> None:
    """Make 128 bytes for each eight indices: the first 8 of each one's block, and then its last 8."""
    never_inline()
    for at in range(0, count, WORD_LANES):
        index = load_words(indices, at)
        draw = like(index, peek(chain, DRAW))
        a, b, c, d = philox(index, sweep, draw, purpose, peek(chain, KEY_LOW), peek(chain, KEY_HIGH))
        store(random, 2 * at, a & WORD | b << 32)
        store(random, 2 * at + WORD_LANES, c & WORD | d << 32)


@inline
def _uncovered(patch: Patch, site: int, own: int) -> int:
    """Do as `bounds.uncovered`, with a byte of a word for each member."""
    bias = own ^ 0x77
    if site < 0:
        c = 0
        for index in range(list_members(patch, ~site)):
            c += BOTH - (peek(patch.cover, peek(patch.members, index)) + bias >> 3 & BOTH)
        return c
    near = peek_2_bytes(patch.cover, (site >> 1) - 1) | peek_4_bytes(patch.cover, site - 1) << 16
    bare = ~(near + bias * _EACH_BYTE >> 3) & BOTH * _EACH_BYTE
    if site < patch.sites >> 1:
        bare += ~(peek_4_bytes(patch.cover, 2 * site) + bias * _EACH_BYTE >> 3) & BOTH * (_EACH_BYTE >> 8)
    return bare * _EACH_BYTE >> 32 & 255


@inline
def _add_cover(patch: Patch, site: int, change: int) -> None:
    if site < 0:
        for index in range(list_members(patch, ~site)):
            poke(
                patch.cover,
                peek(patch.members, index),
                peek(patch.cover, peek(patch.members, index)) + change,
            )
        return
    add_to_2_bytes(patch.cover, (site >> 1) - 1, change * 0x0101)
    add_to_4_bytes(patch.cover, site - 1, change * 0x010101)
    if site < patch.sites >> 1:
        add_to_4_bytes(patch.cover, 2 * site, change * 0x01010101)


@helper
def _settle(patch: Patch, chain: _Chain, row: int, sweep: int, c: int) -> int:
    """Give the new occupancy, from the whole uniform."""
    never_inline()
    poke(patch.tie, 0, peek(patch.rows, row + VISIT))
    _make_random(patch.tie, patch.tie, 1, sweep, TAIL, chain.row)
    uniform = peek(patch.leads, peek(patch.rows, row + LEAD_AT)) << 32 | peek(patch.tie, 0) & WORD
    against, new = peek(chain.table, peek(patch.rows, row + ENTRY) * chain.fields + ODDS_AGAINST), 0
    for shift in range(0, 8, 4):
        power = 1.0
        for _ in range(c >> shift & 15):
            power *= chain.gamma
        new |= int(uniform < threshold(against, power)) << shift
    return new


@helper
def _sweep(patch: Patch, chain: _Chain, count: int, sweep: int) -> None:
    """Update once each site that has a row."""
    never_inline()
    rows = patch.rows
    blocks = 8 * (peek(rows, (count - 1) * ROW + LEAD_AT) // 128 + 1)
    _make_random(patch.random, patch.blocks, blocks, sweep, LEAD, chain.row)
    for row in range(0, count * ROW, ROW):
        site, own, cuts = peek(rows, row + ORDER), peek(rows, row + OWN), peek(rows, row + ENTRY) * CUT_BYTES
        lead, c = peek(patch.leads, peek(rows, row + LEAD_AT)), _uncovered(patch, site, own)
        if chain.gamma < 1.0:  # The update reverses order, so each bound takes the other's c.
            c = (c << 4 | c >> 4) & 255
        lower, upper = peek(chain.cuts, cuts + (c & 15)), peek(chain.cuts, cuts + (c >> 4))
        new = LOWER * (lead < lower) + UPPER * (lead < upper)
        if (lead == lower) | (lead == upper):
            new = _settle(patch, chain, row, sweep, c)
        poke(rows, row + OWN, new)
        _add_cover(patch, site, new - own)


@kernel(
    FinishLocally,
    threads=lambda call: len(call.todo),
    scratch=lambda call: patch_bytes(call.chains.states.shape[1]),
    seconds=3,
)
def finish_locally(call: FinishLocally, thread: Thread, scratch: Bytes1) -> None:
    """Threads take the next chain as they come free."""
    sites, weights, todo = call.posteriors.sites, call.posteriors.weights, call.todo
    chains, states, slots, lattice = call.chains.chains, call.chains.states, sites.places.slots, sites.lattice
    cuts, table, parameters = weights.cuts.cuts, weights.table, weights.parameters
    patch = new_patch(scratch, lattice.order, lattice.visit_of, lattice.full)
    while True:
        at = take_ticket(thread.tickets)
        if at >= len(todo):
            break
        own, state = start_of(chains[todo[at]]), start_of(states[todo[at]])
        model, shift = peek(own, MODEL), peek(own, DRAW) % len(slots)
        chain = _Chain(
            own, start_of(cuts[model]), start_of(table[model]), table.shape[2], parameters[model, 0, GAMMA]
        )
        listed = surround(patch, state, call.radius)
        count = lay_out(patch)
        for row in range(0, count * ROW, ROW):
            site = site_in(patch, row)
            slot = slot_of(slots, slots.shape[1], shift, level_of(site), site + 1 - (1 << level_of(site)))
            poke(patch.rows, row + ENTRY, entry_of(sites.bins, model, slot))
        for sweep in range(call.horizon if count else 0, 0, -1):
            _sweep(patch, chain, count, sweep)
        call.undecided[at] = record(patch, listed, count, state)
