"""Restoring the uncertainty that reflection hides at a record's ends.

A reflected signal is flat at its end, and the samples there are counted twice. The estimate is the better for
it, but the band is too narrow. So the band takes in a free bend at each end, as long as the stretch that the
estimate averages over there: the size that the residuals give the bend, and the uncertainty of that size.
"""

import math

import numpy as np

_SHORTEST = 4


def _widening(residuals: np.ndarray, sd: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """Give the factors for the first quarter of each signal, which is as far as a bend reaches."""
    quarter = sd.shape[1] / 4
    shortest_sd, shortest_noise = sd[:, :_SHORTEST], noise_variance[:, :_SHORTEST]
    noise = shortest_noise.mean(axis=1)
    averaged = noise / np.maximum(np.mean(shortest_sd**2, axis=1), noise / quarter)
    length = np.minimum(np.maximum(2 * averaged, _SHORTEST), quarter)[:, None]
    near = np.s_[:, : math.ceil(quarter)]
    bend = np.maximum(1 - np.arange(quarter) / length, 0) ** 2
    energy, size = (bend**2).sum(axis=1), (bend * residuals[near]).sum(axis=1)
    size_squared = (size**2 + (bend**2 * noise_variance[near]).sum(axis=1)) / energy**2
    extra, variance = size_squared[:, None] * bend**2, sd[near] ** 2
    return np.sqrt(1 + np.divide(extra, variance, out=np.zeros(extra.shape), where=variance > 0))


def widenings(
    residuals: np.ndarray, sd: np.ndarray, noise_variance: np.ndarray
) -> list[tuple[slice, np.ndarray]]:
    """Give, for each end of some rows, its samples and the factors that stretch a draw's departures there."""
    start = _widening(residuals, sd, noise_variance)
    end = _widening(residuals[:, ::-1], sd[:, ::-1], noise_variance[:, ::-1])[:, ::-1]
    return [(slice(start.shape[1]), start), (slice(-end.shape[1], None), end)]
