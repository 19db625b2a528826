"""Made-up experiments: a record with its blank, repeated trials, and channels that share structure."""

import numpy as np
from scipy.signal import butter, lfilter

N = 400
TIME = np.arange(N) / N
FILTERS = {"white": ([1], [1]), "drifting": ([1], [1, -0.9]), "walled": butter(4, 0.3)}


def curve(delay=0.0, time=TIME):
    return np.exp(-(((time - 0.35 - delay) / 0.025) ** 2)) + 0.4 * np.cos(6 * (time - delay))


def noise(rng, *shape, kind="white", sd=0.1):
    size = np.linalg.norm(lfilter(*FILTERS[kind], np.eye(1, 300)[0]))
    return sd / size * lfilter(*FILTERS[kind], rng.standard_normal((*shape[:-1], shape[-1] + 100)))[..., 100:]


def trials(kind, count, rng):
    """Give the population's mean, and some trials."""
    if kind in FILTERS:
        return curve(), curve() + noise(rng, count, N, kind=kind)
    if kind == "offsets and gains":
        gains, offsets = rng.normal(1, 0.2, (count, 1)), rng.normal(0, 0.1, (count, 1))
        return curve(), gains * curve() + offsets + noise(rng, count, N)
    delays = np.linspace(-0.015, 0.015, 61)[:, None]
    return curve(delays).mean(axis=0), curve(rng.choice(delays, count)) + noise(rng, count, N)


def sources(rng, count, n=N):
    """Each has a few peaks and a step of its own, and a standard deviation of 1."""
    time, places = np.arange(n) / n, rng.uniform(0.05, 0.95, (5, count, 1))
    found = np.exp(-(((time - places[:4]) / 0.012) ** 2)).sum(axis=0) + 0.4 * (time > places[4])
    return (found - found.mean(axis=1, keepdims=True)) / found.std(axis=1, keepdims=True)


def channels(kind, count, rng, n=N):
    """Give the truth, and the data under noise of 0.25."""
    if kind == "independent":
        truth = sources(rng, count, n)
    else:
        truth = (
            {"mixtures": 0.6, "faint mixtures": 0.04}[kind] * rng.normal(size=(count, 3)) @ sources(rng, 3, n)
        )
    return truth, truth + noise(rng, count, n, sd=0.25)


def held(result, truth):
    return (result.lower <= truth) & (truth <= result.upper)


def error(estimate, truth):
    return np.nanmean((estimate - truth) ** 2)


def holds(shares, level=0.95):
    """Say whether independent records' shares are within 3 standard errors of the level, or above it."""
    return np.mean(shares) > level - 3 * np.sqrt(level * (1 - level) / len(shares))
