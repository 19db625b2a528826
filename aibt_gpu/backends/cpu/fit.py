"""The E-step of the fit: what the chains have seen, summed by level and by c."""

import math

from aibt_gpu.backends.cpu.arrays import Bytes2, Ints2, Ints3, Reals2, Reals3, Reals4, Shorts2
from aibt_gpu.backends.cpu.jit import kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.cpu.tree import in_window
from aibt_gpu.backends.layout import (
    AGAINST,
    BASE,
    BINS,
    ENERGY,
    GAMMA,
    OCCUPIED,
    ROLL,
    SIGNAL,
    SITES,
    TALLIES,
    THRESHOLDS,
    UNCOVERED_SHIFT,
)


@kernel
def histogram(
    part: int, parts: int, counts: Ints3, states: Bytes2, slots: Ints3, tallied: Ints2, bins: Shorts2
) -> None:
    """See `Backend.histogram`."""
    chains = len(states) // len(counts)
    for model in range(part, len(counts), parts):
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


@kernel
def tally(
    part: int,
    parts: int,
    tallies: Reals4,
    counts: Ints3,
    scores: Reals2,
    table: Reals3,
    parameters: Reals3,
    repeats: int,
) -> None:
    """See `Backend.tally`."""
    levels = tallies.shape[1]
    for item in share(len(tallies) * levels, part, parts):
        model, level = divmod(item, levels)
        sums, gamma = tallies[model, level], parameters[model, level, GAMMA]
        for c in range(THRESHOLDS):
            for column in range(TALLIES):
                sums[c, column] = 0.0
        for entry in range(level * BINS, (level + 1) * BINS):
            if math.isnan(scores[model, entry]):
                continue
            row = table[model, entry]
            against = row[AGAINST]
            for c in range(THRESHOLDS):
                if counts[model, entry, c]:
                    weight, p = counts[model, entry, c] / repeats, 1.0 / (1.0 + against)
                    sums[c, SITES] += weight
                    sums[c, OCCUPIED] += weight * p
                    sums[c, SIGNAL] += weight * p * row[ENERGY]
                    counts[model, entry, c] = 0
                against *= gamma
