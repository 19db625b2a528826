"""From chains to curves: conditional means and medians of the coefficients, and the inverse transform."""

import math

import numpy as np

from aibt_gpu.backends.cpu.arrays import Bytes2, Ints1, Ints3, Reals1, Reals2, Reals3, Reals4, Shorts2, Words2
from aibt_gpu.backends.cpu.jit import allocating_kernel, helper, inline, kernel, share
from aibt_gpu.backends.cpu.series import Series, following, log_term, series_of, shrinkage
from aibt_gpu.backends.cpu.weights import entry_of, fill_powers, slot_of
from aibt_gpu.backends.layout import (
    AGAINST,
    DRAW,
    FIRST,
    GAMMA,
    LOG_MASS,
    MODEL,
    NEAREST,
    NEGLIGIBLE,
    SHRINK,
    THRESHOLDS,
    UNCOVERED_SHIFT,
    VARIANCE,
)

_BLOCK = 512  # Outputs filtered together, so that they stay in the first-level cache.


@inline
def _unshifted(slots: np.ndarray, shift: int, level: int, k: int) -> int:
    """The site of the unshifted signal that lies nearest to site k of this shift."""
    mask = (1 << level) - 1
    return mask + ((k + slots[shift, level, NEAREST]) & mask)


@allocating_kernel
def expect(
    part: int,
    parts: int,
    means: Reals2,
    inclusion: Reals2,
    variances: Reals2,
    states: Bytes2,
    chains: Words2,
    slots: Ints3,
    bins: Shorts2,
    values: Reals2,
    sizes: Reals2,
    table: Reals3,
    parameters: Reals3,
) -> None:
    """See `Backend.expect`."""
    powers = np.ones(THRESHOLDS)
    for row in share(len(means), part, parts):
        model, shift = chains[row, MODEL], chains[row, DRAW] % len(slots)
        fill_powers(powers, parameters[model, 0, GAMMA])
        for level in range(slots.shape[1]):
            for k in range(1 << level):
                site, slot = np.uint64((1 << level) - 1 + k), slot_of(slots, shift, level, k)
                entry, place = np.uint64(entry_of(bins, model, slot)), _unshifted(slots, shift, level, k)
                p = 1.0 / (1.0 + table[model, entry, AGAINST] * powers[states[row, site] >> UNCOVERED_SHIFT])
                mean = table[model, entry, SHRINK] * values[model, np.uint64(slot)]
                means[row, site] = p * mean
                if len(inclusion):
                    inclusion[row, np.uint64(place)] = p
                if len(variances):
                    within = table[model, entry, VARIANCE] * sizes[model, np.uint64(slot)] ** 2
                    variances[row, np.uint64(place)] = p * (within + (1.0 - p) * mean * mean)
        means[row, -1] = 0.0


@helper
def _median(series: Series, first: int, log_mass: float, p: float, guess: float) -> float:
    """The t > 0 with P(|d| > t, on the data's side) = 1/2, or 0; by Newton's method inside a bracket."""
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


@kernel
def median(
    part: int,
    parts: int,
    medians: Reals2,
    inclusion: Reals2,
    chains: Words2,
    slots: Ints3,
    values: Reals2,
    sizes: Reals2,
    table: Reals3,
    terms: Reals4,
    parameters: Reals3,
    approximate: bool,
) -> None:
    """See `Backend.median`."""
    for row in share(len(medians), part, parts):
        model, shift = chains[row, MODEL], chains[row, DRAW] % len(slots)
        for level in range(slots.shape[1]):
            for k in range(1 << level):
                p = inclusion[row, _unshifted(slots, shift, level, k)]
                if p > 0.5:
                    slot = slot_of(slots, shift, level, k)
                    x, entry = values[model, slot] / sizes[model, slot], table[model, slot]
                    series = series_of(terms[model, level], parameters[model, level], x, approximate)
                    t = _median(series, int(entry[FIRST]), entry[LOG_MASS], p, entry[SHRINK] * abs(x))
                    medians[row, (1 << level) - 1 + k] = math.copysign(sizes[model, slot] * t, x)


@inline
def _wrap(target: np.ndarray, source: np.ndarray, before: int, after: int) -> None:
    """Copy a level with periodic margins."""
    size, middle = len(source), target[before:]
    for k in range(size):
        middle[k] = source[k]
    for k in range(before):
        target[k] = source[(k - before) & (size - 1)]
    for k in range(after):
        middle[size + k] = source[k & (size - 1)]


@inline
def _add_taps(total: np.ndarray, smooth: np.ndarray, low: float, detail: np.ndarray, high: float) -> None:
    if low != 0.0 or high != 0.0:
        for k in range(len(total)):
            total[k] += low * smooth[k] + high * detail[k]


@helper
def _invert(curve: np.ndarray, work: np.ndarray, sums: np.ndarray, filters: np.ndarray, taps: int) -> None:
    """The inverse transform of the details in `curve`, into `work[0]`."""
    out, smooth, detail = work[0], work[1], work[2]
    out[0], size, margin = 0.0, 1, taps // 4
    while size < len(curve):
        _wrap(smooth, out[:size], margin, margin)
        _wrap(detail, curve[size - 1 : 2 * size - 1], margin, margin)
        for start in range(0, size, _BLOCK):
            even, odd = sums[0, : min(_BLOCK, size)], sums[1, : min(_BLOCK, size)]
            for k in range(len(even)):
                even[k] = odd[k] = 0.0
            for tap in range(taps):
                at = start + (tap + 1) // 2
                _add_taps(
                    odd if tap & 1 else even, smooth[at:], filters[0, tap], detail[at:], filters[1, tap]
                )
            target = out[2 * start :]
            for k in range(len(even)):
                target[2 * k], target[2 * k + 1] = even[k], odd[k]
        size *= 2


@inline
def _copy(target: np.ndarray, source: np.ndarray, constant: float) -> None:
    for k in range(len(source)):
        target[k] = source[k] + constant


@allocating_kernel
def synthesise(
    part: int,
    parts: int,
    curves: Reals2,
    chains: Words2,
    offsets: Ints1,
    filters: Reals3,
    taps: Ints1,
    averages: Reals1,
    average_errors: Reals1,
) -> None:
    """See `Backend.synthesise`."""
    n = curves.shape[1]
    work, sums = np.empty((3, n + filters.shape[2])), np.empty((2, _BLOCK))
    for row in share(len(curves), part, parts):
        model, offset = chains[row, MODEL], offsets[chains[row, DRAW] % len(offsets)]
        level = averages[model] + average_errors[model] * curves[row, -1]
        _invert(curves[row], work, sums, filters[model], taps[model])
        _copy(curves[row, offset:], work[0, : n - offset], level)
        _copy(curves[row], work[0, n - offset : n], level)
