"""Robust measures of the noise in short frames of a signal."""

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints1, Reals1, Reals2
from aibt_gpu.backends.cpu.jit import inline, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.model.noise_constants import (
    FRAME_BINS,
    FRAME_DETAILS,
    FRAME_WIDTH,
    HIGH_BINS,
    LOW_BINS,
    MIDDLE_BINS_FIRST,
    MIDDLE_BINS_STOP,
    MIDDLE_DETAILS_FIRST,
    MIDDLE_DETAILS_STOP,
)

_POWERS = FRAME_DETAILS  # Where the bins start in a thread's scratch, after the sorted values.


@inline
def _insert(ordered: np.ndarray, count: int, value: float) -> None:
    """Among `count` sorted values. It has no branches, which would be mispredicted."""
    for at in range(count):
        held = peek(ordered, at)
        poke(ordered, at, min(held, value))
        value = max(held, value)
    poke(ordered, count, value)


@inline
def _mean(values: np.ndarray, first: int, stop: int) -> float:
    total = 0.0
    for at in range(first, stop):
        total += peek(values, at)
    return total / (stop - first)


@kernel
def measure_frames(
    part: int,
    parts: int,
    middle_detail: Reals2,
    middle_power: Reals2,
    low_power: Reals2,
    high_power: Reals2,
    values: Reals2,
    taps: Reals1,
    basis: Reals2,
    detail_starts: Ints1,
    sample_starts: Ints1,
    scratch: Reals2,
) -> None:
    """See `NoiseKernels.measure_frames`."""
    ordered, bins = scratch[part], scratch[part][_POWERS:]
    for item in share(low_power.size, part, parts):
        signal, frame = divmod(item, len(detail_starts))
        samples = values[signal]
        for at in range(FRAME_DETAILS):
            detail = 0.0
            for tap in range(len(taps)):
                detail += peek(taps, tap) * peek(samples, peek(detail_starts, frame) + at + tap)
            _insert(ordered, at, abs(detail))
        poke(middle_detail, item, _mean(ordered, MIDDLE_DETAILS_FIRST, MIDDLE_DETAILS_STOP))

        for column in range(2 * FRAME_BINS):
            poke(bins, column, 0.0)
        for at in range(FRAME_WIDTH):
            sample = peek(samples, peek(sample_starts, frame) + at)
            for column in range(2 * FRAME_BINS):
                poke(bins, column, peek(bins, column) + peek(basis, 2 * FRAME_BINS * at + column) * sample)
        for index in range(FRAME_BINS):
            real, imaginary = peek(bins, 2 * index), peek(bins, 2 * index + 1)
            poke(bins, index, real * real + imaginary * imaginary)
        for index in range(1, FRAME_BINS):
            _insert(ordered, index - 1, peek(bins, index))
        poke(middle_power, item, _mean(ordered, MIDDLE_BINS_FIRST, MIDDLE_BINS_STOP))
        poke(low_power, item, _mean(bins, 0, LOW_BINS))
        poke(high_power, item, _mean(bins, FRAME_BINS - HIGH_BINS, FRAME_BINS))
