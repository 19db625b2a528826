"""The E-step of the fit sums what the chains have seen, by level and by c."""

import math

from aibt_gpu.backends.cpu.jit import ADDITIONS, ELEMENTS, Thread, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.cpu.tree import in_window
from aibt_gpu.backends.kernels import Histogram, Tally
from aibt_gpu.backends.layout import (
    BASE,
    BINS,
    ENERGY,
    GAMMA,
    OCCUPIED,
    ODDS_AGAINST,
    ROLL,
    SIGNAL,
    SITES,
    TALLIES,
    THRESHOLDS,
    UNCOVERED_SHIFT,
)


@kernel(Histogram, threads=lambda call: call.states.size // ADDITIONS)
def histogram(call: Histogram, thread: Thread) -> None:
    counts, states, bins = call.counts, call.states, call.sites.bins
    slots, tallied = call.sites.places.slots, call.sites.places.tallied
    chains = len(states) // len(counts)
    for model in range(thread.number, len(counts), thread.total):
        tally, model_bins = counts[model], bins[model]
        for chain in range(chains):
            state, shift = states[model * chains + chain], chain % len(slots)
            for level in range(slots.shape[1]):
                (first, stop), mask = in_window(tallied, level), (1 << level) - 1
                base, roll = slots[shift, level, BASE], slots[shift, level, ROLL]
                for k in range(first, stop):
                    c = peek(state, mask + k) >> UNCOVERED_SHIFT
                    at = peek(model_bins, base + (k + roll & mask)) * THRESHOLDS + c
                    poke(tally, at, peek(tally, at) + 1)


@kernel(Tally, threads=lambda call: call.tallies.size // ELEMENTS)
def tally(call: Tally, thread: Thread) -> None:
    tallies, counts, weights = call.tallies, call.counts, call.weights
    levels = tallies.shape[1]
    for item in share(len(tallies) * levels, thread):
        model, level = divmod(item, levels)
        sums, gamma = tallies[model, level], weights.parameters[model, level, GAMMA]
        for c in range(THRESHOLDS):
            for column in range(TALLIES):
                sums[c, column] = 0.0
        for entry in range(level * BINS, (level + 1) * BINS):
            if math.isnan(weights.scores[model, entry]):
                continue
            row = weights.table[model, entry]
            against = row[ODDS_AGAINST]
            for c in range(THRESHOLDS):
                if counts[model, entry, c]:
                    weight, p = counts[model, entry, c] / call.repeats, 1.0 / (1.0 + against)
                    sums[c, SITES] += weight
                    sums[c, OCCUPIED] += weight * p
                    sums[c, SIGNAL] += weight * p * row[ENERGY]
                    counts[model, entry, c] = 0
                against *= gamma
