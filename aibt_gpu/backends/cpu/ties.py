"""Deciding the updates that a uniform's leading byte leaves open.

The sweep leaves such a site empty and notes it. Sites of one colour do not affect each other, so the notes
can wait until the colour ends, and be settled together with their random words made as vectors.
"""

import numpy as np

from aibt_gpu.backends.cpu.bounds import LOWER, UPPER, add_cover
from aibt_gpu.backends.cpu.group import CHUNK, SITE_BYTES, Group, Posterior, lane_entry, site_of
from aibt_gpu.backends.cpu.jit import inline
from aibt_gpu.backends.cpu.philox import WORD, philox
from aibt_gpu.backends.cpu.scalars import lowest_bit, peek, poke
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, load, load_words, store, where, zeros
from aibt_gpu.backends.cpu.weights import level_of, threshold
from aibt_gpu.model.layout import AGAINST, DRAW, FIELDS, KEY_HIGH, KEY_LOW, TAIL, THRESHOLDS

_VISIT, _LANE, _DRAW, _KEY_LOW, _KEY_HIGH, _TAIL = range(6)
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)


@inline
def _list_open(group: Group, posterior: Posterior, first: int, tied: int) -> int:
    """Fill a column of `work.ties` for each open lane. The table is read here, long before it is needed."""
    work, total = group.work, 0
    while tied:
        step = lowest_bit(tied)
        undecided, site, tied = peek(work.undecided, step), site_of(group, first + step), tied & tied - 1
        while undecided:
            lane = lowest_bit(undecided)
            poke(work.ties[_VISIT], total, first + step)
            poke(work.ties[_LANE], total, lane)
            poke(work.ties[_DRAW], total, peek(work.chains, DRAW * LANES + lane))
            poke(work.ties[_KEY_LOW], total, peek(work.chains, KEY_LOW * LANES + lane))
            poke(work.ties[_KEY_HIGH], total, peek(work.chains, KEY_HIGH * LANES + lane))
            entry = lane_entry(group, posterior.bins, lane, level_of(site), site)
            poke(work.against, total, peek(posterior.table, entry * FIELDS + AGAINST))
            undecided, total = undecided & undecided - 1, total + 1
    return total


@inline
def settle(group: Group, posterior: Posterior, first: int, tied: int, sweep: int) -> None:
    """Decide the open lanes of a run from their whole uniforms. `tied` has a bit for each visit with any."""
    work, total = group.work, _list_open(group, posterior, first, tied)
    ties = work.ties
    for at in range(0, total, WORD_LANES):
        key_low, key_high = load_words(ties[_KEY_LOW], at), load_words(ties[_KEY_HIGH], at)
        words = philox(
            load_words(ties[_VISIT], at), sweep, load_words(ties[_DRAW], at), TAIL, key_low, key_high
        )
        store(ties[_TAIL], at, words[0] & WORD)
    for tie in range(total):
        visit, lane, against = peek(ties[_VISIT], tie), peek(ties[_LANE], tie), peek(work.against, tie)
        uniform = peek(work.leads, (visit & CHUNK - 1) * LANES + lane) << 32 | peek(ties[_TAIL], tie)
        c = peek(work.c, (visit - first) * LANES + lane)
        new = LOWER * (uniform < threshold(against, peek(work.powers, lane * THRESHOLDS + (c & 15))))
        new += UPPER * (uniform < threshold(against, peek(work.powers, lane * THRESHOLDS + (c >> 4))))
        change = new - peek(group.sites, visit * SITE_BYTES + lane)
        if change:
            poke(group.sites, visit * SITE_BYTES + lane, new)
            add_cover(
                group,
                visit,
                peek(group.order, visit),
                where(load(_LANE_NUMBERS, 0) == lane, zeros() + change, zeros()),
            )
