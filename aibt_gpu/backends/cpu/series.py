"""The site weight w is the sum of a series over the site's count. Everything is in units of the noise.

A term's log is log(lam^k / k!) + log N(x; 0, v_k). Each part has one peak in k, but their sum can have
two, far apart. So no mode is assumed: a run of counts is passed over only when a bound proves it
negligible.
"""

import math
from typing import Any, NamedTuple

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import peek
from aibt_gpu.backends.layout import (
    CACHED_TERMS,
    ENORMOUS_LOG_RATE,
    LAM,
    LOG_POISSON,
    LOG_SCALE,
    MAX_COUNT,
    NEGLIGIBLE,
    PINNED_LOG_RATE,
    PRECISION,
    SCALE,
    Z,
)


class SiteSeries(NamedTuple):
    """The parameters of one site's series."""

    terms: Any
    """A pointer to its level's cached terms."""
    lam: float
    ratio: float
    """(tau / sigma)^2."""
    z: float
    square: float
    """(data / sigma)^2."""
    pinned: bool
    """Under the paper's approximation, a pinned site's count is Poisson(lam), whatever the data."""
    enormous: bool
    """Such a site is pinned, with a rate so large that the coefficient is not shrunk at all."""


@inline
def series_of(terms: Any, parameters: Any, x: float, approximate: bool) -> SiteSeries:
    """Give the series of a coefficient `x`, from pointers to its level's `terms` and `parameters`."""
    lam, ratio = peek(parameters, LAM), peek(parameters, SCALE) ** 2
    pinned = enormous = False
    if approximate:
        log_rate = math.log(lam) + 0.5 * x * x * ratio / (1.0 + ratio)
        pinned, enormous = log_rate > PINNED_LOG_RATE, log_rate > ENORMOUS_LOG_RATE
        if pinned:
            lam = math.exp(min(log_rate, ENORMOUS_LOG_RATE))
    return SiteSeries(terms, lam, ratio, peek(parameters, Z), x * x, pinned, enormous)


@helper
def term_parts(lam: float, ratio: float, z: float, count: int) -> tuple[float, float, float]:
    """Give LOG_POISSON, LOG_SCALE and PRECISION."""
    excess = ratio * float(count) ** z
    return count * math.log(lam) - math.lgamma(count + 1.0), -0.5 * math.log1p(excess), 1.0 / (1.0 + excess)


@inline
def _parts(series: SiteSeries, count: int) -> tuple[float, float, float]:
    if count < CACHED_TERMS and not series.pinned:
        terms, at = series.terms, 3 * count
        return peek(terms, at + LOG_POISSON), peek(terms, at + LOG_SCALE), peek(terms, at + PRECISION)
    return term_parts(series.lam, series.ratio, series.z, count)


@inline
def log_term(series: SiteSeries, count: int) -> float:
    """Give the log of one term."""
    log_poisson, log_scale, precision = _parts(series, count)
    return log_poisson if series.pinned else log_poisson + log_scale - 0.5 * series.square * precision


@inline
def shrinkage(series: SiteSeries, count: int) -> float:
    """Give s in the paper's law of a coefficient given its count, N(s data, s sigma^2)."""
    return 1.0 if series.enormous else 1.0 - _parts(series, count)[2]


@helper
def ceiling(series: SiteSeries, low: int, high: int) -> float:
    """Give a bound on the log terms from `low` to `high`, or from `low` on if `high` is 0."""
    likeliest = max(int(series.lam), low)
    bound = _parts(series, min(likeliest, high) if high else likeliest)[0]
    if series.pinned:
        return bound
    _, log_scale, precision = _parts(series, low)
    if series.square * precision > 1.0:  # The normal density peaks at v = x^2, which is still ahead.
        if high:
            _, log_scale, precision = _parts(series, high)
        if not high or series.square * precision < 1.0:
            return bound - 0.5 * math.log(series.square) - 0.5
    return bound + log_scale - 0.5 * series.square * precision


@helper
def _high_term(series: SiteSeries) -> float:
    """Give a log term at or near the largest. A poor one would cost time, not accuracy."""
    best, peak, count = log_term(series, 1), 1, 2
    while count <= MAX_COUNT and ceiling(series, count, 0) > best:
        if log_term(series, count) > best:
            best, peak = log_term(series, count), count
        count *= 2
    low, high = peak // 2 + 1, 2 * peak - 1
    while low < high:
        middle = (low + high) // 2
        if log_term(series, middle + 1) > log_term(series, middle):
            low = middle + 1
        else:
            high = middle
    return max(best, log_term(series, low))


@helper
def _next_count(series: SiteSeries, count: int, floor: float) -> int:
    """Give the first count from `count` on whose log term reaches `floor`; 0 if none; -1 if out of range."""
    while count <= MAX_COUNT:
        if log_term(series, count) >= floor:
            return count
        if ceiling(series, count, 0) < floor:
            return 0
        step = 1
        while ceiling(series, count, count + 2 * step) < floor and step < MAX_COUNT:
            step *= 2
        count += step
    return -1


@inline
def following(series: SiteSeries, count: int, floor: float) -> tuple[int, float]:
    """Give `_next_count` after `count`, with its log term. Nearly always it is the very next one."""
    value = log_term(series, count + 1)
    if value >= floor and count < MAX_COUNT:
        return count + 1, value
    count = _next_count(series, count + 1, floor)
    return count, log_term(series, max(count, 1))


@helper
def sum_series(series: SiteSeries) -> tuple[tuple[float, float, float, float], int]:
    """Give four sums, and the first count that matters, which is 0 if the counts are out of range.

    The sums are the largest log term; the terms relative to it; and those times 1 - s and (1 - s)^2.
    Summing the part shrunk away, rather than s, stays accurate for the largest coefficients.
    """
    if series.enormous:
        return (log_term(series, int(series.lam)), 1.0, 0.0, 0.0), int(series.lam)
    top = _high_term(series)
    count, value = following(series, 0, top - NEGLIGIBLE) if top > -1e12 else (-1, 0.0)
    first, mass, lost, lost_squared = count, 0.0, 0.0, 0.0
    while count > 0:
        if value > top:
            rescale, top = math.exp(top - value), value
            mass, lost, lost_squared = mass * rescale, lost * rescale, lost_squared * rescale
        weight, precision = math.exp(value - top), _parts(series, count)[2]
        mass = mass + weight
        lost = lost + weight * precision
        lost_squared = lost_squared + weight * precision**2
        count, value = following(series, count, top - NEGLIGIBLE)
    return (top, mass, lost, lost_squared), first if count == 0 else 0
