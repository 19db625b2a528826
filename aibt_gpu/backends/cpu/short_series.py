"""The first terms of many sites' series at once, in loops that vectorise across the sites.

For all but the largest coefficients these terms are the whole sum, and the caller checks that they are.
"""

import math

import numpy as np

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import multiply_add, power_of_two
from aibt_gpu.backends.layout import CACHED_TERMS, LOG_POISSON, LOG_SCALE, NEGLIGIBLE, PRECISION

RUN = 128
SUMS = 4

_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to a whole number.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # Small multiples of it are exact.
_LOG_2_LOW = 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


@inline
def exp(x: float) -> float:
    """e^x to rounding for -700 <= x <= 0. The library's exp would be a scalar call."""
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    halvings = shifted - _ROUNDER
    rest, value = x - halvings * _LOG_2_HIGH - halvings * _LOG_2_LOW, 0.0
    for power in range(len(_TAYLOR)):
        value = multiply_add(value, rest, _TAYLOR[power])
    return value * power_of_two(shifted)


@helper
def sum_short_series(sums: np.ndarray, squares: np.ndarray, terms: np.ndarray) -> None:
    """For each (data / sigma)^2, a column of the four sums of `sum_series`, over the cached terms."""
    top, mass, lost, lost_squared = sums[0], sums[1], sums[2], sums[3]
    for i in range(len(squares)):
        top[i], mass[i], lost[i], lost_squared[i] = -np.inf, 0.0, 0.0, 0.0
    last = 0
    for count in range(1, CACHED_TERMS):
        base, precision, mattering = (
            terms[count, LOG_POISSON] + terms[count, LOG_SCALE],
            terms[count, PRECISION],
            0,
        )
        for i in range(len(squares)):
            value = base - 0.5 * squares[i] * precision
            mattering += value >= top[i] - NEGLIGIBLE
            top[i] = value if value > top[i] else top[i]
        last = count if mattering else last
    for count in range(1, last + 1):
        base, precision = terms[count, LOG_POISSON] + terms[count, LOG_SCALE], terms[count, PRECISION]
        for i in range(len(squares)):
            value = base - 0.5 * squares[i] * precision - top[i]
            # Exactly zero, so that a site's sums do not depend on which others share its run.
            weight = exp(value) if value >= -NEGLIGIBLE else 0.0
            mass[i] += weight
            lost[i] += weight * precision
            lost_squared[i] += weight * (precision * precision)
