"""An occupied site's count is drawn by inverting its law.

As in the sweep, the leading bits of a uniform nearly always decide. They are compared at once with the
leading bits of the law's first 16 cumulative probabilities, which all the draws of a site share.
"""

import math
from typing import Any

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import count_bits, peek, poke
from aibt_gpu.backends.cpu.series import SiteSeries, following, log_term
from aibt_gpu.backends.cpu.short_series import exp
from aibt_gpu.backends.cpu.simd import WORD_LANES, bits, like, load_16, load_spaced, narrowed, store, where
from aibt_gpu.backends.layout import (
    CACHED_TERMS,
    LOG_POISSON,
    LOG_SCALE,
    NEGLIGIBLE,
    PRECISION,
)

STEPS = 16
_SCALE = 2.0**16


@inline
def fill_steps(steps: Any, at: int, shares: Any, series: SiteSeries, first: int, log_mass: float) -> None:
    """From flat index `at`, fill in the leading 16 bits of the cumulative probabilities from count `first`.

    Where the terms are not cached they are zeros, which never decide. `shares` is scratch.
    """
    if series.pinned or first + STEPS > CACHED_TERMS:
        store(steps, at, like(load_16(steps, at), 0))
        return
    for step in range(0, STEPS, WORD_LANES):
        term = 3 * (first + step)
        logs = load_spaced(series.terms, term + LOG_POISSON, 3) + load_spaced(
            series.terms, term + LOG_SCALE, 3
        )
        logs = logs - load_spaced(series.terms, term + PRECISION, 3) * (0.5 * series.square) - log_mass
        store(shares, step, exp(where(logs < -NEGLIGIBLE, like(logs, -NEGLIGIBLE), logs)))
    for step in range(1, STEPS):
        poke(shares, step, peek(shares, step - 1) + peek(shares, step))
    for step in range(0, STEPS, WORD_LANES):
        store(steps, at + step, narrowed(load_spaced(shares, step, 1) * _SCALE, steps))


@inline
def steps_passed(steps: Any, at: int, lead: int) -> int:
    """Say how far beyond FIRST the count is, by the steps at flat index `at`, or STEPS if it is open."""
    row = load_16(steps, at)
    return STEPS if bits(row == lead) else count_bits(bits(row < lead))


@helper
def count_in_full(series: SiteSeries, count: int, log_mass: float, uniform: float) -> int:
    """Draw the count, from the whole uniform and as many terms as it takes from the first `count` on."""
    share = math.exp(log_term(series, count) - log_mass)
    left = uniform - share
    if series.pinned:  # Hundreds of Poisson terms may matter, but each follows from the last.
        while left >= 0.0 and (count < series.lam or share > math.exp(-NEGLIGIBLE)):
            count += 1
            share *= series.lam / count
            left -= share
        return count
    while left >= 0.0:
        later, value = following(series, count, log_mass - NEGLIGIBLE)
        if later <= 0:
            break
        count, left = later, left - math.exp(value - log_mass)
    return count
