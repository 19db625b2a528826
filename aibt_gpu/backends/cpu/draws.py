"""From coalesced states to counts and coefficients.

Occupied sites are listed across chains, and each stage then runs down the list, as vectors where it can.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.counts import STEPS, count_in_full, fill_steps, steps_passed
from aibt_gpu.backends.cpu.jit import allocating_kernel, helper, inline, share
from aibt_gpu.backends.cpu.normal import normal_quantiles
from aibt_gpu.backends.cpu.philox import WORD, philox
from aibt_gpu.backends.cpu.scalars import lowest_bit, never_inline, peek, poke
from aibt_gpu.backends.cpu.series import Series, series_of, shrinkage
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, bits, like, load, load_words, store
from aibt_gpu.backends.cpu.weights import level_of, slot_of
from aibt_gpu.model.layout import (
    CACHED_TERMS,
    DRAW,
    FIRST,
    KEY_HIGH,
    KEY_LOW,
    LOWER_BIT,
    MARK,
    MODEL,
    PARAMETERS,
    PRECISION,
    SIGMA,
)

_BATCH = 256
_ROOM = _BATCH + 2 * LANES + 2 * WORD_LANES
_LAWS = 1 << 11
"""How many sites' laws are remembered. Each has the place given by the low bits of its entry."""

_MARKS = np.dtype(
    [
        *(
            (name, np.int64, _ROOM)
            for name in ("site", "row", "model", "shift", "draw", "key_low", "key_high")
        ),
        ("words", np.int64, (2, _ROOM)),  # The 52 bits of the count's uniform, and of the coefficient's.
        *((name, np.float64, _ROOM) for name in ("uniforms", "normals", "kept", "value", "sigma")),
        *((name, np.int64, _ROOM) for name in ("count", "outliers")),
        ("shares", np.float64, STEPS),
        ("steps", np.uint16, (_LAWS, STEPS)),
        ("entry", np.int64, _LAWS),
        ("first", np.int64, _LAWS),
    ]
)


class _Models(NamedTuple):
    slots: np.ndarray
    values: np.ndarray
    table: np.ndarray
    terms: np.ndarray
    parameters: np.ndarray
    approximate: int


@inline
def _uniform(word: int) -> float:
    """52 random bits as a number strictly between 0 and 1."""
    return (word + 0.5) * 2.0**-52


@helper
def _make_random(marks: Any, total: int) -> None:
    never_inline()
    for at in range(0, total, WORD_LANES):
        key_low, key_high = load_words(marks.key_low, at), load_words(marks.key_high, at)
        a, b, c, d = philox(
            load_words(marks.site, at), 0, load_words(marks.draw, at), MARK, key_low, key_high
        )
        store(marks.words[0], at, (a & WORD) << 20 | (b & WORD) >> 12)
        store(marks.words[1], at, (c & WORD) << 20 | (d & WORD) >> 12)
    for i in range(total):
        marks.uniforms[i] = _uniform(marks.words[1, i])
    normal_quantiles(marks.normals, marks.uniforms[:total], marks.outliers, marks.value)


@inline
def _series(models: _Models, model: int, level: int, slot: int) -> Series:
    parameters = models.parameters[model, level]
    x = models.values[model, slot] / parameters[SIGMA]
    return series_of(models.terms[model, level], parameters, x, models.approximate)


@helper
def _learn_law(marks: Any, place: int, models: _Models, model: int, level: int, slot: int) -> None:
    never_inline()
    entry = models.table[model, slot]
    fill_steps(marks.steps[place], marks.shares, _series(models, model, level, slot), entry)
    marks.entry[place], marks.first[place] = model * models.values.shape[1] + slot, entry[FIRST]


@helper
def _count_slowly(models: _Models, model: int, level: int, slot: int, word: int) -> tuple[int, float]:
    never_inline()
    series = _series(models, model, level, slot)
    count = count_in_full(series, models.table[model, slot], _uniform(word))
    return count, shrinkage(series, count)


@helper
def _draw_counts(marks: Any, total: int, models: _Models) -> None:
    """Each listed site's count, and the law of its coefficient given that count."""
    never_inline()
    levels = models.slots.shape[1]
    for i in range(total):
        site, model, level = marks.site[i], marks.model[i], level_of(marks.site[i])
        if level == levels:  # The scaling coefficient.
            marks.kept[i], marks.value[i], marks.sigma[i] = 1.0, 0.0, models.parameters[model, 0, SIGMA]
            continue
        slot = slot_of(models.slots, marks.shift[i], level, site + 1 - (1 << level))
        entry, tier = model * models.values.shape[1] + slot, model * levels + level
        place = entry & _LAWS - 1
        if marks.entry[place] != entry:
            _learn_law(marks, place, models, model, level, slot)
        passed = steps_passed(marks.steps, place * STEPS, marks.words[0, i] >> 36)
        if passed < STEPS:
            count = marks.first[place] + passed
            kept = 1.0 - peek(models.terms, 3 * (tier * CACHED_TERMS + count) + PRECISION)
        else:
            count, kept = _count_slowly(models, model, level, slot, marks.words[0, i])
        marks.count[i], marks.kept[i], marks.value[i] = count, kept, peek(models.values, entry)
        marks.sigma[i] = peek(models.parameters, tier * PARAMETERS + SIGMA)


@helper
def _draw(coefficients: np.ndarray, counts: np.ndarray, marks: Any, total: int, models: _Models) -> None:
    """Draw the listed sites."""
    never_inline()
    _make_random(marks, total)
    _draw_counts(marks, total, models)
    for i in range(total):
        marks.value[i] = (
            marks.kept[i] * marks.value[i] + marks.sigma[i] * math.sqrt(marks.kept[i]) * marks.normals[i]
        )
    for i in range(total):
        poke(coefficients, marks.row[i] * coefficients.shape[1] + marks.site[i], marks.value[i])
        if marks.site[i] < counts.shape[1]:
            poke(counts, marks.row[i] * counts.shape[1] + marks.site[i], marks.count[i])


@inline
def _label(marks: Any, start: int, stop: int, row: int, chain: np.ndarray, shifts: int) -> None:
    """Say whose some listed sites are."""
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
def _occupied(states: np.ndarray, row: int, start: int, sites: int) -> int:
    """A bit for each of the 64 sites from `start`, or as many as there are."""
    at = row * states.shape[1] + start
    occupied = bits((load(states, at) & LOWER_BIT) != 0)
    if sites - start > LANES:
        occupied |= bits((load(states, at + LANES) & LOWER_BIT) != 0) << LANES
    return occupied if sites - start >= 2 * LANES else occupied & (1 << sites - start) - 1


@helper
def _realise_rows(
    coefficients: np.ndarray,
    counts: np.ndarray,
    states: np.ndarray,
    chains: np.ndarray,
    rows: range,
    models: _Models,
    memory: np.ndarray,
) -> None:
    """Clear the rows and list their occupied sites, drawing those whenever there is a batch."""
    marks, total, sites = memory[0], 0, (1 << models.slots.shape[1]) - 1
    for place in range(_LAWS):
        marks.entry[place] = -1
    for row in rows:
        for site in range(coefficients.shape[1]):
            poke(coefficients, row * coefficients.shape[1] + site, 0.0)
        for site in range(counts.shape[1]):
            poke(counts, row * counts.shape[1] + site, 0)
        labelled = total
        for start in range(0, sites, 2 * LANES):
            occupied, last = _occupied(states, row, start, sites), start + 2 * LANES > sites
            if last and coefficients.shape[1] > sites:
                occupied |= 1 << sites - start
            while occupied:
                poke(marks.site, total, start + lowest_bit(occupied))
                occupied, total = occupied & occupied - 1, total + 1
            if last or total >= _BATCH:
                _label(marks, labelled, total, row, chains[row], len(models.slots))
            if total >= _BATCH:
                _draw(coefficients, counts, marks, total, models)
                labelled = total = 0
    _draw(coefficients, counts, marks, total, models)


@allocating_kernel
def realise(
    part: int,
    parts: int,
    coefficients: np.ndarray,
    counts: np.ndarray,
    states: np.ndarray,
    chains: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    terms: np.ndarray,
    parameters: np.ndarray,
    first: int,
    approximate: int,
) -> None:
    """Fill the rows of `coefficients` and `counts` with the draws of chains `first` onward.

    `counts` may be empty. A column after the last site takes the scaling coefficient's N(0, sigma^2).
    """
    models, rows = (
        _Models(slots, values, table, terms, parameters, approximate),
        share(len(coefficients), part, parts),
    )
    _realise_rows(coefficients, counts, states[first:], chains[first:], rows, models, np.empty(1, _MARKS))
