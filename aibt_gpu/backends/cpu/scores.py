"""From coefficients to scores, and from scores to the bins of the fit."""

import math

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints1, Ints2, Ints3, Reals1, Reals2, Shorts2
from aibt_gpu.backends.cpu.jit import kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.layout import BIN_SCALE, BIN_SHIFT, BINS, ONE_BITS, PATCHES, PROFILE


@kernel
def standardise(
    part: int,
    parts: int,
    scores: Reals2,
    sizes: Reals2,
    values: Reals2,
    slot_starts: Ints1,
    by_level: Reals2,
    floors: Reals2,
    uneven: Ints2,
    slot_variances: Reals2,
) -> None:
    """See `Backend.standardise`."""
    width = values.shape[1]
    for model in range(part, len(values), parts):
        profile, patches = uneven[model, PROFILE], uneven[model, PATCHES]
        for level in range(by_level.shape[1]):
            typical, floor = by_level[model, level] * by_level[model, level], floors[model, level]
            for slot in range(slot_starts[level], slot_starts[level + 1]):
                variance = typical * peek(slot_variances, profile * width + slot) if profile >= 0 else typical
                variance += peek(slot_variances, patches * width + slot) if patches >= 0 else 0.0
                size, at = math.sqrt(variance + floor), model * width + slot
                poke(sizes, at, size)
                poke(scores, at, peek(values, at) / size)


@kernel
def sort_into_bins(
    part: int, parts: int, bins: Shorts2, members: Ints3, largest: Reals2, scores: Reals2, slot_starts: Ints1
) -> None:
    """See `Backend.sort_into_bins`."""
    for model in range(part, len(scores), parts):
        for level in range(members.shape[1]):
            tally = members[model, level]
            for at in range(slot_starts[level], slot_starts[level + 1]):
                size = abs(peek(scores[model], at))
                index = int(np.float64(BIN_SCALE * size + 1.0).view(np.int64)) - ONE_BITS >> BIN_SHIFT
                if index >= BINS - 1:
                    index, largest[model, level] = BINS - 1, max(largest[model, level], size)
                poke(bins[model], at, level * BINS + index)
                poke(tally, index, peek(tally, index) + 1)


@kernel
def score_bins(
    part: int, parts: int, scores: Reals2, members: Ints3, largest: Reals2, magnitudes: Reals1
) -> None:
    """See `Backend.score_bins`."""
    for model in share(len(scores), part, parts):
        for entry in range(scores.shape[1]):
            level, index = divmod(entry, BINS)
            size = largest[model, level] if index == BINS - 1 else magnitudes[index]
            scores[model, entry] = size if members[model, level, index] else math.nan
