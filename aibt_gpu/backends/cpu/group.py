"""A group is 32 chains side by side, one to a lane. This module lays out its memory."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.jit import inline, spliced
from aibt_gpu.backends.cpu.scalars import peek, start_of
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES
from aibt_gpu.backends.layout import (
    CHAIN_COLUMNS,
    THRESHOLDS,
)
from aibt_gpu.backends.records import Lattice

MAX_PACKED_SITES = 3 << 14
"""With this many visits a group does not keep every lane's cuts, which would be five times all the rest."""
NEVER_IDLE, IDLE_BY_CUT, IDLE_BY_COVER = range(3)
"""The ways in which a group may tell that a visit will change nothing; see `idle`."""
AHEAD = 64
"""A visit starts fetching what is this many sites on, since a long lattice is far larger than the caches."""
CUT_BLOCK = THRESHOLDS * LANES

RUN = 256
"""The number of visits whose random bytes are made at once. So many stay in the first-level cache."""
PIECE = 64
"""So many visits are updated at once, so that a word has a bit for each."""
TILE = 128
"""States are transposed this many sites at a time. Their rows are a power of two apart and so compete for
the same places in the cache; going through a tile touches each of their cache lines once."""

_TIES = RUN * LANES + WORD_LANES
_CACHE_LINE = 64

WORK = np.dtype(
    [
        ("leads", np.uint8, (RUN, LANES)),
        ("tied", np.uint32, RUN),  # Each visit of a run has a bit for each lane that ties.
        ("c", np.uint8, (RUN, LANES)),
        ("repels", np.uint8, _CACHE_LINE),  # It is padded, so that what follows is aligned.
        ("chains", np.int64, (CHAIN_COLUMNS, LANES)),
        ("leaders", np.int64, LANES),  # These are the first lanes of the stretches.
        ("starts", np.int64, LANES),  # These are the indices of a transposition.
        ("powers", np.float64, (LANES, THRESHOLDS)),
        ("first_entry", np.int64, LANES),  # This is that of the lane's model.
        ("first_slot", np.int64, (32, LANES)),  # This and the roll are by level.
        ("roll", np.int64, (32, LANES)),
        ("idle_test", np.int64, 8),  # It is padded too.
        ("tile", np.uint8, 2 * TILE * LANES),
        *((f"tie_{name}", np.int64, _TIES) for name in ("lane", "visit", "entry", "draw", "low", "high")),
        ("tie_tail", np.int64, _TIES),
        ("tie_against", np.float64, _TIES),
    ]
)
"""The working arrays of fixed size. As one record, they take one register between them."""
_WORK_BYTES = WORK.itemsize


class SweepTables(NamedTuple):
    """Bare pointers to what a sweep reads. As arrays they would be 40 arguments of every call."""

    bins: Any
    is_binned: bool
    cuts: Any
    table: Any
    fields: int


class Group(NamedTuple):
    """A thread's working memory: a WORK record, and pointers into its row of the scratch array."""

    size: int
    """The number of visits in a sweep."""
    whole: int
    """The number of sites, in the window or not."""
    full: int
    work: Any
    sites: Any
    """In the order of the visits, as `cuts` is. The next three fields go by site."""
    cover: Any
    stirring: Any
    """How many sites cover each one and are occupied in any lane.

    It takes one byte where `cover` takes 32.
    """
    ceiling: Any
    """The highest cut of any lane, which the test of idleness must allow for."""
    cuts: Any
    order: Any
    visit_of: Any
    tables: SweepTables


def scratch_bytes(length: int, visits: int) -> int:
    """Give the memory of a `Group`, with room to align it."""
    cuts = CUT_BLOCK * visits if visits < MAX_PACKED_SITES else 0
    return _WORK_BYTES + visits * LANES + length * (LANES + 2) + cuts + _CACHE_LINE


@spliced
def new_group(scratch: np.ndarray, lattice: Lattice, length: int, tables: SweepTables) -> Group:
    """Make a group with no chains yet."""
    order, visit_of = lattice.order, lattice.visit_of
    memory = scratch[-np.int64(scratch.ctypes.data) % _CACHE_LINE :]
    sites = memory[_WORK_BYTES:]
    cover = sites[len(order) * LANES :]
    stirring = cover[length * LANES :]
    ceiling = stirring[length:]
    return Group(
        size=len(order),
        whole=len(visit_of),
        full=int(lattice.full),
        work=memory[:_WORK_BYTES].view(WORK)[0],
        sites=start_of(sites),
        cover=start_of(cover),
        stirring=start_of(stirring),
        ceiling=start_of(ceiling),
        cuts=start_of(ceiling[length:]),
        order=start_of(order),
        visit_of=start_of(visit_of),
        tables=tables,
    )


@inline
def site_of(group: Group, visit: int) -> int:
    """Give a visit's site."""
    return max(peek(group.order, visit), ~peek(group.order, visit))
