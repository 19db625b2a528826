"""Seeded records of any length, shape, noise and sampling, and how `denoise` fares on them."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import cheby1, lfilter

import aibt_gpu as aibt

WELL_WORSE, LEAST_COVERAGE, LEAST_IN_GAPS = 1.5, 0.6, 0.5


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _lines(t, rng, n):
    count = 1 + rng.integers(min(n // 30, 6) + 1)
    widths = max(2.5 / n, 0.004) * rng.uniform(1, 4, (count, 1))
    return rng.uniform(0.3, 1, count) @ (1 + ((t - rng.uniform(0.1, 0.9, (count, 1))) / widths) ** 2) ** -2


def _plateaus(t, rng, n):
    edges = np.sort(rng.uniform(0.2, 0.8, 1 + rng.integers(min(n // 30, 6) + 1)))
    return rng.permutation(len(edges) + 1)[np.searchsorted(edges, t)] + rng.normal(0, 0.5) * t


def _swell(t, rng, n):
    cycles = rng.uniform(0.3, max(1.5, n / 40), (6, 1))
    return rng.normal(size=6) @ np.sin(2 * np.pi * (cycles * t + rng.random((6, 1))))


def _walk(t, rng, n):
    return np.cumsum(rng.normal(size=len(t)) * np.sqrt(np.diff(t, prepend=t[0])))


SHAPES = {
    "dose": lambda t, rng, n: 1 / (1 + (rng.uniform(0.2, 0.6) / (t + 0.01)) ** rng.uniform(1, 6)),
    "uptake": lambda t, rng, n: np.exp(-rng.uniform(1, 3) * t) - np.exp(-rng.uniform(5, 12) * t),
    "ringing": lambda t, rng, n: np.exp(-2 * t) * np.cos(2 * np.pi * t * rng.uniform(0.7, max(1.5, n / 25))),
    "lines": _lines,
    "plateaus": _plateaus,
    "swell": _swell,
    "walk": _walk,
}


def _filtered(white, *design):
    return lfilter(*design, white) / np.linalg.norm(lfilter(*design, np.eye(1, 400)[0]))


NOISES = {
    "white": lambda white, truth, rng: white,
    "fading": lambda white, truth, rng: white * np.geomspace(1.6, 0.4, len(white)),
    "by level": lambda white, truth, rng: white * np.sqrt(0.1 + 2 * (truth - truth.min()) / np.ptp(truth)),
    "lagging": lambda white, truth, rng: _filtered(white, [1], [1, -rng.uniform(0.3, 0.8)]),
    "walled": lambda white, truth, rng: _filtered(white, *cheby1(4, 1, rng.uniform(0.2, 0.6))),
}


class Record(NamedTuple):
    about: dict
    times: np.ndarray
    truth: np.ndarray
    data: np.ndarray
    missing: np.ndarray


def record(seed):
    rng = np.random.default_rng([seed, 0])
    n, rsnr = int(_log_uniform(rng, 8, 2500)), _log_uniform(rng, 2, 200)
    shape, sampling = rng.choice(list(SHAPES)), rng.choice(["even", "even", "missing", "random", "tied"])
    can_show_correlation = n >= 150 and shape != "walk" and sampling in ("even", "missing")
    noise = rng.choice(["white"] * 3 + list(NOISES)[: 5 if can_show_correlation else 3])
    times = np.sort(rng.random(n)) if sampling == "random" else np.linspace(0, 1, n)
    times = times.repeat(rng.integers(2, 4) if sampling == "tied" else 1)
    truth = SHAPES[shape](times, rng, n)
    truth = rsnr * (truth - truth.min()) / truth.std() + rng.choice([0, 30, 5000])
    data = truth + NOISES[noise](rng.standard_normal(len(times)), truth, rng)
    if is_rounded := rng.random() < 0.4:  # The last decimal is half to three times the noise.
        unit = 10.0 ** -rng.integers(4) / rng.uniform(0.5, 3)
        decimals = -int(np.floor(np.log10(unit * 3.01)))
        truth, data = truth * unit, np.round(data * unit, decimals)
    missing = (sampling == "missing" and n > 16) & (rng.random(len(times)) < 0.15)
    about = {"n": n, "shape": shape, "noise": noise, "sampling": sampling, "rounded": is_rounded}
    return Record({"seed": seed, **about}, times, truth, data, missing)


def _scored(seed, options):
    about, times, truth, data, missing = record(seed)
    with warnings.catch_warnings(record=True, action="always", category=aibt.AibtWarning) as warned:
        r = aibt.denoise(np.where(missing, np.nan, data), x=times, progress=False, **options)
    held = (r.lower <= truth) & (truth <= r.upper)
    error = np.sum((r.estimate - truth)[~missing] ** 2) / np.sum((data - truth)[~missing] ** 2)
    coverage, in_gaps = held[~missing].mean(), held[missing].mean() if missing.sum() >= 8 else np.nan
    fails = error > WELL_WORSE or coverage < LEAST_COVERAGE or in_gaps < LEAST_IN_GAPS
    return about | {
        "error": error,
        "coverage": coverage,
        "in_gaps": in_gaps,
        "fails": fails,
        "warned": bool(warned),
    }


def scores(seeds, **options):
    """A row for each record. Its error is over that of its data."""
    return pd.DataFrame([_scored(seed, options) for seed in seeds])


def figures(table):
    """A warning is needless if it comes with a sound result under white noise."""
    return {
        "fails": table.fails.mean(),
        "silently": (table.fails & ~table.warned).mean(),
        "needless": table.warned[(table.noise == "white") & ~table.fails].mean(),
        "error": np.exp(np.log(table.error).mean()),
        "worst": table.error[table["shape"] != "walk"].max(),
        "coverage": table.coverage.mean(),
        "in gaps": table.in_gaps.mean(),
    }
