"""Deciding the updates that a uniform's leading byte leaves open.

The sweep makes a guess at such a site and notes it. Sites of one coding set do not affect each other, so the
guesses of a run can be put right together at its end, with their random words made as vectors.
"""

from aibt_gpu.backends.cpu.bounds import LOWER, UPPER, occupy
from aibt_gpu.backends.cpu.cuts import lane_entry
from aibt_gpu.backends.cpu.group import RUN, Group, site_of
from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.philox import WORD, philox
from aibt_gpu.backends.cpu.scalars import first_bits, lowest_bit, never_inline, peek, poke
from aibt_gpu.backends.cpu.simd import (
    LANE_NUMBERS,
    LANES,
    WORD_LANES,
    bits,
    load,
    load_words,
    store,
    where,
    zeros,
)
from aibt_gpu.backends.cpu.tree import level_of
from aibt_gpu.backends.cpu.weights import threshold
from aibt_gpu.backends.layout import DRAW, KEY_HIGH, KEY_LOW, ODDS_AGAINST, TAIL, THRESHOLDS


@inline
def _list_ties(group: Group, first: int, last: int) -> int:
    """List the ties, and count them. The table is read in a loop of its own, so that its misses overlap."""
    work, total = group.work, 0
    for start in range(first, last, LANES):
        tied = bits(load(work.tied, start & RUN - 1) != 0) & first_bits(min(LANES, last - start))
        while tied:
            visit, tied = start + lowest_bit(tied), tied & tied - 1
            lanes = peek(work.tied, visit & RUN - 1)
            while lanes:
                poke(work.tie_visit, total, visit)
                poke(work.tie_lane, total, lowest_bit(lanes))
                lanes, total = lanes & lanes - 1, total + 1
    for tie in range(total):
        site, lane = site_of(group, peek(work.tie_visit, tie)), peek(work.tie_lane, tie)
        poke(work.tie_draw, tie, peek(work.chains, DRAW * LANES + lane))
        poke(work.tie_low, tie, peek(work.chains, KEY_LOW * LANES + lane))
        poke(work.tie_high, tie, peek(work.chains, KEY_HIGH * LANES + lane))
        poke(work.tie_entry, tie, lane_entry(group, lane, level_of(site), site) * group.tables.fields)
    for tie in range(total):
        poke(work.tie_against, tie, peek(group.tables.table, peek(work.tie_entry, tie) + ODDS_AGAINST))
    return total


@helper
def settle(group: Group, first: int, last: int, sweep: int) -> None:
    """Decide the open lanes of a run's visits, from their whole uniforms."""
    never_inline()
    work, total = group.work, _list_ties(group, first, last)
    for at in range(0, total, WORD_LANES):
        visits, draws = load_words(work.tie_visit, at), load_words(work.tie_draw, at)
        words = philox(
            visits, sweep, draws, TAIL, load_words(work.tie_low, at), load_words(work.tie_high, at)
        )
        store(work.tie_tail, at, words[0] & WORD)
    for tie in range(total):
        visit = peek(work.tie_visit, tie)
        lane = peek(work.tie_lane, tie)
        against = peek(work.tie_against, tie)
        uniform = peek(work.leads, (visit & RUN - 1) * LANES + lane) << 32 | peek(work.tie_tail, tie)
        c = peek(work.c, (visit & RUN - 1) * LANES + lane)
        new = LOWER * (uniform < threshold(against, peek(work.powers, lane * THRESHOLDS + (c & 15))))
        new += UPPER * (uniform < threshold(against, peek(work.powers, lane * THRESHOLDS + (c >> 4))))
        guess = peek(group.sites, visit * LANES + lane)
        if new != guess:
            own = load(group.sites, visit * LANES)
            occupy(group, visit, own, where(load(LANE_NUMBERS, 0) == lane, zeros() + new, own))
