"""Robust measures of the noise in short frames of a signal."""

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints1, Reals1, Reals2
from aibt_gpu.backends.cpu.jit import inline, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.cpu.vectors import combine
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
    ordered, outputs = scratch[part], scratch[part][FRAME_DETAILS:]
    for item in share(low_power.size, part, parts):
        signal, frame = divmod(item, len(detail_starts))
        samples = values[signal]
        combine(outputs, FRAME_DETAILS, taps, len(taps), samples, peek(detail_starts, frame), 1)
        for at in range(FRAME_DETAILS):
            _insert(ordered, at, abs(peek(outputs, at)))
        poke(middle_detail, item, _mean(ordered, MIDDLE_DETAILS_FIRST, MIDDLE_DETAILS_STOP))

        combine(
            outputs, 2 * FRAME_BINS, samples[sample_starts[frame] :], FRAME_WIDTH, basis, 0, 2 * FRAME_BINS
        )
        for index in range(FRAME_BINS):
            real, imaginary = peek(outputs, 2 * index), peek(outputs, 2 * index + 1)
            poke(outputs, index, real * real + imaginary * imaginary)
        for index in range(1, FRAME_BINS):
            _insert(ordered, index - 1, peek(outputs, index))
        poke(middle_power, item, _mean(ordered, MIDDLE_BINS_FIRST, MIDDLE_BINS_STOP))
        poke(low_power, item, _mean(outputs, 0, LOW_BINS))
        poke(high_power, item, _mean(outputs, FRAME_BINS - HIGH_BINS, FRAME_BINS))
