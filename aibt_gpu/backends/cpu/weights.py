"""From coefficients to site weights, and from site weights to the chain's integer thresholds."""

import math

import numpy as np

from aibt_gpu.backends.cpu.jit import inline, kernel, share
from aibt_gpu.backends.cpu.series import log_term, series_of, summarise, term_parts
from aibt_gpu.model.layout import (
    AGAINST,
    BASE,
    CACHED_TERMS,
    ENERGY,
    FIRST,
    FIRST_SHARE,
    GAMMA,
    LAM,
    LOG_MASS,
    ROLL,
    SHRINK,
    SIGMA,
    TAU,
    THRESHOLD_SCALE,
    THRESHOLDS,
    VARIANCE,
    Z,
)

_RUN = 64  # Threads take turns in runs of entries, because coarse levels cost more than fine ones.


@inline
def threshold(against: float, gamma: float, uncovered: int) -> int:
    """P(occupied | the rest) = 1 / (1 + gamma^c / w), as an integer from 0 (never) to 2^40 (always).

    Repeated multiplication rounds alike on every backend, and keeps the result monotone in c.
    """
    for _ in range(uncovered):
        against *= gamma
    return int(THRESHOLD_SCALE / (1.0 + against) + 0.5)


@inline
def slot_of(slots: np.ndarray, shift: int, level: int, k: int) -> int:
    """Where site k of a level of one shift keeps its value."""
    return slots[shift, level, BASE] + ((k + slots[shift, level, ROLL]) & ((1 << level) - 1))


@inline
def entry_of(bins: np.ndarray, model: int, slot: int) -> int:
    """A slot's row of the table: its bin during the fit, and otherwise its own."""
    return np.int64(bins[model, slot]) if bins.shape[0] else slot


@kernel
def cache_terms(part: int, parts: int, terms: np.ndarray, parameters: np.ndarray) -> None:
    """Fill `terms` from `parameters`."""
    for model in share(terms.shape[0], part, parts):
        for level in range(terms.shape[1]):
            row = parameters[model, level]
            for count in range(CACHED_TERMS):
                values = term_parts(row[LAM], (row[TAU] / row[SIGMA]) ** 2, row[Z], count)
                for column in range(3):
                    terms[model, level, count, column] = values[column]


@kernel
def tabulate(
    part: int,
    parts: int,
    table: np.ndarray,
    cuts: np.ndarray,
    overflow: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
    parameters: np.ndarray,
    approximate: int,
) -> None:
    """Fill `table` and `cuts` for each value but NaN; set `overflow[0]` if a count is out of range."""
    turn = 0
    for model in range(values.shape[0]):
        for level in range(len(starts) - 1):
            row, level_terms = parameters[model, level], terms[model, level]
            for start in range(starts[level], starts[level + 1], _RUN):
                turn += 1
                if turn % parts != part:
                    continue
                for entry in range(start, min(start + _RUN, starts[level + 1])):
                    x = values[model, entry] / row[SIGMA]
                    if math.isnan(x):
                        continue
                    series = series_of(level_terms, row, x, approximate)
                    log_mass, first, shrink, variance, energy = summarise(series)
                    against = 0.0 if series.pinned or first == 0 else math.exp(-log_mass - 0.5 * x * x)
                    if first == 0:
                        overflow[0], first = 1, 1
                    table[model, entry, AGAINST] = against
                    table[model, entry, LOG_MASS] = log_mass
                    table[model, entry, FIRST] = first
                    table[model, entry, FIRST_SHARE] = math.exp(log_term(series, first) - log_mass)
                    table[model, entry, SHRINK] = shrink
                    table[model, entry, VARIANCE] = variance
                    table[model, entry, ENERGY] = energy
                    for uncovered in range(THRESHOLDS):
                        cuts[model, entry, uncovered] = min(threshold(against, 1.0, 0) >> 32, 255)
                        against *= row[GAMMA]
