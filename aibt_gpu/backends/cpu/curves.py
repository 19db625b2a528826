"""These kernels find the means and the medians of the coefficients, given the chains' states."""

import math

import numpy as np

from aibt_gpu.backends.arrays import Reals1
from aibt_gpu.backends.cpu.jit import ELEMENTS, Thread, helper, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.cpu.series import Series, following, log_term, series_of, shrinkage
from aibt_gpu.backends.cpu.tree import entry_of, in_window, slot_of
from aibt_gpu.backends.cpu.weights import fill_powers
from aibt_gpu.backends.kernels import Expect, Median
from aibt_gpu.backends.layout import (
    BASE,
    DRAW,
    FIRST,
    GAMMA,
    LOG_MASS,
    MODEL,
    NEAREST,
    NEGLIGIBLE,
    ODDS_AGAINST,
    ROLL,
    SHRINKAGE,
    THRESHOLDS,
    UNCOVERED_SHIFT,
    VARIANCE,
)


@helper
def _clear(rows: np.ndarray, row: int) -> None:
    """An absent array has no columns."""
    for k in range(rows.shape[1]):
        poke(rows, row * rows.shape[1] + k, 0.0)


@kernel(Expect, threads=lambda call: call.means.size // ELEMENTS, scratch=lambda call: THRESHOLDS)
def expect(call: Expect, thread: Thread, scratch: Reals1) -> None:
    means, inclusion, variances = call.means, call.inclusion, call.variances
    chains, states, given = call.chains.chains, call.chains.states, call.posteriors.sites
    slots = given.places.slots
    window = given.places.window
    bins = given.bins
    values = given.values
    sizes = given.sizes
    table, parameters = call.posteriors.weights.table, call.posteriors.weights.parameters
    powers, sites, fields = scratch, means.shape[1] - 1, table.shape[2]
    for row in share(len(means), thread):
        model, shift = np.int64(chains[row, MODEL]), chains[row, DRAW] % len(slots)
        state, entries, coefficients = states[row], table[model], values[model]
        fill_powers(powers, parameters[model, 0, GAMMA])
        _clear(means, row)
        _clear(inclusion, row)
        _clear(variances, row)
        for level in range(slots.shape[1]):
            (first, stop), mask = in_window(window, level), (1 << level) - 1
            base = slots[shift, level, BASE]
            roll = slots[shift, level, ROLL]
            nearest = slots[shift, level, NEAREST]
            for k in range(first, stop):
                slot, unshifted = base + (k + roll & mask), row * sites + mask + (k + nearest & mask)
                at, c = entry_of(bins, model, slot) * fields, peek(state, mask + k) >> UNCOVERED_SHIFT
                p = 1.0 / (1.0 + peek(entries, at + ODDS_AGAINST) * peek(powers, c))
                mean = peek(entries, at + SHRINKAGE) * peek(coefficients, slot)
                poke(means, row * (sites + 1) + mask + k, p * mean)
                if len(inclusion):
                    poke(inclusion, unshifted, p)
                if len(variances):
                    size = peek(sizes[model], slot)
                    within = peek(entries, at + VARIANCE) * (size * size)
                    poke(variances, unshifted, p * (within + (1.0 - p) * mean * mean))


@helper
def _median(series: Series, first: int, log_mass: float, p: float, guess: float) -> float:
    """Find the t > 0 with P(|d| > t, on the data's side) = 1/2, or 0, by Newton's method in a bracket."""
    x = math.sqrt(series.square)
    low, high, t = 0.0, x, 0.0
    for step in range(100):
        beyond = density = 0.0
        count, value = first, log_term(series, first)
        while count > 0:
            kept, weight = shrinkage(series, count), p * math.exp(value - log_mass)
            score = (t - kept * x) / math.sqrt(2.0 * kept)
            beyond += 0.5 * weight * math.erfc(score)
            density += weight * math.exp(-score * score) / math.sqrt(2.0 * math.pi * kept)
            count, value = (0, 0.0) if series.enormous else following(series, count, log_mass - NEGLIGIBLE)
        if step == 0 and beyond <= 0.5:
            return 0.0
        low, high = (t, high) if beyond > 0.5 else (low, t)
        proposal = guess if step == 0 else t + (beyond - 0.5) / density
        if abs(proposal - t) <= 1e-12 * t:
            return proposal
        t = proposal if low <= proposal <= high else 0.5 * (low + high)
    return t


@kernel(Median, threads=lambda call: call.medians.size // ELEMENTS)
def median(call: Median, thread: Thread) -> None:
    chains, inclusion, medians = call.chains, call.inclusion, call.medians
    sites, weights = call.posteriors.sites, call.posteriors.weights
    slots, window, values, sizes = sites.places.slots, sites.places.window, sites.values, sites.sizes
    table = weights.table
    terms = weights.terms
    parameters = weights.parameters
    approximate = weights.approximate
    for row in share(len(medians), thread):
        model, shift = chains[row, MODEL], chains[row, DRAW] % len(slots)
        for level in range(slots.shape[1]):
            (first, stop), mask = in_window(window, level), (1 << level) - 1
            for k in range(first, stop):
                p = inclusion[row, mask + (k + slots[shift, level, NEAREST] & mask)]
                if p > 0.5:
                    slot = slot_of(slots, shift, level, k)
                    x, entry = values[model, slot] / sizes[model, slot], table[model, slot]
                    series = series_of(terms[model, level], parameters[model, level], x, approximate)
                    t = _median(series, int(entry[FIRST]), entry[LOG_MASS], p, entry[SHRINKAGE] * abs(x))
                    medians[row, mask + k] = math.copysign(sizes[model, slot] * t, x)
