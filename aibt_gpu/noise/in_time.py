"""The log of a variance that changes in time is a hidden Markov chain, which drifts and sometimes jumps."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise.series import running_mean

_STEP = 0.25  # The chain's states are log variances this far apart, unless that would take too many.
_MOST_STATES = 64
_USUAL_BLOCKS, _MOST_BLOCKS, _BLOCK_LENGTHS = (
    64,
    4096,
    (2, 8),
)  # The chain moves once for each block of samples.
_LEAST_LOG_LIKELIHOOD = -60.0  # This keeps one block from ruling a state out altogether.

# Five chains are averaged by their likelihood. Over the whole record, each one's log variance drifts with
# this standard deviation, and is expected to jump so many times.
_DRIFTS = np.array([0.3, 0.5, 2.0, 5.0, 14.0])
_JUMPS = np.array([1.0, 10.0, 1.0, 2.0, 6.0])


class VarianceFit(NamedTuple):
    """This is a model of each sample's variance."""

    variances: np.ndarray
    evidence: float
    """This is its log likelihood over that of steady noise, after allowing for what was fitted."""
    by_law: bool = False
    """This says that it is a function of the signal's mean, and not of time."""


@lru_cache(maxsize=64)
def _transitions(states: int, step: float, blocks: int) -> np.ndarray:
    """Give each chain's matrix. Its drift is a walk that is reflected at the ends, so it is symmetric."""
    rates = 2 * np.cos(np.pi * np.arange(states + 1) / states) - 2
    on_a_circle = np.maximum(np.fft.irfft(np.exp(rates * (_DRIFTS[:, None] / step) ** 2 / blocks / 2)), 0)
    start, end = np.ogrid[:states, :states]
    drift = on_a_circle[:, np.abs(end - start)] + on_a_circle[:, end + start + 1]
    jump = np.minimum(_JUMPS / blocks, 0.2)[:, None, None]
    return (1 - jump) * drift + jump / states


def _forward_backward(likelihoods: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the states' posteriors, (blocks, chains, states), and each chain's log likelihood."""
    blocks, states = likelihoods.shape
    both_ways = np.stack([likelihoods, likelihoods[::-1]], axis=1)
    predicted = np.empty((blocks + 1, len(transitions), 2, states))
    totals = np.empty((blocks, len(transitions), 2, 1))
    predicted[0] = 1 / states
    for block in range(blocks):
        joint = predicted[block] * both_ways[block]
        totals[block] = joint.sum(axis=-1, keepdims=True)
        predicted[block + 1] = joint @ transitions / totals[block]
    posteriors = predicted[:-1, :, 0] * likelihoods[:, None] * predicted[-2::-1, :, 1]
    return posteriors / posteriors.sum(axis=-1, keepdims=True), np.log(totals[:, :, 0, 0]).sum(axis=0)


def from_squares(squares: np.ndarray, degrees: np.ndarray) -> VarianceFit:
    """Take the log variance's posterior mean, from squares whose means are variances times `degrees`."""
    n = len(squares)
    starts = np.arange(0, n, max(np.clip(n // _USUAL_BLOCKS, *_BLOCK_LENGTHS), -(-n // _MOST_BLOCKS)))
    energy, freedom = np.add.reduceat(squares, starts), np.add.reduceat(degrees, starts)
    nearby = running_mean(energy, 3) / running_mean(freedom + 1e-12, 3)
    nearby = np.sort(np.log(nearby[nearby > 0]))
    low, high = nearby[len(nearby) // 50] - 2 * _STEP, nearby[-1] + 2 * _STEP
    step = _STEP * np.ceil((high - low) / _STEP / _MOST_STATES)
    states = np.arange(low, high + step, step)

    logs = -0.5 * (freedom[:, None] * states + energy[:, None] * np.exp(-states))
    logs = np.maximum(logs - logs.max(axis=1, keepdims=True), _LEAST_LOG_LIKELIHOOD)
    posteriors, by_chain = _forward_backward(np.exp(logs), _transitions(len(states), step, len(starts)))
    changing = np.logaddexp.reduce(by_chain)
    means = ((posteriors * states).sum(axis=-1) * np.exp(by_chain - changing)).sum(axis=-1)
    steady = np.logaddexp.reduce(logs.sum(axis=0)) - np.log(len(states))
    places = starts + (np.diff(starts, append=n) - 1) / 2
    return VarianceFit(
        np.exp(np.interp(np.arange(n), places, means)), changing - np.log(len(by_chain)) - steady
    )
