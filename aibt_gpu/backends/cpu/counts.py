"""An occupied site's count is drawn by inverting its law.

As in the sweep, the leading bits of a uniform nearly always decide. They are compared at once with the
leading bits of the law's first 16 cumulative probabilities, which all the draws of a site share.
"""

import math
from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import count_bits, poke
from aibt_gpu.backends.cpu.series import Series, following, log_term
from aibt_gpu.backends.cpu.short_series import exp
from aibt_gpu.backends.cpu.simd import WORD_LANES, bits, load_16, load_words, store
from aibt_gpu.backends.layout import CACHED_TERMS, FIRST, LOG_MASS, NEGLIGIBLE

STEPS = 16
_SCALE = 1 << 16


@helper
def fill_steps(steps: np.ndarray, shares: np.ndarray, series: Series, entry: np.ndarray) -> None:
    """Fill in the leading 16 bits of the cumulative probabilities from the FIRST count on.

    Where the terms are not cached they are zeros, which never decide. `shares` is scratch.
    """
    first, total = int(entry[FIRST]), 0.0
    if series.pinned or first + STEPS > CACHED_TERMS:
        for step in range(STEPS):
            poke(steps, step, 0)
        return
    for step in range(STEPS):
        shares[step] = max(log_term(series, first + step) - entry[LOG_MASS], -NEGLIGIBLE)
    for step in range(0, STEPS, WORD_LANES):
        store(shares, step, exp(load_words(shares, step)))
    for step in range(STEPS):
        total += shares[step]
        poke(steps, step, min(int(total * _SCALE), _SCALE - 1))


@inline
def steps_passed(steps: Any, at: int, lead: int) -> int:
    """Say how far beyond FIRST the count is, by the steps at flat index `at`, or STEPS if it is open."""
    row = load_16(steps, at)
    return STEPS if bits(row == lead) else count_bits(bits(row < lead))


@helper
def count_in_full(series: Series, entry: np.ndarray, uniform: float) -> int:
    """Draw the count, from the whole uniform and as many terms as it takes."""
    count = int(entry[FIRST])
    share = math.exp(log_term(series, count) - entry[LOG_MASS])
    left = uniform - share
    if series.pinned:  # Hundreds of Poisson terms may matter, but each follows from the last.
        while left >= 0.0 and (count < series.lam or share > math.exp(-NEGLIGIBLE)):
            count += 1
            share *= series.lam / count
            left -= share
        return count
    while left >= 0.0:
        later, value = following(series, count, entry[LOG_MASS] - NEGLIGIBLE)
        if later <= 0:
            break
        count, left = later, left - math.exp(value - entry[LOG_MASS])
    return count
