"""Summing the first terms of many sites' series at once, with a lane of a vector for each site.

For all but the largest coefficients these terms are the whole sum, and the caller checks that they are.
"""

import math
from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import peek
from aibt_gpu.backends.cpu.simd import (
    WORD_LANES,
    bits,
    like,
    load_words,
    multiply_add,
    power_of_two,
    store,
    where,
)
from aibt_gpu.backends.layout import CACHED_TERMS, LOG_POISSON, LOG_SCALE, NEGLIGIBLE, PRECISION

RUN = 128
SUMS = 4

_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to a whole number.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # Small multiples of it are exact.
_LOG_2_LOW = 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(14))
_ALL_LANES = (1 << WORD_LANES) - 1


@inline
def exp(x: Any) -> Any:
    """Give e^x to rounding, for a vector with -700 <= x <= 0. The library would take a call for each lane."""
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    halvings = shifted - _ROUNDER
    rest = multiply_add(halvings, -_LOG_2_LOW, multiply_add(halvings, -_LOG_2_HIGH, x))
    # Horner's rule would make each step wait for the last, so the terms go in fours (Estrin's scheme).
    square = rest * rest
    fourth, value = square * square, multiply_add(rest, _TAYLOR[13], _TAYLOR[12])
    for power in range(8, -1, -4):
        low = multiply_add(rest, _TAYLOR[power + 1], _TAYLOR[power])
        high = multiply_add(rest, _TAYLOR[power + 3], _TAYLOR[power + 2])
        value = multiply_add(value, fourth, multiply_add(high, square, low))
    return value * power_of_two(shifted)


@inline
def _log_terms(halves: Any, terms: Any, count: int) -> Any:
    base = peek(terms, 3 * count + LOG_POISSON) + peek(terms, 3 * count + LOG_SCALE)
    return like(halves, base) - halves * peek(terms, 3 * count + PRECISION)


@helper
def sum_short_series(sums: np.ndarray, squares: np.ndarray, size: int, terms: Any) -> None:
    """Fill a column of `sums` for each of `size` squared scores, as `sum_series` would, from cached terms."""
    for at in range(0, size, WORD_LANES):
        halves = load_words(squares, at) * 0.5
        top, mass = like(halves, -math.inf), like(halves, 0.0)
        nothing = lost = lost_squared = mass
        for count in range(1, CACHED_TERMS):
            value = _log_terms(halves, terms, count)
            top = where(top < value, value, top)
        for count in range(1, CACHED_TERMS):
            value, precision = _log_terms(halves, terms, count) - top, peek(terms, 3 * count + PRECISION)
            negligible = value < -NEGLIGIBLE
            if bits(negligible) != _ALL_LANES:
                # It is exactly zero, so that a site's sums do not depend on which others share its vector.
                weight = where(negligible, nothing, exp(value))
                mass, lost = mass + weight, lost + weight * precision
                lost_squared = lost_squared + weight * (precision * precision)
        store(sums, at, top)
        store(sums, RUN + at, mass)
        store(sums, 2 * RUN + at, lost)
        store(sums, 3 * RUN + at, lost_squared)
