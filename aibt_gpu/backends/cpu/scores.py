"""Kernels that turn coefficients into scores, and sort the scores into the bins of the fit."""

import math

import numpy as np

from aibt_gpu.backends.cpu.jit import ADDITIONS, Thread, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.kernels import SortIntoBins, Standardise
from aibt_gpu.backends.layout import BIN_SCALE, BIN_SHIFT, BINS, IMPUTATION, ONE_BITS, PROFILE


@kernel(Standardise, threads=lambda call: call.scored.values.size // ADDITIONS)
def standardise(call: Standardise, thread: Thread) -> None:
    values = call.scored.values
    sizes = call.scored.sizes
    scores = call.scored.scores
    slot_starts = call.slot_starts
    by_level, floors, uneven = call.sizing.by_level, call.sizing.floors, call.sizing.uneven
    slot_variances = call.sizing.slot_variances
    width = values.shape[1]
    for model in share(len(values), thread):
        profile, imputation = uneven[model, PROFILE], uneven[model, IMPUTATION]
        for level in range(by_level.shape[1]):
            typical, floor = by_level[model, level] * by_level[model, level], floors[model, level]
            for slot in range(slot_starts[level], slot_starts[level + 1]):
                variance = typical * peek(slot_variances, profile * width + slot) if profile >= 0 else typical
                variance += peek(slot_variances, imputation * width + slot) if imputation >= 0 else 0.0
                size, at = math.sqrt(variance + floor), model * width + slot
                if len(sizes):
                    poke(sizes, at, size)
                poke(scores, at, peek(values, at) / size)


@kernel(SortIntoBins, threads=lambda call: call.scores.size // ADDITIONS)
def sort_into_bins(call: SortIntoBins, thread: Thread) -> None:
    scores, slot_starts = call.scores, call.slot_starts
    bins, members, largest = call.binning.bins, call.binning.members, call.binning.largest
    for model in share(len(scores), thread):
        for level in range(members.shape[1]):
            tally = members[model, level]
            for at in range(slot_starts[level], slot_starts[level + 1]):
                size = abs(peek(scores[model], at))
                index = int(np.float64(BIN_SCALE * size + 1.0).view(np.int64)) - ONE_BITS >> BIN_SHIFT
                if index >= BINS - 1:
                    index, largest[model, level] = BINS - 1, max(largest[model, level], size)
                poke(bins[model], at, level * BINS + index)
                poke(tally, index, peek(tally, index) + 1)
