"""A variance that changes in time: its log is a hidden Markov chain, which drifts and now and then jumps.

Arrays have a row for each of several signals.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.noise_records import Followed, Likelihoods, Moves, Readings, States
from aibt_gpu.model.noise_constants import LAW_STEP
from aibt_gpu.noise.series import filtered

EXCESSES = LAW_STEP * np.arange(-8192, 8193)
"""How far a reading is above the true log variance, at each point of a law."""

_STEP = 0.2  # Of the grid of log variances.
_MOST_STATES, _MOST_BLOCKS = 96, 4096
_DRIFTS = (0.3, 0.5, 2.0, 5.0, 14.0)  # The sd of the log variance's drift over the whole record.
_JUMPS = (1.0, 10.0, 1.0, 2.0, 6.0)  # The number of its jumps that are expected with each.


class Course(NamedTuple):
    """A model of each sample's variance."""

    variances: np.ndarray
    evidence: np.ndarray
    """Its log likelihood over that of steady noise, after allowing for what was fitted."""


def block_starts(count: int, fewest: int, usual: int) -> np.ndarray:
    """Runs of `count` items for the chain's steps: shorter in a short record, longer in a very long one."""
    return np.arange(0, count, max(fewest, min(count // 128, usual), -(-count // _MOST_BLOCKS)))


def _states_around(log_variances: np.ndarray) -> States:
    low, high = log_variances.min(axis=1) - 0.5, log_variances.max(axis=1) + 0.5
    counts = np.minimum(((high - low) / _STEP).astype(np.int32) + 2, _MOST_STATES)
    return States(low, (high - low) / (counts - 1), counts)


def _moves(states: States, blocks: int) -> Moves:
    """The drift is a random walk on the states, which is taken in the Fourier domain."""
    drifts = np.zeros((len(states.lowest), len(_DRIFTS), 2 * states.state_counts.max()))
    times = (np.array(_DRIFTS) / states.spacing[:, None]) ** 2 / blocks / 2
    for count in set(states.state_counts.tolist()):
        alike, rates = states.state_counts == count, 2 * np.cos(np.pi * np.arange(count + 1) / count) - 2
        drifts[alike, :, : 2 * count] = np.fft.irfft(np.exp(rates * times[alike, :, None]))
    return Moves(drifts, np.minimum(np.array(_JUMPS) / blocks, 0.2))


def _follow(backend: Backend, readings: Readings, states: States) -> Followed:
    """From records on the host to one on the host."""
    count, blocks, most = len(readings.seen), len(readings.starts) - 1, int(states.state_counts.max())
    moves = Moves(*map(backend.upload, _moves(states, blocks)))
    sent = Readings(
        *((backend.resident if each is readings.laws else backend.upload)(each) for each in readings)
    )
    grid, models = States(*map(backend.upload, states)), (count, len(_DRIFTS))
    weighed = Likelihoods(backend.empty((count, blocks, most)), backend.empty((count, blocks, most)))
    out = Followed(backend.empty((*models, blocks)), backend.empty(models), backend.zeros((count, most)))
    backend.weigh_states(sent, grid, out=weighed)
    backend.follow(grid, weighed, moves, out=out)
    return Followed(*backend.download_all(*out))


def _by_sample(by_block: np.ndarray, starts: np.ndarray, n: int) -> np.ndarray:
    """Straight lines between the blocks' centres."""
    place = np.interp(np.arange(n), (starts + np.append(starts[1:], n) - 1) / 2, np.arange(len(starts)))
    block, slopes = place.astype(int), np.diff(by_block, append=0)
    return by_block.take(block, axis=1) + slopes.take(block, axis=1) * (place - block)


def smooth(backend: Backend, readings: Readings, likely: np.ndarray, starts: np.ndarray, n: int) -> Course:
    """By the posterior mean of the log variance.

    Args:
        likely: Log variances that the chain's states should span.
        starts: The first sample of each block, of n in all.
    """
    states = _states_around(likely)
    means, evidence, by_state = _follow(backend, readings, states)
    best = evidence.max(axis=1)
    weights = np.exp(evidence - best[:, None])
    log_variances = (means * weights[..., None]).sum(axis=1) / weights.sum(axis=1, keepdims=True)
    by_state[np.arange(by_state.shape[1]) >= states.state_counts[:, None]] = -np.inf
    steady = np.logaddexp.reduce(by_state, axis=1) - np.log(states.state_counts)
    return Course(np.exp(_by_sample(log_variances, starts, n)), best + np.log(weights.mean(axis=1)) - steady)


@cache
def _law_of_squares() -> np.ndarray:
    """For each degree of freedom of a mean square."""
    return 0.5 * (EXCESSES - np.exp(EXCESSES))[None]


def from_squares(backend: Backend, squares: np.ndarray, degrees: np.ndarray) -> Course:
    """From squared residuals, whose means are the variances times `degrees`."""
    n = squares.shape[1]
    starts = block_starts(n, 2, 4 if n < 2048 else 8)
    energy, freedom = np.add.reduceat(squares, starts, axis=1), np.add.reduceat(degrees, starts, axis=1)
    nearby = filtered(energy, np.ones(3), centred=True) / filtered(freedom + 1e-9, np.ones(3), centred=True)
    least = np.quantile(nearby, 0.02, axis=1, keepdims=True) + 1e-6 * nearby.mean(axis=1, keepdims=True)
    readings = Readings(
        seen=np.log((energy + 1e-300) / (freedom + 1e-300)),
        weights=freedom,
        kinds=np.zeros(energy.shape, np.int32),
        laws=_law_of_squares(),
        starts=np.arange(len(starts) + 1, dtype=np.int32),
    )
    return smooth(backend, readings, np.log(np.maximum(nearby, least)), starts, n)
