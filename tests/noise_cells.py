"""The cells with the kinds of noise that real recordings have, for the tests and the benchmarks."""

import csv
import zlib
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import aibt_gpu as aibt
from aibt_gpu.studies.paper import SIGNALS
from aibt_gpu.studies.signals import built_in
from tests.cells import DATA

N, REPLICATES, RSNR, RUN_IN = 1024, 6, 5, 200
FILTERS = {
    "ar 0.5": ([1], [1, -0.5]),
    "ar 0.85": ([1], [1, -0.85]),
    "oversampled": ([1, 3, 4, 3, 1], [1]),
    "differenced": ([1, -0.8], [1]),
}


class Kind(NamedTuple):
    noises: tuple
    options: dict
    target: float
    worst: float = 1.5
    least_coverage: float = 0.85


KINDS = {
    "varying": Kind(("swell", "burst", "proportional"), {}, 0.82),
    "varying, told": Kind(("swell", "burst", "proportional"), {"noise": "varying"}, 0.78),
    # A replicate whose correlation is not shown comes back nearly as it went in, with a narrow band.
    "correlated": Kind(tuple(FILTERS), {}, 1.15, worst=2.5, least_coverage=0.75),
    "correlated, told": Kind(tuple(FILTERS), {"noise": "coloured"}, 0.85),
    "counts": Kind(("peak 5", "peak 100"), {}, 0.95),
    "counts, told": Kind(("peak 5", "peak 100"), {"noise": "poisson"}, 0.90),
    "outliers": Kind(("spikes", "student 3"), {"outliers": True}, 0.65),
}

BEST_PEER = {}
with open(DATA / "noise_peers.csv") as stream:
    for row in csv.DictReader(stream):
        key = row["signal"], row["noise"]
        BEST_PEER[key] = min(BEST_PEER.get(key, np.inf), float(row["mse"]))


def filtered(white, numerator, denominator):
    """Of unit variance, without its first RUN_IN samples."""
    impulse = lfilter(numerator, denominator, np.eye(500)[0])
    return lfilter(numerator, denominator, white)[..., RUN_IN:] / np.linalg.norm(impulse)


def noise_cell(name, noise):
    """The truth, and the very replicates that the peers saw."""
    truth, rng = built_in(name, N), np.random.default_rng(zlib.crc32(f"{name}/{noise}".encode()))
    time, height, shape = np.arange(N) / N, (truth - truth.min()) / np.ptp(truth), (REPLICATES, N)
    if noise.startswith("peak"):
        rate = int(noise.removeprefix("peak ")) * (0.02 + 0.98 * height)
        return rate, rng.poisson(rate, shape).astype(float)
    errors = filtered(rng.standard_normal((REPLICATES, N + RUN_IN)), *FILTERS.get(noise, ([1], [1])))
    sizes = {
        "swell": np.exp(1.2 * np.sin(2 * np.pi * time)),
        "burst": 1.0 + 4 * ((time > 0.55) & (time < 0.7)),
        "proportional": 0.15 + height,
    }
    if noise in sizes:
        errors *= sizes[noise] / np.sqrt(np.mean(sizes[noise] ** 2))
    if noise == "spikes":
        errors += (rng.random(shape) < 0.02) * rng.choice([-1, 1], shape) * rng.uniform(6, 30, shape)
    if noise == "student 3":
        errors = rng.standard_t(3, shape) / np.sqrt(3)
    return truth, truth + errors / RSNR


def noise_score(kind, **changes):
    """(2, noises, signals): error over the best peer's, and coverage."""
    scores = np.empty((2, len(KINDS[kind].noises), len(SIGNALS)))
    for row, noise in enumerate(KINDS[kind].noises):
        for column, name in enumerate(SIGNALS):
            truth, noisy = noise_cell(name, noise)
            r = aibt.denoise(noisy, progress=False, **KINDS[kind].options | changes)
            scores[0, row, column] = np.mean((r.estimate - truth) ** 2) / BEST_PEER[name, noise]
            scores[1, row, column] = np.mean((r.lower <= truth) & (truth <= r.upper))
    return scores


def peers_noise(_, signal, replicate, which):
    """For a study."""
    truth, noisy = noise_cell(signal, which)
    return {"y": noisy[replicate], "truth": truth}
