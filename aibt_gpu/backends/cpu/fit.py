"""One step of stochastic EM on the pseudo-likelihood."""

import math

import numpy as np

from aibt_gpu.backends.cpu.jit import allocating_kernel, helper, kernel, share
from aibt_gpu.model.hyperprior import (
    GAMMA_START,
    GAMMA_WEIGHT,
    MAX_GAMMA_STEP,
    MAX_ODDS,
    MAX_ODDS_STEP,
    MIN_ODDS,
    MIN_TAU,
    ODDS_WEIGHT,
    SIGMA_WEIGHT,
    TAU_WEIGHT,
)
from aibt_gpu.model.layout import (
    AGAINST,
    BASE,
    BINS,
    ENERGY,
    GAMMA,
    LAM,
    NOISE,
    OCCUPIED,
    ROLL,
    SHRINK,
    SIGMA,
    SIGNAL,
    SITES,
    TALLIES,
    TAU,
    THRESHOLDS,
    UNCOVERED_SHIFT,
    VARIANCE,
)


@kernel
def histogram(
    part: int, parts: int, counts: np.ndarray, states: np.ndarray, slots: np.ndarray, bins: np.ndarray
) -> None:
    """Add each site to `counts[model, bin, c]`. `states` has the same number of chains for each model."""
    chains, levels = len(states) // len(counts), slots.shape[1]
    for item in range(part, len(counts) * levels, parts):
        model, level = divmod(item, levels)
        sites, tally = 1 << level, counts[model]
        for chain in range(chains):
            state, shift = states[model * chains + chain, sites - 1 :], chain % len(slots)
            level_bins, roll = bins[model, slots[shift, level, BASE] :], slots[shift, level, ROLL]
            for k in range(sites):
                tally[
                    level_bins[np.uint64((k + roll) & (sites - 1))], state[k] >> np.uint8(UNCOVERED_SHIFT)
                ] += 1


@kernel
def tally(
    part: int,
    parts: int,
    tallies: np.ndarray,
    counts: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    parameters: np.ndarray,
    chains: int,
) -> None:
    """The E-step: turn `counts` into `tallies`, per chain and in units of sigma, and clear `counts`."""
    levels = tallies.shape[1]
    for item in share(len(tallies) * levels, part, parts):
        model, level = divmod(item, levels)
        sums, sigma, gamma = (
            tallies[model, level],
            parameters[model, level, SIGMA],
            parameters[model, level, GAMMA],
        )
        for c in range(THRESHOLDS):
            for column in range(TALLIES):
                sums[c, column] = 0.0
        for entry in range(level * BINS, (level + 1) * BINS):
            square, row = (values[model, entry] / sigma) ** 2, table[model, entry]
            if math.isnan(square):
                continue
            against, leftover = row[AGAINST], square * (1.0 - row[SHRINK]) ** 2 + row[VARIANCE]
            for c in range(THRESHOLDS):
                weight, p = counts[model, entry, c] / chains, 1.0 / (1.0 + against)
                counts[model, entry, c] = 0
                sums[c, SITES] += weight
                sums[c, OCCUPIED] += weight * p
                sums[c, SIGNAL] += weight * p * row[ENERGY]
                sums[c, NOISE] += weight * (p * leftover + (1.0 - p) * square)
                against *= gamma


@helper
def _step_occupancy(parameters: np.ndarray, tallies: np.ndarray, free: np.ndarray, work: np.ndarray) -> None:
    """A Newton step of the logistic regression logit P(occupied | c) = log(e^lam - 1) - c log gamma."""
    log_gamma = math.log(parameters[0, GAMMA])
    slope_score, slope_information = GAMMA_WEIGHT * (math.log(GAMMA_START) - log_gamma), GAMMA_WEIGHT
    for level in range(len(parameters)):
        lam = parameters[level, LAM]
        odds, covered = lam + math.log(-math.expm1(-lam)), -math.expm1(-lam)
        score, information = (
            ODDS_WEIGHT * (1.0 - 2.0 * covered),
            2.0 * ODDS_WEIGHT * covered * (1.0 - covered),
        )
        shared = 0.0
        for c in range(THRESHOLDS):
            p, sites = 1.0 / (1.0 + math.exp(c * log_gamma - odds)), tallies[level, c, SITES]
            excess, variance = tallies[level, c, OCCUPIED] - sites * p, sites * p * (1.0 - p)
            score, information, shared = score + excess, information + variance, shared - c * variance
            slope_score, slope_information = slope_score - c * excess, slope_information + c * c * variance
        work[level, 0], work[level, 1], work[level, 2] = odds, score / information, shared / information
        if free[LAM]:  # The intercepts move with the slope, so they are eliminated from its equation.
            slope_score -= shared * work[level, 1]
            slope_information -= shared * work[level, 2]
    change = 0.0
    if free[GAMMA]:
        change = min(max(slope_score / slope_information, -MAX_GAMMA_STEP), MAX_GAMMA_STEP)
        gamma = min(max(math.exp(log_gamma + change), 1.0), free[GAMMA])
        change = math.log(gamma) - log_gamma
        for level in range(len(parameters)):
            parameters[level, GAMMA] = gamma
    for level in range(len(parameters) if free[LAM] else 0):
        step = min(max(work[level, 1] - work[level, 2] * change, -MAX_ODDS_STEP), MAX_ODDS_STEP)
        parameters[level, LAM] = math.log1p(math.exp(min(max(work[level, 0] + step, MIN_ODDS), MAX_ODDS)))


@helper
def _step_scales(parameters: np.ndarray, tallies: np.ndarray, free: np.ndarray) -> None:
    """The closed-form updates of tau and sigma."""
    levels, sigma = len(parameters), parameters[0, SIGMA]
    noise, sites = SIGMA_WEIGHT * (free[SIGMA] / sigma) ** 2, SIGMA_WEIGHT
    coarser = parameters[0, TAU] / sigma
    for level in range(levels):
        row, finer = parameters[level], parameters[min(level + 1, levels - 1)]
        signal, occupied = TAU_WEIGHT * coarser * finer[TAU] / finer[SIGMA], TAU_WEIGHT
        for c in range(THRESHOLDS):
            signal, occupied = signal + tallies[level, c, SIGNAL], occupied + tallies[level, c, OCCUPIED]
            noise, sites = noise + tallies[level, c, NOISE], sites + tallies[level, c, SITES]
        coarser = row[TAU] / row[SIGMA]
        if free[TAU]:
            row[TAU] = max(math.sqrt(signal / occupied), MIN_TAU) * row[SIGMA]
    for level in range(levels if free[SIGMA] else 0):
        parameters[level, SIGMA] = sigma * math.sqrt(noise / sites)


@allocating_kernel
def maximise(part: int, parts: int, parameters: np.ndarray, tallies: np.ndarray, free: np.ndarray) -> None:
    """The M-step, for the parameters whose `free[model, parameter]` is not zero.

    For gamma that value is its upper limit, and for sigma it is the centre of its prior.
    """
    work = np.empty((parameters.shape[1], 3))
    for model in share(len(parameters), part, parts):
        _step_occupancy(parameters[model], tallies[model], free[model], work)
        _step_scales(parameters[model], tallies[model], free[model])
