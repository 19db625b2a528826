"""The M-step of the prior's fit, whose objective is in docs/method.md.

The terms with a weight come from the weak priors.
Each helper takes one model's rows: `prior[level]` of the parameters, and `seen[level]` of the tallies.
"""

import math
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.cpu.jit import Thread, helper, inline, kernel, share
from aibt_gpu.backends.cpu.tree import in_window
from aibt_gpu.backends.kernels import MStep
from aibt_gpu.backends.layout import (
    FREE_GAMMA,
    FREE_LAM,
    FREE_TAU,
    GAMMA,
    LAM,
    OCCUPIED,
    SCALE,
    SIGNAL,
    SITES,
    THRESHOLDS,
)
from aibt_gpu.model import hyperprior as hyper


@inline
def clip(value: float, low: float, high: float) -> float:
    """NaN becomes `low`, as on a GPU."""
    return min(value, high) if value > low else low


@helper
def _sites_per_tally(tallied: np.ndarray, level: int) -> float:
    """Scale the tallies up to the whole level, so that the levels and the weak priors keep their balance."""
    first, stop = in_window(tallied, level)
    return (1 << level) / (stop - first)


@helper
def _total(seen: np.ndarray, tallied: np.ndarray, level: int, column: int) -> float:
    total = 0.0
    for c in range(THRESHOLDS):
        total += seen[level, c, column]
    return total * _sites_per_tally(tallied, level)


class _Regression(NamedTuple):
    """One level's part of the score and the information of logit P(occupied | c) = odds - c slope.

    Here odds = log(e^lam - 1), and slope = log gamma.
    """

    odds_score: float
    slope_score: float
    odds_information: float
    slope_information: float
    cross_information: float


@helper
def _regress(prior: np.ndarray, seen: np.ndarray, tallied: np.ndarray, level: int) -> _Regression:
    against, weight = 1.0 / math.expm1(prior[level, LAM]), _sites_per_tally(tallied, level)
    covered = 1.0 / (1.0 + against)  # This is the probability of occupation at c = 0.
    odds_score = hyper.ODDS_WEIGHT * (1.0 - 2.0 * covered)
    odds_information = 2.0 * hyper.ODDS_WEIGHT * covered * (1.0 - covered)
    slope_score = slope_information = cross_information = 0.0
    for c in range(THRESHOLDS):
        p, sites = 1.0 / (1.0 + against), weight * seen[level, c, SITES]
        excess, variance = weight * seen[level, c, OCCUPIED] - sites * p, sites * p * (1.0 - p)
        odds_score += excess
        slope_score -= c * excess
        odds_information += variance
        slope_information += c * c * variance
        cross_information -= c * variance
        against *= prior[level, GAMMA]
    return _Regression(odds_score, slope_score, odds_information, slope_information, cross_information)


@helper
def _next_gamma(prior: np.ndarray, seen: np.ndarray, tallied: np.ndarray, free_lam: bool) -> float:
    """Move gamma by a Newton step of that regression, which has an intercept for each level."""
    slope = math.log(prior[0, GAMMA])
    score, information = hyper.GAMMA_WEIGHT * (math.log(hyper.GAMMA_START) - slope), hyper.GAMMA_WEIGHT
    for level in range(len(prior)):
        part = _regress(prior, seen, tallied, level)
        # Intercepts that are free move with the slope, so they are eliminated from its equation.
        coupling = part.cross_information / part.odds_information if free_lam else 0.0
        score += part.slope_score - coupling * part.odds_score
        information += part.slope_information - coupling * part.cross_information
    return math.exp(slope + clip(score / information, -hyper.MAX_GAMMA_STEP, hyper.MAX_GAMMA_STEP))


@helper
def _next_lam(prior: np.ndarray, seen: np.ndarray, tallied: np.ndarray, level: int, gamma: float) -> float:
    """Move lam by the same step, given where it takes gamma."""
    part, slope_step = _regress(prior, seen, tallied, level), math.log(gamma / prior[level, GAMMA])
    step = (part.odds_score - part.cross_information * slope_step) / part.odds_information
    odds = math.log(math.expm1(prior[level, LAM])) + clip(step, -hyper.MAX_ODDS_STEP, hyper.MAX_ODDS_STEP)
    return math.log1p(math.exp(clip(odds, hyper.MIN_ODDS, hyper.MAX_ODDS)))


@helper
def _step_tau(prior: np.ndarray, seen: np.ndarray, tallied: np.ndarray) -> None:
    """Set tau to the root mean square of the occupied coefficients, drawn towards adjacent levels' tau."""
    coarser = prior[0, SCALE]
    for level in range(len(prior)):
        finer = prior[min(level + 1, len(prior) - 1), SCALE]
        squares = _total(seen, tallied, level, SIGNAL) + hyper.TAU_WEIGHT * coarser * finer
        occupied = _total(seen, tallied, level, OCCUPIED) + hyper.TAU_WEIGHT
        coarser = prior[level, SCALE]
        prior[level, SCALE] = max(math.sqrt(squares / occupied), hyper.MIN_TAU)


@kernel(MStep, threads=lambda call: 1)
def m_step(call: MStep, thread: Thread) -> None:
    parameters, tallies, tallied, free = call.parameters, call.tallies, call.tallied, call.free
    for model in share(0 if call.overflow[0] else len(parameters), thread):
        prior, seen, free_lam = parameters[model], tallies[model], free[model, FREE_LAM] != 0
        gamma = prior[0, GAMMA]
        if free[model, FREE_GAMMA]:
            gamma = clip(_next_gamma(prior, seen, tallied, free_lam), 1.0, call.gamma_limits[model])
        for level in range(len(prior)):
            if free_lam:
                prior[level, LAM] = _next_lam(prior, seen, tallied, level, gamma)
            prior[level, GAMMA] = gamma
        if free[model, FREE_TAU]:
            _step_tau(prior, seen, tallied)
