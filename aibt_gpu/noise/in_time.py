"""A variance that changes in time: its log is a hidden Markov chain, which drifts and now and then jumps."""

from typing import NamedTuple

import numpy as np

_STEP = 0.2  # Of the grid of log variances.
_MOST_STATES, _MOST_BLOCKS = 96, 4096
_DRIFTS = (
    0.3,
    0.5,
    2.0,
    5.0,
    14.0,
)  # The standard deviation of the log variance's drift over the whole record.
_JUMPS = (1.0, 10.0, 1.0, 2.0, 6.0)  # The number of its jumps that are expected with each.


class Course(NamedTuple):
    """A model of each sample's variance."""

    variances: np.ndarray
    evidence: float
    """Its log likelihood over that of steady noise, after allowing for what was fitted."""


def block_starts(count: int, fewest: int, usual: int) -> np.ndarray:
    """Runs of `count` items for the chain's steps: shorter in a short record, longer in a very long one."""
    return np.arange(0, count, max(fewest, min(count // 128, usual), -(-count // _MOST_BLOCKS)))


def grid_for(log_variances: np.ndarray) -> np.ndarray:
    """The chain's states."""
    low, high = log_variances.min() - 0.5, log_variances.max() + 0.5
    return np.linspace(low, high, min(int((high - low) / _STEP) + 2, _MOST_STATES))


def _transitions(grid: np.ndarray, blocks: int) -> np.ndarray:
    """(models, from, to). Each is symmetric."""
    step, distance = grid[1] - grid[0], np.abs(np.subtract.outer(*[np.arange(len(grid))] * 2))
    laplacian = (distance == 1) - np.diag((distance == 1).sum(axis=1))
    rates, modes = np.linalg.eigh(laplacian)
    matrices = []
    for drift, jumps in zip(_DRIFTS, _JUMPS, strict=True):
        drifting = np.maximum((modes * np.exp(rates * (drift / step) ** 2 / blocks / 2)) @ modes.T, 0)
        chance = min(jumps / blocks, 0.2)
        matrices.append((1 - chance) * drifting + chance / len(grid))
    return np.array(matrices)


def _filter(likelihoods: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's state given the blocks before it, and given those after it; and each model's evidence."""
    both = np.stack([likelihoods, likelihoods[::-1]], axis=1)
    predicted = np.empty((len(both), len(transitions), *both.shape[1:]))
    state, totals = np.full(predicted.shape[1:], 1 / both.shape[2]), np.empty((*predicted.shape[:3], 1))
    for block, likelihood in enumerate(both):
        predicted[block] = state
        state = state * likelihood
        totals[block] = state.sum(axis=2, keepdims=True)
        state = (state / totals[block]) @ transitions
    return predicted[:, :, 0] * predicted[::-1, :, 1], np.log(totals[:, :, 0, 0]).sum(axis=0)


def smooth(log_likelihoods: np.ndarray, grid: np.ndarray, starts: np.ndarray, n: int) -> Course:
    """The posterior mean of the log variance, from (blocks, states) for blocks at `starts`."""
    centres = (starts + np.append(starts[1:], n) - 1) / 2
    log_likelihoods = np.maximum(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True), -60)
    likelihoods = np.exp(log_likelihoods)
    others, evidence = _filter(likelihoods, _transitions(grid, len(centres)))
    posterior = others * likelihoods[:, None]
    weights = np.exp(evidence - evidence.max())
    log_variances = (posterior @ grid / posterior.sum(axis=2)) @ weights / weights.sum()
    steady = np.logaddexp.reduce(log_likelihoods.sum(axis=0)) - np.log(len(grid))
    gain = evidence.max() + np.log(weights.mean()) - steady
    return Course(np.exp(np.interp(np.arange(n), centres, log_variances)), float(gain))


def from_squares(squares: np.ndarray, degrees: np.ndarray) -> Course:
    """From squared residuals, whose means are the variances times `degrees`."""
    n = len(squares)
    starts = block_starts(n, 2, 4 if n < 2048 else 8)
    energy, freedom = np.add.reduceat(squares, starts), np.add.reduceat(degrees, starts)
    nearby = np.convolve(energy, np.ones(3), "same") / np.convolve(freedom + 1e-9, np.ones(3), "same")
    grid = grid_for(np.log(np.clip(nearby, *np.quantile(nearby, [0.02, 1]) + 1e-6 * nearby.mean())))
    log_likelihoods = -0.5 * (freedom[:, None] * grid + energy[:, None] * np.exp(-grid))
    return smooth(log_likelihoods, grid, starts, n)
