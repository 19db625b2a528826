"""A group of 32 chains side by side: its memory, and the cuts that its lanes compare their bytes with."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.jit import helper, inline, spliced
from aibt_gpu.backends.cpu.scalars import lowest_bit, never_inline, peek, peek_again, poke, start_of
from aibt_gpu.backends.cpu.simd import LANES, load, load_16, store, where, zeros
from aibt_gpu.backends.cpu.transposition import SOURCE_LANES, cuts_to_rows
from aibt_gpu.backends.cpu.weights import fill_powers, level_of
from aibt_gpu.model.layout import (
    BASE,
    CHAIN_COLUMNS,
    CUT_BYTES,
    DRAW,
    GAMMA,
    MODEL,
    ROLL,
    SITE,
    SIZE,
    THRESHOLDS,
    VISIT_COLUMNS,
)

SHARED, PACKED, GATHERED = range(3)
"""Where a group finds its cuts. If all lanes have the same ones, `cuts` holds one copy for each visit.
If not, it holds every lane's; or, where those would take too much memory, they are fetched when needed."""

MAX_PACKED_SITES = 1 << 14
CUT_BLOCK = THRESHOLDS * LANES
SITE_BYTES, HIGHEST = 2 * LANES, LANES
"""A visit's row of `Group.sites` is one cache line: its occupancy, then at HIGHEST its highest cut."""

CHUNK = 256
"""The visits whose random bytes are made at once. They stay in the first-level cache."""
RUN = 64
"""The most visits that are updated before their ties are settled, so that a word has a bit for each."""
TILE = 128
"""States are transposed this many sites at a time. Their rows are a power of two apart and so compete for
the same places in the cache; going through a tile touches each of their cache lines once."""

WORK = np.dtype(
    [
        ("leads", np.uint8, (CHUNK, LANES)),
        ("c", np.uint8, (RUN, LANES)),
        ("undecided", np.int64, RUN),  # For each visit of a run, a bit for each lane that ties.
        ("repels", np.uint8, 2 * LANES),
        ("chains", np.int64, (CHAIN_COLUMNS, LANES)),
        ("sources", np.int64, (CHAIN_COLUMNS, LANES)),  # The chains, in the order that `lead_bytes` takes.
        ("starts", np.int64, LANES),  # The indices of a transposition.
        ("powers", np.float64, (LANES, THRESHOLDS)),
        ("places", np.int64, (32, 3, LANES)),  # By level: the roll, the first slot, the model's first entry.
        ("tile", np.uint8, 2 * TILE * LANES),
        ("ties", np.int64, (6, RUN * LANES + 8)),
        ("against", np.float64, RUN * LANES),
    ]
)
"""The arrays whose sizes are fixed. As one record, they take one register between them."""
_WORK_BYTES = WORK.itemsize

_ROLL, _BASE, _ENTRY = range(3)
_STRIP = 128  # Sites whose rows stay in the first-level cache while each lane visits them in turn.


class Posterior(NamedTuple):
    """What a sweep reads."""

    colours: np.ndarray
    slots: np.ndarray
    bins: np.ndarray
    table: np.ndarray
    cuts: np.ndarray
    parameters: np.ndarray


class Group(NamedTuple):
    """A thread's working memory, as a WORK record and pointers into its row of the scratch array."""

    size: int
    """The number of sites."""
    visits: Any
    work: Any
    sites: Any
    cover: Any
    """By site, unlike `sites` and `cuts`, which are read in the order of the visits."""
    cuts: Any
    order: Any
    """For each visit its site, or the site's complement if its neighbourhood is not regular."""
    turns: Any
    """For each site, its visit."""


def scratch_bytes(length: int) -> int:
    """The memory of a `Group`, with room to align it."""
    cuts = CUT_BLOCK * length if length <= MAX_PACKED_SITES else CUT_BYTES * length
    return _WORK_BYTES + length * (SITE_BYTES + LANES + 8) + cuts + SITE_BYTES


@inline
def _is_regular(site: int, members: int, sites: int) -> bool:
    """Whether a neighbourhood is the full one and does not wrap, so that it needs no table.

    It is then 2 sites from site // 2 - 1, 3 from site - 1 and, but on the finest level, 4 from 2 * site.
    """
    at_an_end = (site + 1) & site == 0 or (site + 2) & (site + 1) == 0
    return not at_an_end and members == (9 if site < sites // 2 else 5)


@spliced
def new_group(scratch: np.ndarray, visits: np.ndarray, length: int) -> Group:
    """A group with no chains yet."""
    memory = scratch[-np.int64(scratch.ctypes.data) % SITE_BYTES :]
    sites = memory[_WORK_BYTES:]
    cover = sites[length * SITE_BYTES :]
    indices = cover[length * LANES : length * (LANES + 8)].view(np.int32)
    group = Group(
        size=len(visits),
        visits=start_of(visits),
        work=memory[:_WORK_BYTES].view(WORK)[0],
        sites=start_of(sites),
        cover=start_of(cover),
        cuts=start_of(cover[length * (LANES + 8) :]),
        order=start_of(indices),
        turns=start_of(indices[length:]),
    )
    for visit in range(group.size):
        site = column(group, visit, SITE)
        poke(group.order, visit, site if _is_regular(site, column(group, visit, SIZE), group.size) else ~site)
        poke(group.turns, site, visit)
    for lane in range(LANES):
        group.work.chains[MODEL, lane] = -1
    return group


@inline
def column(group: Group, visit: int, which: int) -> int:
    """`visits[visit, which]`."""
    return peek(group.visits, visit * VISIT_COLUMNS + which)


@helper
def assign(group: Group, posterior: Posterior, chains: np.ndarray, todo: np.ndarray, kind: int) -> int:
    """Give each lane its chain and its cuts; spare lanes repeat the last. Returns the new `kind`."""
    shifts, changed, shared = np.uint32(len(posterior.slots)), False, True
    for lane in range(LANES):
        chain = chains[todo[min(lane, len(todo) - 1)]]
        model, shift = np.int64(chain[MODEL]), chain[DRAW] % shifts
        if (
            model != group.work.chains[MODEL, lane]
            or shift != np.uint32(group.work.chains[DRAW, lane]) % shifts
        ):
            _place(group, posterior, lane, model, np.int64(shift))
            changed = True
        for column in range(len(chain)):
            group.work.chains[column, lane] = chain[column]
        shared &= (
            model == group.work.chains[MODEL, 0] and shift == np.uint32(group.work.chains[DRAW, 0]) % shifts
        )
    for column in range(chains.shape[1]):
        for word in range(LANES):
            group.work.sources[column, word] = group.work.chains[column, SOURCE_LANES[word]]
    if not changed:
        return kind
    kind = SHARED if shared else PACKED if group.size < MAX_PACKED_SITES else GATHERED
    for level in range(posterior.slots.shape[1]):
        if kind == SHARED:
            _share_level(group, posterior, level)
        elif kind == PACKED:
            _pack_level(group, posterior, level)
        else:
            _bound_level(group, posterior, level)
    return kind


@inline
def _place(group: Group, posterior: Posterior, lane: int, model: int, shift: int) -> None:
    slots = posterior.slots
    for level in range(slots.shape[1]):
        group.work.places[level, _ROLL, lane] = slots[shift, level, ROLL]
        group.work.places[level, _BASE, lane] = slots[shift, level, BASE] + model * posterior.bins.shape[1]
        group.work.places[level, _ENTRY, lane] = model * posterior.cuts.shape[1]
    fill_powers(group.work.powers[lane], posterior.parameters[model, 0, GAMMA])
    group.work.repels[lane] = posterior.parameters[model, 0, GAMMA] < 1.0


@inline
def lane_entry(group: Group, bins: np.ndarray, lane: int, level: int, site: int) -> int:
    """The row that a lane reads for a site, counting through the tables of all models."""
    at, mask = 3 * LANES * level + lane, (1 << level) - 1
    slot = peek(group.work.places, at + _BASE * LANES) + (
        (site - mask + peek(group.work.places, at + _ROLL * LANES)) & mask
    )
    return peek(group.work.places, at + _ENTRY * LANES) + (peek(bins, slot) if bins.shape[0] else slot)


@inline
def _highest_cut(group: Group, posterior: Posterior, lane: int, entry: int) -> int:
    return peek(posterior.cuts, entry * CUT_BYTES + peek(group.work.repels, lane) * (THRESHOLDS - 1))


@inline
def _gather(group: Group, posterior: Posterior, site: int, at: int) -> None:
    """Lay out every lane's cuts for one site, a row for each c, from `group.cuts[at]`."""
    places, starts, level = group.work.places, group.work.starts, level_of(site)
    here, mask = 3 * LANES * level, (1 << level) - 1
    slots = load(places, here + _BASE * LANES) + ((load(places, here + _ROLL * LANES) + (site - mask)) & mask)
    if posterior.bins.shape[0]:
        store(starts, 0, slots)
        for lane in range(LANES):
            entry = peek(places, here + _ENTRY * LANES + lane) + peek(
                posterior.bins, peek_again(starts, lane)
            )
            poke(starts, lane, entry * CUT_BYTES)
    else:
        store(starts, 0, (load(places, here + _ENTRY * LANES) + slots) * CUT_BYTES)
    cuts_to_rows(group.cuts, at, posterior.cuts, starts)


@helper
def gather_cuts(group: Group, posterior: Posterior, first: int, busy: int) -> None:
    """Lay out the cuts of the busy visits of a run."""
    never_inline()
    while busy:
        _gather(group, posterior, site_of(group, first + lowest_bit(busy)), lowest_bit(busy) * CUT_BLOCK)
        busy &= busy - 1


@inline
def site_of(group: Group, visit: int) -> int:
    """A visit's site."""
    return max(peek(group.order, visit), ~peek(group.order, visit))


@inline
def _share_level(group: Group, posterior: Posterior, level: int) -> None:
    for site in range((1 << level) - 1, (2 << level) - 1):
        visit, entry = peek(group.turns, site), lane_entry(group, posterior.bins, 0, level, site)
        store(group.cuts, visit * CUT_BYTES, load_16(posterior.cuts, entry * CUT_BYTES))
        highest = zeros() + _highest_cut(group, posterior, 0, entry)
        store(group.sites, visit * SITE_BYTES + HIGHEST, highest)


@inline
def _pack_level(group: Group, posterior: Posterior, level: int) -> None:
    for site in range((1 << level) - 1, (2 << level) - 1):
        visit = peek(group.turns, site)
        _gather(group, posterior, site, visit * CUT_BLOCK)
        covered, bare = load(group.cuts, visit * CUT_BLOCK), load(group.cuts, (visit + 1) * CUT_BLOCK - LANES)
        store(group.sites, visit * SITE_BYTES + HIGHEST, where(covered < bare, bare, covered))


@inline
def _bound_level(group: Group, posterior: Posterior, level: int) -> None:
    for start in range((1 << level) - 1, (2 << level) - 1, _STRIP):
        for lane in range(LANES):
            for site in range(start, min(start + _STRIP, (2 << level) - 1)):
                highest = _highest_cut(
                    group, posterior, lane, lane_entry(group, posterior.bins, lane, level, site)
                )
                poke(group.sites, peek(group.turns, site) * SITE_BYTES + HIGHEST + lane, highest)
