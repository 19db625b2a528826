"""The cases with uneven times, a gap and sloping ends, for the tests and the benchmarks."""

import warnings

import numpy as np

import aibt_gpu as aibt

_PLACES = np.array([10, 13, 15, 23, 25, 40, 44, 65, 76, 78, 81]) / 100
_HEIGHTS = np.array([4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2])
_WIDTHS = np.array([5, 5, 6, 10, 10, 30, 10, 10, 5, 8, 5]) / 1000
_JUMPS = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])


def sine(t):
    return np.sin(12 * t)


CURVES = {
    "sine": sine,
    "HeaviSine": lambda t: 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t),
    "Doppler": lambda t: np.sqrt(t * (1 - t)) * np.sin(2.1 * np.pi / (t + 0.05)),
    "Bumps": lambda t: (1 + np.abs(t[:, None] - _PLACES) / _WIDTHS) ** -4 @ _HEIGHTS,
    "Blocks": lambda t: (t[:, None] > _PLACES) @ _JUMPS,
}


def covered(result, truth):
    return (result.lower <= truth) & (truth <= result.upper)


def at_random_times(name, replicates):
    """At 1024 times and RSNR 10: the error with the times, with them ignored and with even ones; coverage."""
    even = np.arange(1, 1025) / 1024
    scale, scores = CURVES[name](even).std(), []
    for seed in range(replicates):
        rng = np.random.default_rng([14, seed])
        times, noise = np.sort(rng.random(1024)), rng.normal(0, 0.1, 1024)
        truth, regular = CURVES[name](times) / scale, CURVES[name](even) / scale
        timed = aibt.denoise(truth + noise, x=times)
        with warnings.catch_warnings(action="ignore", category=aibt.AibtWarning):
            ignored = aibt.denoise(truth + noise, noise="white")
        errors = (
            timed.estimate - truth,
            ignored.estimate - truth,
            aibt.denoise(regular + noise).estimate - regular,
        )
        scores.append([*np.mean(np.square(errors), axis=1), covered(timed, truth).mean()])
    return np.mean(scores, axis=0)


def in_a_gap(replicates):
    """For a sine with 80 of 1000 samples missing: root mean squared error, coverage and width there."""
    truth, gap = np.sin(12 * np.linspace(0, 1, 1000)), np.s_[:, 400:480]
    y = truth + np.random.default_rng(14).normal(0, 0.2, (replicates, 1000))
    y[gap] = np.nan
    with warnings.catch_warnings(action="ignore", category=aibt.AibtWarning):
        r = aibt.denoise(y, progress=False)
    return (
        np.sqrt(np.mean((r.estimate - truth)[gap] ** 2)),
        covered(r, truth)[gap].mean(),
        (r.upper - r.lower)[gap].mean(),
    )


def at_the_ends(n, replicates):
    """For a sine with a jump, at its first and last point: coverage, and root mean squared error."""
    time = np.linspace(0, 1, n)
    truth = np.sin(12 * time) + (time > 0.6)
    r = aibt.denoise(truth + np.random.default_rng(n).normal(0, 0.2, (replicates, n)), progress=False)
    return covered(r, truth)[:, [0, -1]].mean(axis=0), np.sqrt(
        np.mean((r.estimate - truth)[:, [0, -1]] ** 2, axis=0)
    )


def random_times(even, signal, sigma, rng):
    """A study's noise, as are the next two."""
    n, curve = len(even), CURVES[signal]
    times = np.sort(rng.random(n))
    truth = curve(times) / curve(np.arange(1, n + 1) / n).std(ddof=1)
    return {"y": truth + rng.normal(0, sigma, n), "truth": truth, "times": times}


def gap(even, sigma, rng):
    truth, lost = sine(np.linspace(0, 1, len(even))), np.arange(len(even)) // 80 == 5
    return {"y": np.where(lost, np.nan, rng.normal(truth, sigma)), "truth": truth, "scored": lost}


def end(even, sigma, rng, at):
    time = np.linspace(0, 1, len(even))
    truth = sine(time) + (time > 0.6)
    return {"y": rng.normal(truth, sigma), "truth": truth, "scored": time == at}
