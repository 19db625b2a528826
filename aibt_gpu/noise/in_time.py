"""A variance that changes in time: its log is a hidden Markov chain, which drifts and now and then jumps."""

from typing import Any, NamedTuple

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
_UNSCALED = 12  # Steps. A jump is never much less likely than 1e-6, so their product cannot underflow.


class Course(NamedTuple):
    """A model of each sample's variance; or, with a row for each, of several signals'."""

    variances: np.ndarray
    evidence: Any
    """Its log likelihood over that of steady noise, after allowing for what was fitted."""


def block_starts(count: int, fewest: int, usual: int) -> np.ndarray:
    """Runs of `count` items for the chain's steps: shorter in a short record, longer in a very long one."""
    return np.arange(0, count, max(fewest, min(count // 128, usual), -(-count // _MOST_BLOCKS)))


def states_for(log_variances: np.ndarray) -> np.ndarray:
    """How many the chain has."""
    return np.minimum(((np.ptp(log_variances, axis=-1) + 1) / _STEP).astype(int) + 2, _MOST_STATES)


def grid_for(log_variances: np.ndarray) -> np.ndarray:
    """The chain's states. Several signals must have as many each."""
    low, high = (
        log_variances.min(axis=-1, keepdims=True) - 0.5,
        log_variances.max(axis=-1, keepdims=True) + 0.5,
    )
    count = states_for(log_variances).max()
    return low + (high - low) / (count - 1) * np.arange(count)


def _transitions(grid: np.ndarray, blocks: int) -> np.ndarray:
    """(..., models, from, to). Each is symmetric.

    The drift is a random walk that is reflected at the grid's ends: one on a circle twice as long, folded.
    """
    states, step = np.arange(grid.shape[-1]), grid[..., 1:2] - grid[..., :1]
    rates = 2 * np.cos(np.pi * np.arange(len(states) + 1) / len(states)) - 2
    on_circle = np.fft.irfft(np.exp(rates * ((np.array(_DRIFTS) / step) ** 2 / blocks / 2)[..., None]))
    drifting = on_circle.take(states - states[:, None], -1) + on_circle.take(states + states[:, None] + 1, -1)
    chance = np.minimum(np.array(_JUMPS) / blocks, 0.2)[:, None, None]
    return (1 - chance) * np.maximum(drifting, 0) + chance / len(states)


def _filter(likelihoods: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (blocks, ..., states): each block's state given all the others, and each model's evidence.

    The first is (blocks, ..., models, states), up to a factor. The passes in both directions go together.
    """
    both = np.stack([likelihoods, likelihoods[::-1]], axis=-2)[..., None, :, :]
    predicted = np.empty((len(both) + 1, *transitions.shape[:-2], *both.shape[-2:]))
    predicted[0], totals = 1 / both.shape[-1], []
    for block, likelihood in enumerate(both):
        state = predicted[block] * likelihood
        if (len(both) - 1 - block) % _UNSCALED == 0:
            totals.append(state.sum(axis=-1, keepdims=True))
            state /= totals[-1]
        np.matmul(state, transitions, out=predicted[block + 1])
    return predicted[:-1, ..., 0, :] * predicted[-2::-1, ..., 1, :], np.log(totals).sum(axis=0)[..., 0, 0]


def smooth(log_likelihoods: np.ndarray, grid: np.ndarray, starts: np.ndarray, n: int) -> Course:
    """The posterior mean of the log variance, from (blocks, ..., states) for blocks at `starts`."""
    log_likelihoods = np.maximum(log_likelihoods - log_likelihoods.max(axis=-1, keepdims=True), -60)
    likelihoods = np.exp(log_likelihoods)
    others, evidence = _filter(likelihoods, _transitions(grid, len(starts)))
    posterior = others * likelihoods[..., None, :]
    best = evidence.max(axis=-1)
    weights = np.exp(evidence - best[..., None])
    by_model = (posterior * grid[..., None, :]).sum(axis=-1) / posterior.sum(axis=-1)
    log_variances = (by_model * weights).sum(axis=-1) / weights.sum(axis=-1)
    steady = np.logaddexp.reduce(log_likelihoods.sum(axis=0), axis=-1) - np.log(grid.shape[-1])

    centres, samples = (starts + np.append(starts[1:], n) - 1) / 2, np.arange(n)
    by_sample = [np.interp(samples, centres, row) for row in log_variances.reshape(len(starts), -1).T]
    return Course(np.exp(by_sample).reshape(*best.shape, n), best + np.log(weights.mean(axis=-1)) - steady)


def from_squares(squares: np.ndarray, degrees: np.ndarray) -> Course:
    """From squared residuals, whose means are the variances times `degrees`."""
    n = len(squares)
    starts = block_starts(n, 2, 4 if n < 2048 else 8)
    energy, freedom = np.add.reduceat(squares, starts), np.add.reduceat(degrees, starts)
    nearby = np.convolve(energy, np.ones(3), "same") / np.convolve(freedom + 1e-9, np.ones(3), "same")
    grid = grid_for(np.log(np.clip(nearby, *np.quantile(nearby, [0.02, 1]) + 1e-6 * nearby.mean())))
    log_likelihoods = -0.5 * (freedom[:, None] * grid + energy[:, None] * np.exp(-grid))
    return smooth(log_likelihoods, grid, starts, n)
