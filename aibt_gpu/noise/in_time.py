"""The log of a variance that changes in time is a hidden Markov chain, which drifts and sometimes jumps."""

from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise.series import interpolated, running_mean

_STEP = 0.25  # The chain's states are log variances this far apart, unless that would take too many.
_MOST_STATES = 64
_PADDING = 8  # Their number is made up to a multiple of this, so that several signals go through together.
# The chain moves once for each block of samples.
_USUAL_BLOCKS, _MOST_BLOCKS, _BLOCK_LENGTHS = 64, 4096, (2, 8)
_BETWEEN_SCALINGS = 16  # Any state can be jumped to, so no probability underflows within so many blocks.
_LEAST_LOG_LIKELIHOOD = -60.0  # This keeps one block from ruling a state out altogether.

# Five chains are averaged by their likelihood. Over the whole record, each one's log variance drifts with
# this standard deviation, and is expected to jump so many times.
_DRIFTS = np.array([0.3, 0.5, 2.0, 5.0, 14.0])
_JUMPS = np.array([1.0, 10.0, 1.0, 2.0, 6.0])


class VarianceFit(NamedTuple):
    """A model of each sample's variance, with a row for each signal."""

    variances: np.ndarray
    evidence: np.ndarray
    """Its log likelihood over that of steady noise, after allowing for what was fitted."""
    by_law: np.ndarray
    """Whether it is a function of the signal's mean, and not of time."""


class _Ladders(NamedTuple):
    """Each signal's states: so many log variances, from the lowest in even steps."""

    lowest: np.ndarray
    step: np.ndarray
    size: np.ndarray

    @classmethod
    def spanning(cls, variances: np.ndarray) -> "_Ladders":
        """Reach all but the least few of the positive variances in each row."""
        logs = np.sort(np.log(np.where(variances > 0, variances, np.nan)))
        signals, known = np.arange(len(logs)), np.count_nonzero(variances > 0, axis=1)
        low, high = logs[signals, known // 50] - 2 * _STEP, logs[signals, known - 1] + 2 * _STEP
        step = _STEP * np.ceil((high - low) / _STEP / _MOST_STATES)
        return cls(low, step, np.ceil((high + step - low) / step).astype(int))


@lru_cache(maxsize=256)
def _transitions(states: int, step: float, blocks: int) -> np.ndarray:
    """Give each chain's matrix. Its drift is a walk that is reflected at the ends, so it is symmetric."""
    rates = 2 * np.cos(np.pi * np.arange(states + 1) / states) - 2
    on_a_circle = np.maximum(np.fft.irfft(np.exp(rates * (_DRIFTS[:, None] / step) ** 2 / blocks / 2)), 0)
    start, end = np.ogrid[:states, :states]
    drift = on_a_circle[:, np.abs(end - start)] + on_a_circle[:, end + start + 1]
    jump, unused = np.minimum(_JUMPS / blocks, 0.2)[:, None, None], (0, -states % _PADDING)
    return np.pad((1 - jump) * drift + jump / states, [(0, 0), unused, unused])


def _forward_backward(likelihoods: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the states' posteriors and each chain's log likelihood, each up to a constant.

    The likelihoods are (blocks, signals, states), and the posteriors (blocks, signals, chains, states).
    """
    blocks, signals, states = likelihoods.shape
    both_ways = np.stack([likelihoods, likelihoods[::-1]], axis=2)[:, :, None]
    predicted = np.empty((blocks + 1, signals, len(_DRIFTS), 2, states))
    predicted[0], log_likelihoods = 1, np.zeros((signals, len(_DRIFTS)))
    for block in range(1, blocks + 1):
        np.matmul(predicted[block - 1] * both_ways[block - 1], transitions, out=predicted[block])
        if block % _BETWEEN_SCALINGS == 0 or block == blocks:
            totals = predicted[block].sum(axis=-1, keepdims=True)
            predicted[block] /= totals
            log_likelihoods += np.log(totals[:, :, 0, 0])
    return predicted[:-1, :, :, 0] * likelihoods[:, :, None] * predicted[-2::-1, :, :, 1], log_likelihoods


def _followed(
    energy: np.ndarray, freedom: np.ndarray, ladders: _Ladders, width: int
) -> tuple[np.ndarray, ...]:
    """Give the mean log variance in each block, and the evidence. Each ladder is padded to `width` states."""
    blocks, is_state = energy.shape[1], np.arange(width) < ladders.size[:, None]
    states = ladders.lowest[:, None] + ladders.step[:, None] * np.arange(width)
    logs = -0.5 * (freedom[..., None] * states[:, None] + energy[..., None] * np.exp(-states[:, None]))
    logs = np.where(is_state[:, None], logs, -np.inf)
    logs = np.maximum(logs - logs.max(axis=2, keepdims=True), _LEAST_LOG_LIKELIHOOD)
    transitions = list(map(_transitions, ladders.size.tolist(), ladders.step.tolist(), repeat(blocks)))
    likelihoods = np.ascontiguousarray((np.exp(logs) * is_state[:, None]).swapaxes(0, 1))
    posteriors, by_chain = _forward_backward(likelihoods, np.array(transitions))

    # One product gives each posterior's total and its first moment.
    moments = posteriors.swapaxes(0, 1).reshape(len(states), -1, width) @ np.dstack([is_state, states])
    means = (moments[..., 1] / moments[..., 0]).reshape(len(states), blocks, -1)
    changing = np.logaddexp.reduce(by_chain, axis=1)
    steady = np.logaddexp.reduce(np.where(is_state, logs.sum(axis=1), -np.inf), axis=1)
    chances = np.exp(by_chain - changing[:, None])
    return (means * chances[:, None]).sum(axis=2), changing - np.log(len(_DRIFTS)) - steady


def from_squares(squares: np.ndarray, degrees: np.ndarray) -> VarianceFit:
    """Take the log variance's posterior mean, from squares whose means are variances times `degrees`."""
    count, n = squares.shape
    usual = min(max(n // _USUAL_BLOCKS, _BLOCK_LENGTHS[0]), _BLOCK_LENGTHS[1])
    starts = np.arange(0, n, max(usual, -(-n // _MOST_BLOCKS)))
    energy, freedom = np.add.reduceat([squares, degrees], starts, axis=2)
    ladders = _Ladders.spanning(running_mean(energy, 3) / running_mean(freedom + 1e-12, 3))
    widths, means, evidence = ladders.size + -ladders.size % _PADDING, np.empty(energy.shape), np.empty(count)
    for width in set(widths.tolist()):
        some = widths == width
        means[some], evidence[some] = _followed(energy[some], freedom[some], rows.take(ladders, some), width)
    places = starts + (np.diff(starts, append=n) - 1) / 2
    return VarianceFit(np.exp(interpolated(np.arange(n), places, means)), evidence, np.zeros(count, bool))
