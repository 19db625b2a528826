"""Kernels for running sums of curves. Each point takes its curves in order, so batching changes no bit."""

import math

from aibt_gpu.backends.cpu.jit import ADDITIONS, Thread, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.kernels import Accumulate, Describe

_SUMS = 4 * ADDITIONS  # Threads that share the points must each fetch the rows that the others made.
_STRIP = 1024  # The sums of so many points stay in the first-level cache while all the rows pass.


@kernel(Accumulate, threads=lambda call: call.curves.curves.size // _SUMS)
def accumulate(call: Accumulate, thread: Thread) -> None:
    curves = call.curves.curves
    sums = call.moments.sums
    squares = call.moments.squares
    origin = call.moments.origin
    points = share(sums.shape[1], thread)
    for start in range(points.start, points.stop, _STRIP):
        for row in range(len(curves)):
            group, repeats = peek(call.curves.groups, row) * sums.shape[1], peek(call.curves.repeats, row)
            for k in range(start, min(start + _STRIP, points.stop)):
                value = peek(curves, row * curves.shape[1] + k) - peek(origin, group + k)
                poke(sums, group + k, peek(sums, group + k) + repeats * value)
                poke(squares, group + k, peek(squares, group + k) + repeats * value * value)


@kernel(Describe, threads=lambda call: call.means.size // ADDITIONS)
def describe(call: Describe, thread: Thread) -> None:
    for at in share(call.means.size, thread):
        summed = peek(call.moments.sums, at)
        scatter = max(peek(call.moments.squares, at) - summed * summed / call.total, 0.0)
        poke(call.means, at, peek(call.moments.origin, at) + summed / call.total)
        poke(call.sds, at, math.sqrt(scatter / max(call.total - 1, 1)))
