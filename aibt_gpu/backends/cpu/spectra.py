"""Trying spectra against the witnesses' testimony."""

import math

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints2, Reals1, Reals2, Reals3
from aibt_gpu.backends.cpu.jit import helper, kernel
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.cpu.vectors import clip, count_below, interpolate
from aibt_gpu.model.noise_constants import VARIANCE_STEP


@helper
def _first_size(likeliest: np.ndarray, log_gains: np.ndarray, implied: np.ndarray) -> float:
    """Of the log variances that the witnesses imply, the one with a sixth of the others below it."""
    count, size = len(log_gains), -math.inf
    for witness in range(count):
        poke(implied, witness, peek(likeliest, witness) - peek(log_gains, witness))
    for witness in range(count):
        own = peek(implied, witness)
        if own > size and count_below(implied, count, own) <= count // 6:
            size = own
    return size


@helper
def _log_likelihood(
    curves: np.ndarray, lowest: np.ndarray, log_gains: np.ndarray, size: float, floor: float
) -> float:
    points, total = curves.shape[1], 0.0
    for witness in range(len(lowest)):
        place = (max(size + peek(log_gains, witness), floor) - peek(lowest, witness)) / VARIANCE_STEP
        total += interpolate(curves, witness * points, points, clip(place, 0.0, points - 2.0))
    return total


@helper
def _take_best(scores: np.ndarray, count: int) -> int:
    """The first of the highest, which is then struck out; or 0 if none is left."""
    best, top = 0, -math.inf
    for shape in range(count):
        if peek(scores, shape) > top:
            best, top = shape, peek(scores, shape)
    poke(scores, best, -math.inf)
    return best


@kernel
def try_spectra(
    part: int,
    parts: int,
    shapes: Ints2,
    sizes: Reals2,
    trials: Reals3,
    lowest: Reals2,
    curves: Reals3,
    likeliest: Reals2,
    log_gains: Reals2,
    costs: Reals1,
    nudges: Reals1,
    floors: Reals1,
    scratch: Reals2,
) -> None:
    """See `NoiseKernels.try_spectra`."""
    count = len(costs)
    scores, first_sizes, implied = scratch[part], scratch[part][count:], scratch[part][2 * count :]
    for signal in range(part, len(floors), parts):
        said, starts, floor, white = curves[signal], lowest[signal], floors[signal], -math.inf
        first_sizes[0] = _first_size(likeliest[signal], log_gains[0], implied)
        for nudge in range(len(nudges)):
            size = first_sizes[0] + nudges[nudge]
            trials[signal, nudge, 0] = _log_likelihood(said, starts, log_gains[0], size, floor)
            white = max(white, trials[signal, nudge, 0])
        shapes[signal, 0], sizes[signal, 0], scores[0], left = 0, first_sizes[0], -math.inf, 0

        for shape in range(1, count):
            scores[shape], gains = -math.inf, log_gains[shape]
            if costs[shape] < -white and shapes.shape[1] > 1:  # No log likelihood is above 0.
                first_sizes[shape], left = _first_size(likeliest[signal], gains, implied), left + 1
                scores[shape] = _log_likelihood(said, starts, gains, first_sizes[shape], floor) - costs[shape]

        for finalist in range(1, shapes.shape[1]):
            shape = _take_best(scores, count) if finalist <= left else 0
            shapes[signal, finalist], sizes[signal, finalist] = shape, first_sizes[shape]
            for nudge in range(len(nudges)):
                size = first_sizes[shape] + nudges[nudge]
                fit = _log_likelihood(said, starts, log_gains[shape], size, floor) if shape else -math.inf
                trials[signal, nudge, finalist] = fit - costs[shape]
