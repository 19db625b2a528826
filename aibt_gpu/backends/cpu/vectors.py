"""Loops over runs of numbers, which several kernels share. They vectorise, and keep the order of sums."""

import numpy as np

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import peek, poke


@inline
def fill(out: np.ndarray, count: int, value: float) -> None:
    """The first `count` elements."""
    for at in range(count):
        poke(out, at, value)


@helper
def combine(
    out: np.ndarray, count: int, weights: np.ndarray, terms: int, source: np.ndarray, first: int, stride: int
) -> None:
    """out[at] = the sum over k of weights[k] source[first + k stride + at]: a filter, or a matrix product."""
    fill(out, count, 0.0)
    for k in range(0, terms - 3, 4):  # Four at a time, so that `out` is loaded and stored less often.
        a, b, c, d = peek(weights, k), peek(weights, k + 1), peek(weights, k + 2), peek(weights, k + 3)
        row = first + k * stride
        for at in range(count):
            total = peek(out, at) + a * peek(source, row + at) + b * peek(source, row + stride + at)
            total = total + c * peek(source, row + 2 * stride + at) + d * peek(source, row + 3 * stride + at)
            poke(out, at, total)
    for k in range(terms & ~3, terms):
        a, row = peek(weights, k), first + k * stride
        for at in range(count):
            poke(out, at, peek(out, at) + a * peek(source, row + at))


@inline
def clip(value: float, low: float, high: float) -> float:
    """NaN becomes `low`, as on a GPU, so that the result is safe as an index."""
    return min(value, high) if value > low else low


@inline
def interpolate(table: np.ndarray, first: int, width: int, place: float) -> float:
    """Among the `width` values from `first`. The line goes on straight beyond their ends."""
    below = int(clip(place, 0.0, width - 2.0))
    low = peek(table, first + below)
    return low + (peek(table, first + below + 1) - low) * (place - below)


@inline
def count_below(values: np.ndarray, count: int, limit: float) -> int:
    """Of the first `count` elements."""
    below = 0
    for at in range(count):
        below += peek(values, at) < limit
    return below
