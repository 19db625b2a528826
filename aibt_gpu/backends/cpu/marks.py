"""This module draws the marks, or counts and coefficients, of a list of occupied sites from many chains.

Each stage runs down the whole list, as vectors where it can.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.counts import STEPS, count_in_full, fill_steps, steps_passed
from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.normal import normal_quantiles
from aibt_gpu.backends.cpu.philox import WORD, philox
from aibt_gpu.backends.cpu.scalars import never_inline, peek, poke
from aibt_gpu.backends.cpu.series import Series, series_of, shrinkage
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, like, load_words, store
from aibt_gpu.backends.cpu.tree import level_of, slot_of
from aibt_gpu.backends.layout import (
    CACHED_TERMS,
    DRAW,
    FIRST,
    KEY_HIGH,
    KEY_LOW,
    MARK,
    MODEL,
    PRECISION,
)

BATCH = 256
_ROOM = BATCH + 2 * LANES + 2 * WORD_LANES  # The list is filled a word of sites and a vector at a time.
_LAWS = 1 << 11
"""So many sites' laws are remembered. Each has the place given by the low bits of its entry."""

_GIVEN = ("site", "row", "model", "shift", "draw", "key_low", "key_high")
MARKS = np.dtype(
    [
        *((name, np.int64, _ROOM) for name in (*_GIVEN, "count_bits", "normal_bits", "count", "outliers")),
        *((name, np.float64, _ROOM) for name in ("uniform", "normal", "kept", "value", "size")),
        ("shares", np.float64, STEPS),
        ("steps", np.uint16, (_LAWS, STEPS)),
        ("entry", np.int64, _LAWS),
        ("first", np.int64, _LAWS),
    ]
)


class DrawInputs(NamedTuple):
    """This is what the draws read."""

    slots: np.ndarray
    values: np.ndarray
    sizes: np.ndarray
    table: np.ndarray
    terms: np.ndarray
    parameters: np.ndarray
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
    normal_quantiles(marks.normal, marks.uniform[:total], marks.outliers, marks.value)


@inline
def _series(inputs: DrawInputs, model: int, level: int, slot: int) -> Series:
    x = inputs.values[model, slot] / inputs.sizes[model, slot]
    return series_of(inputs.terms[model, level], inputs.parameters[model, level], x, inputs.approximate)


@helper
def _learn_law(marks: Any, place: int, inputs: DrawInputs, model: int, level: int, slot: int) -> None:
    never_inline()
    entry = inputs.table[model, slot]
    fill_steps(marks.steps[place], marks.shares, _series(inputs, model, level, slot), entry)
    marks.entry[place], marks.first[place] = model * inputs.values.shape[1] + slot, entry[FIRST]


@helper
def _count_slowly(inputs: DrawInputs, model: int, level: int, slot: int, word: int) -> tuple[int, float]:
    never_inline()
    series = _series(inputs, model, level, slot)
    count = count_in_full(series, inputs.table[model, slot], _uniform(word))
    return count, shrinkage(series, count)


@helper
def _draw_counts(marks: Any, total: int, inputs: DrawInputs) -> None:
    """Draw each listed site's count, and the law of its coefficient given that count."""
    never_inline()
    levels = inputs.slots.shape[1]
    for i in range(total):
        site, model, level = marks.site[i], marks.model[i], level_of(marks.site[i])
        if level == levels:  # This is the scaling coefficient.
            marks.kept[i], marks.value[i], marks.size[i] = 1.0, 0.0, 1.0
            continue
        slot = slot_of(inputs.slots, marks.shift[i], level, site + 1 - (1 << level))
        entry, tier = model * inputs.values.shape[1] + slot, model * levels + level
        place = entry & _LAWS - 1
        if marks.entry[place] != entry:
            _learn_law(marks, place, inputs, model, level, slot)
        passed = steps_passed(marks.steps, place * STEPS, marks.count_bits[i] >> 36)
        if passed < STEPS:
            count = marks.first[place] + passed
            kept = 1.0 - peek(inputs.terms, 3 * (tier * CACHED_TERMS + count) + PRECISION)
        else:
            count, kept = _count_slowly(inputs, model, level, slot, marks.count_bits[i])
        marks.count[i], marks.kept[i], marks.value[i] = count, kept, peek(inputs.values, entry)
        marks.size[i] = peek(inputs.sizes, entry)


@helper
def draw_marks(
    coefficients: np.ndarray, counts: np.ndarray, marks: Any, total: int, inputs: DrawInputs
) -> None:
    """Draw the first `total` marks into their rows."""
    never_inline()
    _make_random(marks, total)
    _draw_counts(marks, total, inputs)
    for i in range(total):
        kept = marks.kept[i]
        marks.value[i] = kept * marks.value[i] + marks.size[i] * math.sqrt(kept) * marks.normal[i]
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
        marks.entry[place] = -1
