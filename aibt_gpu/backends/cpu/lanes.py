"""A group of 32 chains side by side, and moving their states and thresholds into and out of lanes."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.simd import LANES, load, store, transpose, where
from aibt_gpu.backends.cpu.weights import fill_powers
from aibt_gpu.model.layout import BASE, CUT_BYTES, DRAW, GAMMA, MODEL, ROLL, THRESHOLDS

CUT_BLOCK = THRESHOLDS * LANES
MAX_PACKED_SITES = 1 << 14
"""On a larger lattice every site's cuts would not stay in the cache, so they are fetched when needed."""

SITE_BYTES, HIGHEST = 2 * LANES, LANES
"""A site's row of `Group.sites` is one cache line: its occupancy, then at HIGHEST its highest cut."""

_ROLL, _BASE, _ENTRY = range(3)
_RUN = 128  # Sites whose rows stay in the first-level cache while each lane visits them in turn.


class Posterior(NamedTuple):
    """What a sweep reads."""

    visits: np.ndarray
    slots: np.ndarray
    bins: np.ndarray
    table: np.ndarray
    cuts: np.ndarray
    parameters: np.ndarray


class Group(NamedTuple):
    """A thread's working memory. The lane is the last axis of everything but `powers`."""

    sites: np.ndarray
    cover: np.ndarray
    packed: np.ndarray
    """The cuts, by site and then by c."""
    chains: np.ndarray
    places: np.ndarray
    """By level: the roll, the first slot, and the model's first entry."""
    powers: np.ndarray
    repels: np.ndarray
    leads: np.ndarray
    words: np.ndarray
    spill: np.ndarray
    runs: np.ndarray
    """Scratch for the indices that `transpose` takes."""


def scratch_bytes(length: int) -> int:
    """For `sites`, `cover` and `packed`, with room to align them and for `transpose` to overrun."""
    return length * (SITE_BYTES + LANES + CUT_BLOCK * (length <= MAX_PACKED_SITES)) + 3 * CUT_BLOCK


@helper
def assign(group: Group, posterior: Posterior, chains: np.ndarray, todo: np.ndarray) -> bool:
    """Give each lane its chain; spare lanes repeat the last. True if any lane's cuts have changed."""
    slots, changed = posterior.slots, False
    for lane in range(LANES):
        chain = chains[todo[min(lane, len(todo) - 1)]]
        model, shift = np.int64(chain[MODEL]), chain[DRAW] % len(slots)
        changed |= model != group.chains[MODEL, lane] or shift != group.chains[DRAW, lane] % len(slots)
        for column in range(len(chain)):
            group.chains[column, lane] = chain[column]
        for level in range(slots.shape[1]):
            group.places[level, _ROLL, lane] = slots[shift, level, ROLL]
            group.places[level, _BASE, lane] = slots[shift, level, BASE] + model * posterior.bins.shape[1]
            group.places[level, _ENTRY, lane] = model * posterior.cuts.shape[1]
        fill_powers(group.powers[lane], posterior.parameters[model, 0, GAMMA])
        group.repels[lane] = posterior.parameters[model, 0, GAMMA] < 1.0
        group.runs[1, lane] = lane % 16 * LANES + lane // 16 * 16
        group.runs[2, lane] = lane % 16 * SITE_BYTES + lane // 16 * 16
    return changed


@inline
def lane_entry(group: Group, bins: np.ndarray, lane: int, level: int, k: int) -> Any:
    """The row of its model's table that a lane reads at site k of a level."""
    place = group.places[np.uint64(level)]
    slot = np.uint64(place[_BASE, lane] + ((k + place[_ROLL, lane]) & ((1 << level) - 1)))
    return np.uint64(bins.flat[slot]) if bins.shape[0] else slot


@inline
def gather_cuts(group: Group, posterior: Posterior, level: int, site: int, at: int) -> None:
    """Lay out every lane's cuts for one site, from `packed[at]`."""
    sources, bins, place = group.runs[0], posterior.bins.flat, group.places[level]
    mask = (1 << level) - 1
    k = site - mask
    store(sources, 0, load(place, _BASE * LANES) + ((load(place, _ROLL * LANES) + k) & mask))
    for lane in range(LANES if posterior.bins.shape[0] else 0):
        sources[lane] = bins[np.uint64(sources[lane])]
    store(sources, 0, (load(sources, 0) + load(place, _ENTRY * LANES)) * CUT_BYTES)
    transpose(group.packed[at:], group.runs[1], posterior.cuts, sources)


@helper
def pack(group: Group, posterior: Posterior) -> None:
    """Fill in each site's highest cut, and on a small lattice all of `packed`."""
    for level in range(posterior.slots.shape[1]):
        if len(posterior.visits) <= MAX_PACKED_SITES:
            for site in range((1 << level) - 1, (2 << level) - 1):
                gather_cuts(group, posterior, level, site, site * CUT_BLOCK)
                covered, bare = (
                    load(group.packed, site * CUT_BLOCK),
                    load(group.packed, (site + 1) * CUT_BLOCK - LANES),
                )
                store(group.sites, site * SITE_BYTES + HIGHEST, where(covered < bare, bare, covered))
            continue
        for start in range(0, 1 << level, _RUN):
            for lane in range(LANES):
                cuts, c = (
                    posterior.cuts[group.chains[MODEL, lane]],
                    np.uint64(group.repels[lane] * (THRESHOLDS - 1)),
                )
                for k in range(start, min(start + _RUN, 1 << level)):
                    at = np.uint64(((1 << level) - 1 + k) * SITE_BYTES + HIGHEST + lane)
                    group.sites[at] = cuts[lane_entry(group, posterior.bins, np.uint64(lane), level, k), c]


@helper
def exchange(group: Group, states: np.ndarray, todo: np.ndarray, saving: bool) -> None:
    """Copy between `states`, a row to a chain, and the occupancy bytes of `sites`."""
    by_chain, by_site = group.runs[0], group.runs[2]
    for lane in range(LANES):
        by_chain[lane] = todo[min(lane, len(todo) - 1)] * states.shape[1]
    for site in range(0, states.shape[1], 16):
        if saving:
            transpose(states[0, site:], by_chain, group.sites[site * SITE_BYTES :], by_site)
        else:
            transpose(group.sites[site * SITE_BYTES :], by_site, states[0, site:], by_chain)
