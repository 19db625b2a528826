"""A group of 32 chains side by side, one to a lane, and how its memory is laid out."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.jit import inline, spliced
from aibt_gpu.backends.cpu.scalars import peek, poke, start_of
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES
from aibt_gpu.backends.layout import (
    CHAIN_COLUMNS,
    CUT_BYTES,
    MODEL,
    SITE,
    SIZE,
    THRESHOLDS,
    VISIT_COLUMNS,
)

MAX_PACKED_SITES = 1 << 14
"""A larger lattice does not keep every lane's cuts, which would be three times the rest of its memory."""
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

_TIES = RUN * LANES + WORD_LANES

WORK = np.dtype(
    [
        ("leads", np.uint8, (CHUNK, LANES)),
        ("c", np.uint8, (RUN, LANES)),
        ("undecided", np.int64, RUN),  # For each visit of a run, a bit for each lane that ties.
        ("repels", np.uint8, SITE_BYTES),  # Padded, so that what follows is aligned.
        ("chains", np.int64, (CHAIN_COLUMNS, LANES)),
        ("sources", np.int64, (CHAIN_COLUMNS, LANES)),  # The chains, in the order that `lead_bytes` takes.
        ("starts", np.int64, LANES),  # The indices of a transposition.
        ("powers", np.float64, (LANES, THRESHOLDS)),
        ("first_entry", np.int64, LANES),  # Of the lane's model.
        ("first_slot", np.int64, (32, LANES)),  # By level, as is the roll.
        ("roll", np.int64, (32, LANES)),
        ("tile", np.uint8, 2 * TILE * LANES),
        *((f"tie_{name}", np.int64, _TIES) for name in ("visit", "lane", "draw", "low", "high", "tail")),
        ("tie_against", np.float64, _TIES),
    ]
)
"""The arrays whose sizes are fixed. As one record, they take one register between them."""
_WORK_BYTES = WORK.itemsize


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
    """Whether a neighbourhood is the full one and does not wrap, so that its members need no table."""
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


@inline
def site_of(group: Group, visit: int) -> int:
    """A visit's site."""
    return max(peek(group.order, visit), ~peek(group.order, visit))
