"""The kernel for the coefficients' medians, given the chains' states."""

import math

from aibt_gpu.backends.cpu.jit import ELEMENTS, Thread, helper, kernel, share
from aibt_gpu.backends.cpu.scalars import start_of
from aibt_gpu.backends.cpu.series import SiteSeries, following, log_term, series_of, shrinkage
from aibt_gpu.backends.cpu.tree import in_window, slot_of
from aibt_gpu.backends.kernels import Median
from aibt_gpu.backends.layout import (
    DRAW,
    FIRST,
    LOG_MASS,
    MODEL,
    NEAREST,
    NEGLIGIBLE,
    SHRINKAGE,
)


@helper
def _median(series: SiteSeries, first: int, log_mass: float, p: float, guess: float) -> float:
    """Find the t > 0 with P(|d| > t, on the data's side) = 1/2, or 0, by Newton's method in a bracket."""
    x = math.sqrt(series.square)
    low, high, t = 0.0, x, 0.0
    for step in range(100):
        beyond = density = 0.0
        count, value = first, log_term(series, first)
        while count > 0:
            kept, weight = shrinkage(series, count), p * math.exp(value - log_mass)
            score = (t - kept * x) / math.sqrt(2.0 * kept)
            beyond += 0.5 * weight * math.erfc(score)
            density += weight * math.exp(-score * score) / math.sqrt(2.0 * math.pi * kept)
            count, value = (0, 0.0) if series.enormous else following(series, count, log_mass - NEGLIGIBLE)
        if step == 0 and beyond <= 0.5:
            return 0.0
        low, high = (t, high) if beyond > 0.5 else (low, t)
        proposal = guess if step == 0 else t + (beyond - 0.5) / density
        if abs(proposal - t) <= 1e-12 * t:
            return proposal
        t = proposal if low <= proposal <= high else 0.5 * (low + high)
    return t


@kernel(Median, threads=lambda call: call.medians.size // ELEMENTS)
def median(call: Median, thread: Thread) -> None:
    chains, inclusion, medians = call.chains, call.inclusion, call.medians
    sites, weights = call.posteriors.sites, call.posteriors.weights
    slots, window, values, sizes = sites.places.slots, sites.places.window, sites.values, sites.sizes
    table = weights.table
    terms = weights.terms
    parameters = weights.parameters
    approximate = weights.approximate
    for row in share(len(medians), thread):
        model, shift = chains[row, MODEL], chains[row, DRAW] % len(slots)
        for level in range(slots.shape[1]):
            (first, stop), mask = in_window(window, level), (1 << level) - 1
            for k in range(first, stop):
                p = inclusion[row, mask + (k + slots[shift, level, NEAREST] & mask)]
                if p > 0.5:
                    slot = slot_of(slots, slots.shape[1], shift, level, k)
                    x, entry = values[model, slot] / sizes[model, slot], table[model, slot]
                    series = series_of(
                        start_of(terms[model, level]), start_of(parameters[model, level]), x, approximate
                    )
                    t = _median(series, int(entry[FIRST]), entry[LOG_MASS], p, entry[SHRINKAGE] * abs(x))
                    medians[row, mask + k] = math.copysign(sizes[model, slot] * t, x)
