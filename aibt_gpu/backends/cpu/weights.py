"""Kernels that turn scores into site weights, and site weights into the chains' integer thresholds."""

import math
from typing import Annotated, Any

import numpy as np

from aibt_gpu.backends.arrays import Reals1
from aibt_gpu.backends.cpu.jit import ELEMENTS, Thread, helper, inline, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, place_of, start_of
from aibt_gpu.backends.cpu.series import SiteSeries, ceiling, log_term, series_of, sum_series
from aibt_gpu.backends.cpu.short_series import RUN, SUMS, sum_short_series
from aibt_gpu.backends.cpu.simd import WORD_LANES, like, load_16, narrowed, store
from aibt_gpu.backends.kernels import CacheTerms, Tabulate
from aibt_gpu.backends.layout import (
    CACHED_TERMS,
    CUT_BYTES,
    ENERGY,
    FIRST,
    FIT_FIELDS,
    GAMMA,
    LAM,
    LOG_MASS,
    LOG_POISSON,
    LOG_SCALE,
    NEGLIGIBLE,
    ODDS_AGAINST,
    PRECISION,
    SCALE,
    SHRINKAGE,
    THRESHOLD_SCALE,
    VARIANCE,
    Z,
)

_WORK = np.dtype(
    [
        ("found", int, RUN),
        ("squares", float, RUN + WORD_LANES),
        ("sums", float, (SUMS, RUN)),
        ("powers", float, CUT_BYTES),
    ]
)


@inline
def fill_powers(powers: np.ndarray, gamma: float) -> None:
    """Fill in gamma^c. Repeated multiplication rounds alike on every backend, and is monotone in c."""
    powers[0] = 1.0
    for c in range(1, len(powers)):
        powers[c] = powers[c - 1] * gamma


@inline
def threshold(against: float, power: float) -> int:
    """Give P(occupied | the rest) = 1 / (1 + gamma^c / w), as an integer from 0 (never) to 2^40 (always)."""
    return int(THRESHOLD_SCALE / (1.0 + against * power) + 0.5)


@kernel(CacheTerms, threads=lambda call: call.terms.size // ELEMENTS, scratch=lambda call: 2 * CACHED_TERMS)
def cache_terms(call: CacheTerms, thread: Thread, scratch: Reals1) -> None:
    """Tabulate the terms that do not depend on the data. A model's levels share z, and so its powers."""
    terms, parameters = call.terms, call.parameters
    log_factorials, powers = scratch, scratch[CACHED_TERMS:]
    for count in range(CACHED_TERMS):
        log_factorials[count] = math.lgamma(count + 1.0)
    z = math.nan
    for model in share(terms.shape[0], thread):
        if parameters[model, 0, Z] != z:
            z = parameters[model, 0, Z]
            for count in range(CACHED_TERMS):
                powers[count] = float(count) ** z
        for level in range(terms.shape[1]):
            scale, log_lam = parameters[model, level, SCALE], math.log(parameters[model, level, LAM])
            for count in range(CACHED_TERMS):
                row, excess = terms[model, level, count], scale * scale * powers[count]
                row[LOG_POISSON] = count * log_lam - log_factorials[count]
                row[LOG_SCALE], row[PRECISION] = -0.5 * math.log1p(excess), 1.0 / (1.0 + excess)


@inline
def _record(
    entry: Any, fields: int, series: SiteSeries, sums: tuple[float, float, float, float], first: int
) -> None:
    """Fill a row of the table from the sums of `sum_series`."""
    top, mass = sums[0], sums[1]
    lost, lost_squared, log_mass = sums[2] / mass, sums[3] / mass, top + math.log(mass)
    entry[ODDS_AGAINST] = 0.0 if series.pinned else math.exp(-log_mass - 0.5 * series.square)
    entry[SHRINKAGE], entry[LOG_MASS], entry[FIRST] = 1.0 - lost, log_mass, first
    if fields == FIT_FIELDS:
        entry[VARIANCE] = 1.0 - lost + series.square * max(lost_squared - lost * lost, 0.0)
        entry[ENERGY] = series.ratio * (lost + series.square * (lost - lost_squared))


@helper
def _tabulate_run(
    table: Any, fields: int, cuts: Any, scores: np.ndarray, level: tuple, work: Any, approximate: bool
) -> bool:
    """Tabulate at most RUN scores of one level. Give False if a count is out of range."""
    terms, parameters = level
    found, squares, sums, powers = work.found, work.squares, work.sums, work.powers
    size, summed = 0, True
    for index in range(len(scores)):
        found[size], squares[size] = index, scores[index] ** 2
        size += not math.isnan(scores[index])
    for index in range(size, size + WORD_LANES):  # The last vector runs past the end.
        squares[index] = 0.0
    sum_short_series(sums, squares, size, terms)
    fill_powers(powers, parameters[GAMMA])
    for i in range(size):
        index = found[i]
        series = series_of(terms, parameters, scores[index], approximate)
        totals, first, floor = (sums[0, i], sums[1, i], sums[2, i], sums[3, i]), 1, sums[0, i] - NEGLIGIBLE
        # The bound starts at the last cached term, since the next would have to be worked out.
        if series.pinned or ceiling(series, CACHED_TERMS - 1, 0) >= floor:
            totals, first = sum_series(series)
        else:
            while log_term(series, first) < floor:
                first += 1
        if first == 0:
            totals, first, summed = (0.0, 1.0, 0.0, 0.0), 1, False
        _record(place_of(table, index * fields), fields, series, totals, first)
    for i in range(size):
        index = peek(found, i)
        odds = load_16(powers, 0) * peek(table, index * fields + ODDS_AGAINST)
        thresholds = like(odds, THRESHOLD_SCALE) / (odds + 1.0) + 0.5  # This is `threshold`, for every c.
        store(cuts, index * CUT_BYTES, narrowed(thresholds * 2.0**-32, cuts))
    return summed


@kernel(
    Tabulate, threads=lambda call: 2 * call.weights.scores.size // ELEMENTS, scratch=lambda call: 1, seconds=2
)
def tabulate(call: Tabulate, thread: Thread, scratch: Annotated[Any, _WORK, 1]) -> None:
    weights, scores, starts = call.weights, call.weights.scores, call.weights.starts
    fields = weights.table.shape[2]
    for model in range(len(scores)):
        table, cuts = weights.table[model], weights.cuts.cuts[model]
        for level in range(len(starts) - 1):
            prior = start_of(weights.terms[model, level]), start_of(weights.parameters[model, level])
            # Threads take runs in turn, because coarse levels cost more than fine ones.
            turn = (thread.number + model + level) % thread.total
            for start in range(starts[level] + turn * RUN, starts[level + 1], thread.total * RUN):
                run = scores[model, start : min(start + RUN, starts[level + 1])]
                rows, run_cuts = place_of(table, start * fields), place_of(cuts, start * CUT_BYTES)
                if not _tabulate_run(rows, fields, run_cuts, run, prior, scratch[0], weights.approximate):
                    weights.overflow[0] = 1
