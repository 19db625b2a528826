"""The E-step of the fit: what the chains have seen, summed by level and by c."""

import math

import numpy as np

from aibt_gpu.backends.cpu.arrays import Bytes2, Ints3, Reals2, Reals3, Reals4, Shorts2
from aibt_gpu.backends.cpu.jit import kernel, share
from aibt_gpu.backends.layout import (
    AGAINST,
    BASE,
    BINS,
    ENERGY,
    GAMMA,
    NOISE,
    OCCUPIED,
    ROLL,
    SHRINK,
    SIGNAL,
    SITES,
    TALLIES,
    THRESHOLDS,
    UNCOVERED_SHIFT,
    VARIANCE,
)


@kernel
def histogram(part: int, parts: int, counts: Ints3, states: Bytes2, slots: Ints3, bins: Shorts2) -> None:
    """See `Backend.histogram`."""
    chains, levels = len(states) // len(counts), slots.shape[1]
    for item in range(part, len(counts) * levels, parts):
        model, level = divmod(item, levels)
        sites, tally = 1 << level, counts[model]
        for chain in range(chains):
            state, shift = states[model * chains + chain, sites - 1 :], chain % len(slots)
            level_bins, roll = bins[model, slots[shift, level, BASE] :], slots[shift, level, ROLL]
            for k in range(sites):
                tally[
                    level_bins[np.uint64((k + roll) & (sites - 1))], state[k] >> np.uint8(UNCOVERED_SHIFT)
                ] += 1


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
            square, row = scores[model, entry] ** 2, table[model, entry]
            if math.isnan(square):
                continue
            against, leftover = row[AGAINST], square * (1.0 - row[SHRINK]) ** 2 + row[VARIANCE]
            for c in range(THRESHOLDS):
                weight, p = counts[model, entry, c] / repeats, 1.0 / (1.0 + against)
                sums[c, SITES] += weight
                sums[c, OCCUPIED] += weight * p
                sums[c, SIGNAL] += weight * p * row[ENERGY]
                sums[c, NOISE] += weight * (p * leftover + (1.0 - p) * square)
                against *= gamma
