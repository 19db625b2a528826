"""This module decides the updates that a uniform's leading byte leaves open.

The sweep makes a guess at such a site and notes it. Sites of one coding set do not affect each other, so the
guesses of a run can be put right together at its end, with their random words made as vectors.
"""

import numpy as np

from aibt_gpu.backends.cpu.bounds import LOWER, UPPER, add_cover
from aibt_gpu.backends.cpu.cuts import lane_entry
from aibt_gpu.backends.cpu.group import CHUNK, SITE_BYTES, Group, SweepInputs, site_of
from aibt_gpu.backends.cpu.jit import inline
from aibt_gpu.backends.cpu.philox import WORD, philox
from aibt_gpu.backends.cpu.scalars import lowest_bit, peek, poke
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, load, load_words, store, where, zeros
from aibt_gpu.backends.cpu.tree import level_of
from aibt_gpu.backends.cpu.weights import threshold
from aibt_gpu.backends.layout import DRAW, KEY_HIGH, KEY_LOW, ODDS_AGAINST, TAIL, THRESHOLDS

_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)


@inline
def _list_ties(group: Group, inputs: SweepInputs, first: int, tied: int) -> int:
    """List the ties, and count them. The table is read well before it is needed, because it is slow."""
    work, total = group.work, 0
    while tied:
        step = lowest_bit(tied)
        undecided, site, tied = peek(work.undecided, step), site_of(group, first + step), tied & tied - 1
        while undecided:
            lane = lowest_bit(undecided)
            poke(work.tie_visit, total, first + step)
            poke(work.tie_lane, total, lane)
            poke(work.tie_draw, total, peek(work.chains, DRAW * LANES + lane))
            poke(work.tie_low, total, peek(work.chains, KEY_LOW * LANES + lane))
            poke(work.tie_high, total, peek(work.chains, KEY_HIGH * LANES + lane))
            entry = lane_entry(work, inputs.bins, lane, level_of(site), site)
            poke(work.tie_against, total, peek(inputs.table, entry * inputs.table.shape[2] + ODDS_AGAINST))
            undecided, total = undecided & undecided - 1, total + 1
    return total


@inline
def settle(group: Group, inputs: SweepInputs, first: int, tied: int, sweep: int) -> None:
    """Decide the open lanes of a run from their whole uniforms. `tied` has a bit for each visit with any."""
    work, total = group.work, _list_ties(group, inputs, first, tied)
    for at in range(0, total, WORD_LANES):
        visits, draws = load_words(work.tie_visit, at), load_words(work.tie_draw, at)
        words = philox(
            visits, sweep, draws, TAIL, load_words(work.tie_low, at), load_words(work.tie_high, at)
        )
        store(work.tie_tail, at, words[0] & WORD)
    for tie in range(total):
        visit, lane, against = work.tie_visit[tie], work.tie_lane[tie], work.tie_against[tie]
        uniform = peek(work.leads, (visit & CHUNK - 1) * LANES + lane) << 32 | work.tie_tail[tie]
        c = peek(work.c, (visit - first) * LANES + lane)
        new = LOWER * (uniform < threshold(against, peek(work.powers, lane * THRESHOLDS + (c & 15))))
        new += UPPER * (uniform < threshold(against, peek(work.powers, lane * THRESHOLDS + (c >> 4))))
        guess = peek(group.sites, visit * SITE_BYTES + lane)
        if new != guess:
            poke(group.sites, visit * SITE_BYTES + lane, new)
            change = where(load(_LANE_NUMBERS, 0) == lane, zeros() + (new - guess), zeros())
            add_cover(group, peek(group.order, visit), change)
