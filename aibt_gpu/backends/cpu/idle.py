"""An idle visit leaves a site empty in every lane, and so needs no update. There are two tests for it.

Under a small lam, most sites are empty and most leading bytes are above every cut. A fitted lam is large, and
it is gamma that keeps sites empty. A few sweeps then leave whole neighbourhoods uncovered away from the
signal's features, and the cut there is nearly always 0.
"""

from aibt_gpu.backends.cpu.bounds import BOTH
from aibt_gpu.backends.cpu.group import IDLE_BY_COVER, IDLE_BY_CUT, NEVER_IDLE, RUN, Group, site_of
from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import first_bits, never_inline, peek, peek_2_bytes, peek_4_bytes, poke
from aibt_gpu.backends.cpu.simd import LANES, bits, load, store, zeros
from aibt_gpu.backends.cpu.tree import members_of
from aibt_gpu.backends.layout import CUT_BYTES
from aibt_gpu.model.lattice import MAX_MEMBERS

_SMALL_LAM = 0.1  # Below this, about half the visits to 32 lanes have no byte under the highest cut.
_FEWEST_SITES = 1024  # A shorter lattice has few neighbourhoods that are far from every feature.
_SWEEPS_TO_EMPTY = 4  # The upper chain starts full.
_CHILDREN = 4


@inline
def choose_test(group: Group, lam: float) -> None:
    """Choose the test that saves most, given the largest lam of the lanes' finer levels."""
    by_cover = IDLE_BY_COVER if group.size >= _FEWEST_SITES and group.full else NEVER_IDLE
    poke(group.work.idle_test, 0, IDLE_BY_CUT if lam < _SMALL_LAM else by_cover)


@helper
def note_ceilings(group: Group, stretches: int, level: int, first: int, stop: int) -> None:
    """Fill in `group.ceiling` for some sites of a level: at any c, or where nothing is covered."""
    never_inline()
    work, tables, mask, test = group.work, group.tables, (1 << level) - 1, peek(group.work.idle_test, 0)
    for stretch in range(stretches if test != NEVER_IDLE else 0):
        lane = peek(work.leaders, stretch)
        c = (
            members_of(mask, group.whole, group.full)
            if test == IDLE_BY_COVER or peek(work.repels, lane)
            else 0
        )
        entry, at = peek(work.first_entry, lane), level * LANES + lane
        base, roll = peek(work.first_slot, at), peek(work.roll, at)
        for k in range(first, stop):
            slot = base + (roll + k & mask)
            row = entry + (peek(tables.bins, slot) if tables.is_binned else slot)
            cut = peek(tables.cuts, row * CUT_BYTES + c)
            poke(group.ceiling, mask + k, max(cut, peek(group.ceiling, mask + k)) if stretch else cut)


@helper
def _busy_by_cut(group: Group, first: int, last: int) -> int:
    never_inline()
    work, busy = group.work, 0
    for visit in range(first, last):
        above = zeros() + peek(group.ceiling, site_of(group, visit)) < load(
            work.leads, (visit & RUN - 1) * LANES
        )
        stays = above & (load(group.sites, visit * LANES) == 0)
        busy |= int(bits(stays) != (1 << LANES) - 1) << visit - first
        poke(work.tied, visit & RUN - 1, 0)
    return busy


@helper
def _busy_by_cover(group: Group, first: int, last: int, in_use: int) -> int:
    """Where the cut is 0, a leading byte of 0 is a tie. It is noted as an update would note it."""
    never_inline()
    work, busy = group.work, 0
    for visit in range(first, last):
        site, row = peek(group.order, visit), visit & RUN - 1
        if site < 0:
            busy |= 1 << visit - first
            continue
        above, beside = peek_2_bytes(group.stirring, (site >> 1) - 1), peek_4_bytes(group.stirring, site - 1)
        stirring, c = above | beside & 0xFFFFFF, zeros() + (MAX_MEMBERS - _CHILDREN) * BOTH
        if site < group.whole >> 1:
            stirring, c = stirring | peek_4_bytes(group.stirring, 2 * site), c + _CHILDREN * BOTH
        busy |= int(stirring | peek(group.ceiling, site) != 0) << visit - first
        poke(work.tied, row, bits(load(work.leads, row * LANES) == 0) & in_use)
        store(work.c, row * LANES, c)
    return busy


@inline
def busy_visits(group: Group, first: int, last: int, in_use: int, age: int) -> int:
    """Give a bit for each visit that may not be idle, and note the ties of the others.

    `age` counts the sweeps since the bounds started apart, or is negative if that is not known.
    """
    test = peek(group.work.idle_test, 0)
    if test == IDLE_BY_CUT:
        return _busy_by_cut(group, first, last)
    if test == IDLE_BY_COVER and not 0 <= age < _SWEEPS_TO_EMPTY:
        return _busy_by_cover(group, first, last, in_use)
    return first_bits(last - first)
