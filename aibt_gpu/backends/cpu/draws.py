"""From a coalesced state to counts and coefficients."""

import math
from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from aibt_gpu.backends.cpu.jit import allocating_kernel, helper, inline, share
from aibt_gpu.backends.cpu.philox import philox
from aibt_gpu.backends.cpu.series import Series, following, series_of, shrinkage
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, bits, like, load, load_words, lowest_bit, store
from aibt_gpu.backends.cpu.weights import slot_of
from aibt_gpu.model.layout import (
    DRAW,
    FIRST,
    FIRST_SHARE,
    KEY_HIGH,
    KEY_LOW,
    LOG_MASS,
    LOWER_BIT,
    MARK,
    MODEL,
    NEGLIGIBLE,
    SIGMA,
)

# Linking by name, unlike a ctypes pointer, lets the kernel be cached.
llvmlite.binding.add_symbol(
    "aibt_ndtri", get_cython_function_address("scipy.special.cython_special", "ndtri")
)
_normal_quantile: Any = types.ExternalFunction("aibt_ndtri", types.float64(types.float64, types.intc))


@inline
def _uniform(high: int, low: int) -> float:
    """52 random bits as a number strictly between 0 and 1."""
    return ((np.int64(high) << 20 | np.int64(low) >> 12) + 0.5) * 2.0**-52


@helper
def _later_count(series: Series, count: int, left: float, log_mass: float) -> int:
    """Invert the law of the count, when `left` of the uniform remains after `count`."""
    while left >= 0.0:
        later, value = following(series, count, log_mass - NEGLIGIBLE)
        if later <= 0:
            break
        count, left = later, left - math.exp(value - log_mass)
    return count


@helper
def _mark_sites(
    found: np.ndarray, words: np.ndarray, state: np.ndarray, chain: np.ndarray, sites: int
) -> int:
    """List the occupied sites, then `sites` itself for the scaling coefficient, with their random words."""
    total = 0
    for start in range(0, sites, LANES):
        occupied = bits((load(state, start) & LOWER_BIT) != 0) & ((1 << min(sites - start, LANES)) - 1)
        while occupied:
            found[total] = start + lowest_bit(occupied)
            occupied &= occupied - 1
            total += 1
    found[total] = sites
    for start in range(0, total + 1, WORD_LANES):
        site = load_words(found, start)
        key_low, key_high = like(site, chain[KEY_LOW]), like(site, chain[KEY_HIGH])
        a, b, c, d = philox(site, like(site, 0), like(site, chain[DRAW]), like(site, MARK), key_low, key_high)
        store(words[0], start, a)
        store(words[1], start, b)
        store(words[2], start, c)
        store(words[3], start, d)
    return total


@inline
def _draw_site(
    terms: np.ndarray,
    parameters: np.ndarray,
    entry: np.ndarray,
    value: float,
    words: np.ndarray,
    approximate: int,
) -> tuple[int, float]:
    """An occupied site's count, and its coefficient given the count."""
    sigma = parameters[SIGMA]
    series = series_of(terms, parameters, value / sigma, approximate)
    count, left = int(entry[FIRST]), _uniform(words[0], words[1]) - entry[FIRST_SHARE]
    if left >= 0.0:
        count = _later_count(series, count, left, entry[LOG_MASS])
    kept = shrinkage(series, count)
    return count, kept * value + sigma * math.sqrt(kept) * _normal_quantile(_uniform(words[2], words[3]), 0)


@helper
def _draw_sites(
    coefficients: np.ndarray,
    counts: np.ndarray,
    found: np.ndarray,
    words: np.ndarray,
    model: tuple,
    approximate: int,
) -> None:
    slots, shift, values, table, terms, parameters = model
    for site in range(len(coefficients)):
        coefficients[site] = 0.0
    for site in range(len(counts)):
        counts[site] = 0
    level = 0
    for i in range(len(found)):
        site = found[i]
        while site >= (2 << level) - 1:
            level += 1
        slot = slot_of(slots, shift, level, site + 1 - (1 << level))
        count, coefficients[site] = _draw_site(
            terms[level], parameters[level], table[slot], values[slot], words[:, i], approximate
        )
        if len(counts):
            counts[site] = count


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
    sites = (1 << slots.shape[1]) - 1
    found = np.zeros(sites + 1 + WORD_LANES, np.int64)
    words = np.empty((4, len(found)), np.uint32)
    no_counts = np.empty(0, np.int32)
    for row in share(len(coefficients), part, parts):
        chain = chains[first + row]
        model, shift = chain[MODEL], chain[DRAW] % len(slots)
        total = _mark_sites(found, words, states[first + row], chain, sites)
        reads = slots, shift, values[model], table[model], terms[model], parameters[model]
        _draw_sites(
            coefficients[row],
            counts[row] if len(counts) else no_counts,
            found[:total],
            words,
            reads,
            approximate,
        )
        if coefficients.shape[1] > sites:
            normal = _normal_quantile(_uniform(words[2, total], words[3, total]), 0)
            coefficients[row, sites] = parameters[model, 0, SIGMA] * normal
