"""A group is 32 chains side by side, one to a lane. This module lays out its memory."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.jit import inline, spliced
from aibt_gpu.backends.cpu.scalars import peek, start_of
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES
from aibt_gpu.backends.layout import (
    CHAIN_COLUMNS,
    CUT_BYTES,
    MODEL,
    THRESHOLDS,
)

MAX_PACKED_SITES = 3 << 14
"""With this many visits a group does not keep every lane's cuts, which would be three times all the rest."""
CUT_BLOCK = THRESHOLDS * LANES
SITE_BYTES, HIGHEST = 2 * LANES, LANES
"""A visit's row of `Group.sites` is one cache line: its occupancy, then at HIGHEST its highest cut."""

CHUNK = 256
"""These are the visits whose random bytes are made at once. They stay in the first-level cache."""
RUN = 64
"""At most so many visits are updated before their ties are settled, so that a word has a bit for each."""
TILE = 128
"""States are transposed this many sites at a time. Their rows are a power of two apart and so compete for
the same places in the cache; going through a tile touches each of their cache lines once."""

_TIES = RUN * LANES + WORD_LANES

WORK = np.dtype(
    [
        ("leads", np.uint8, (CHUNK, LANES)),
        ("c", np.uint8, (RUN, LANES)),
        ("undecided", np.int64, RUN),  # Each visit of a run has a bit for each lane that ties.
        ("repels", np.uint8, SITE_BYTES),  # It is padded, so that what follows is aligned.
        ("chains", np.int64, (CHAIN_COLUMNS, LANES)),
        ("sources", np.int64, (CHAIN_COLUMNS, LANES)),  # The chains are in the order that `lead_bytes` takes.
        ("starts", np.int64, LANES),  # These are the indices of a transposition.
        ("powers", np.float64, (LANES, THRESHOLDS)),
        ("first_entry", np.int64, LANES),  # This is that of the lane's model.
        ("first_slot", np.int64, (32, LANES)),  # This and the roll are by level.
        ("roll", np.int64, (32, LANES)),
        ("tile", np.uint8, 2 * TILE * LANES),
        *((f"tie_{name}", np.int64, _TIES) for name in ("visit", "lane", "draw", "low", "high", "tail")),
        ("tie_against", np.float64, _TIES),
    ]
)
"""These arrays have fixed sizes. As one record, they take one register between them."""
_WORK_BYTES = WORK.itemsize


class SweepInputs(NamedTuple):
    """This is what a sweep reads."""

    set_starts: np.ndarray
    window: np.ndarray
    slots: np.ndarray
    bins: np.ndarray
    table: np.ndarray
    cuts: np.ndarray
    parameters: np.ndarray


class Group(NamedTuple):
    """This is a thread's working memory, as a WORK record and pointers into its row of the scratch array."""

    size: int
    """This is the number of visits."""
    whole: int
    """This is the number of sites, in the window or not."""
    full: int
    work: Any
    sites: Any
    cover: Any
    """This goes by site, unlike `sites` and `cuts`, which are read in the order of the visits."""
    cuts: Any
    order: Any
    visit_of: Any


def scratch_bytes(length: int, visits: int) -> int:
    """Give the memory of a `Group`, with room to align it."""
    cuts = CUT_BLOCK * visits if visits < MAX_PACKED_SITES else CUT_BYTES * visits
    return _WORK_BYTES + visits * SITE_BYTES + length * LANES + cuts + SITE_BYTES


@spliced
def new_group(scratch: np.ndarray, order: np.ndarray, visit_of: np.ndarray, full: bool, length: int) -> Group:
    """Make a group with no chains yet."""
    memory = scratch[-np.int64(scratch.ctypes.data) % SITE_BYTES :]
    sites = memory[_WORK_BYTES:]
    cover = sites[len(order) * SITE_BYTES :]
    group = Group(
        size=len(order),
        whole=len(visit_of),
        full=int(full),
        work=memory[:_WORK_BYTES].view(WORK)[0],
        sites=start_of(sites),
        cover=start_of(cover),
        cuts=start_of(cover[length * LANES :]),
        order=start_of(order),
        visit_of=start_of(visit_of),
    )
    for lane in range(LANES):
        group.work.chains[MODEL, lane] = -1
    return group


@inline
def site_of(group: Group, visit: int) -> int:
    """Give a visit's site."""
    return max(peek(group.order, visit), ~peek(group.order, visit))
