"""Drawing the marks of occupied sites, which are their counts and coefficients, for many chains at once.

Each stage runs down the whole list, as vectors where it can.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.counts import STEPS, count_in_full, fill_steps, steps_passed
from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.normal import normal_quantiles
from aibt_gpu.backends.cpu.philox import WORD, philox
from aibt_gpu.backends.cpu.scalars import never_inline, peek, place_of, poke
from aibt_gpu.backends.cpu.series import SiteSeries, series_of, shrinkage
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, like, load_words, store
from aibt_gpu.backends.cpu.tree import level_of, slot_of
from aibt_gpu.backends.layout import (
    CACHED_TERMS,
    DRAW,
    FIELDS,
    FIRST,
    KEY_HIGH,
    KEY_LOW,
    LOG_MASS,
    MARK,
    MODEL,
    PARAMETERS,
    PRECISION,
)

BATCH = 256
_ROOM = BATCH + 2 * LANES + 2 * WORD_LANES  # The list is filled a word of sites and a vector at a time.
_LAWS = 1 << 11
"""So many sites' laws are remembered. Each has the place given by the low bits of its entry."""

_GIVEN = ("site", "row", "model", "shift", "draw", "key_low", "key_high")
MARKS = np.dtype(
    [
        *(
            (name, np.int64, _ROOM)
            for name in (*_GIVEN, "count_bits", "normal_bits", "entry", "tier", "count", "chosen")
        ),
        *((name, np.float64, _ROOM) for name in ("uniform", "normal", "value")),
        ("shares", np.float64, STEPS),
        ("steps", np.uint16, (_LAWS, STEPS)),
        ("known", np.int64, _LAWS),
        ("first", np.int64, _LAWS),
    ]
)


class DrawInputs(NamedTuple):
    """All that drawing the marks reads, with the arrays as bare pointers."""

    levels: int
    entries: int
    """Each model has so many."""
    slots: Any
    values: Any
    sizes: Any
    table: Any
    terms: Any
    parameters: Any
    approximate: bool


@inline
def _uniform(word: int) -> float:
    """Turn 52 random bits into a number strictly between 0 and 1."""
    return (word + 0.5) * 2.0**-52


@helper
def _make_random(marks: Any, total: int) -> None:
    never_inline()
    for at in range(0, total, WORD_LANES):
        sites, draws = load_words(marks.site, at), load_words(marks.draw, at)
        a, b, c, d = philox(
            sites, 0, draws, MARK, load_words(marks.key_low, at), load_words(marks.key_high, at)
        )
        store(marks.count_bits, at, (a & WORD) << 20 | (b & WORD) >> 12)
        store(marks.normal_bits, at, (c & WORD) << 20 | (d & WORD) >> 12)
    for i in range(total):
        marks.uniform[i] = _uniform(marks.normal_bits[i])
    normal_quantiles(marks.normal, marks.uniform[:total], marks.chosen, marks.value)


@inline
def _law(inputs: DrawInputs, tier: int, entry: int) -> tuple[SiteSeries, int, float]:
    """Give a site's series, its first count and its log mass. `tier` counts the levels of all models."""
    terms = place_of(inputs.terms, 3 * CACHED_TERMS * tier)
    parameters = place_of(inputs.parameters, PARAMETERS * tier)
    series = series_of(
        terms, parameters, peek(inputs.values, entry) / peek(inputs.sizes, entry), inputs.approximate
    )
    return (
        series,
        int(peek(inputs.table, FIELDS * entry + FIRST)),
        peek(inputs.table, FIELDS * entry + LOG_MASS),
    )


@helper
def _learn_laws(marks: Any, total: int, inputs: DrawInputs) -> None:
    """Find each listed site's entry, which is -1 for the scaling coefficient, and learn any new laws."""
    never_inline()
    new = 0
    for i in range(total):
        site, model, level = peek(marks.site, i), peek(marks.model, i), level_of(peek(marks.site, i))
        if level == inputs.levels:
            poke(marks.entry, i, -1)
            continue
        slot = slot_of(inputs.slots, inputs.levels, peek(marks.shift, i), level, site + 1 - (1 << level))
        entry = model * inputs.entries + slot
        poke(marks.entry, i, entry)
        poke(marks.tier, i, model * inputs.levels + level)
        poke(marks.chosen, new, i)
        new += peek(marks.known, entry & _LAWS - 1) != entry
        poke(marks.known, entry & _LAWS - 1, entry)
    for at in range(new):
        i = peek(marks.chosen, at)
        series, first, log_mass = _law(inputs, peek(marks.tier, i), peek(marks.entry, i))
        place = peek(marks.entry, i) & _LAWS - 1
        fill_steps(marks.steps, place * STEPS, marks.shares, series, first, log_mass)
        poke(marks.first, place, first)


@helper
def _count_slowly(inputs: DrawInputs, tier: int, entry: int, word: int) -> tuple[int, float]:
    never_inline()
    series, first, log_mass = _law(inputs, tier, entry)
    count = count_in_full(series, first, log_mass, _uniform(word))
    return count, shrinkage(series, count)


@helper
def _draw_counts(marks: Any, total: int, inputs: DrawInputs) -> None:
    """Draw each listed site's count, and its coefficient given that count."""
    never_inline()
    for i in range(total):
        entry, tier, word = peek(marks.entry, i), peek(marks.tier, i), peek(marks.count_bits, i)
        count, kept, value, size = 0, 1.0, 0.0, 1.0
        if entry >= 0:
            place = entry & _LAWS - 1
            passed = steps_passed(marks.steps, place * STEPS, word >> 36)
            if passed < STEPS and peek(marks.known, place) == entry:  # A later site may have taken its place.
                count = peek(marks.first, place) + passed
                kept = 1.0 - peek(inputs.terms, 3 * (tier * CACHED_TERMS + count) + PRECISION)
            else:
                count, kept = _count_slowly(inputs, tier, entry, word)
            value, size = peek(inputs.values, entry), peek(inputs.sizes, entry)
        poke(marks.count, i, count)
        poke(marks.value, i, kept * value + size * math.sqrt(kept) * peek(marks.normal, i))


@helper
def draw_marks(
    coefficients: np.ndarray, counts: np.ndarray, marks: Any, total: int, inputs: DrawInputs
) -> None:
    """Draw the first `total` marks into their rows."""
    never_inline()
    _make_random(marks, total)
    _learn_laws(marks, total, inputs)
    _draw_counts(marks, total, inputs)
    for i in range(total):
        poke(coefficients, marks.row[i] * coefficients.shape[1] + marks.site[i], marks.value[i])
        if marks.site[i] < counts.shape[1]:
            poke(counts, marks.row[i] * counts.shape[1] + marks.site[i], marks.count[i])


@inline
def label(marks: Any, start: int, stop: int, row: int, chain: np.ndarray, shifts: int) -> None:
    """Say which row and chain some listed sites belong to."""
    shift = chain[DRAW] % np.uint32(shifts)
    for at in range(start, stop, WORD_LANES):
        words = load_words(marks.site, at)
        store(marks.row, at, like(words, row))
        store(marks.model, at, like(words, chain[MODEL]))
        store(marks.shift, at, like(words, shift))
        store(marks.draw, at, like(words, chain[DRAW]))
        store(marks.key_low, at, like(words, chain[KEY_LOW]))
        store(marks.key_high, at, like(words, chain[KEY_HIGH]))


@inline
def forget_laws(marks: Any) -> None:
    """Make a new MARKS record ready for use."""
    for place in range(_LAWS):
        marks.known[place] = -1
