"""The cells on which accuracy is compared with other denoisers, for the tests and the benchmarks."""

import csv
import itertools
import zlib
from pathlib import Path

import numpy as np

import aibt_gpu as aibt
from aibt_gpu.studies.paper import SIGNALS
from aibt_gpu.studies.signals import built_in

DATA = Path(__file__).parent / "data"
CELLS = list(itertools.product(SIGNALS, (10, 7, 3)))

with open(DATA / "peer_accuracy.csv") as stream:
    PEERS = {}
    for row in csv.DictReader(stream):
        PEERS.setdefault((row["signal"], int(row["n"]), int(row["rsnr"])), {})[row["method"]] = (
            float(row["amse_e4"]) / 1e4
        )

ONE_WAVELET = [
    m for m in PEERS["Blocks", 256, 3] if not m.endswith(("_haar", "_db2", "_sym4")) and "complex" not in m
]
"""The 14 peers that were given Haar for Blocks and sym10 otherwise."""


def cell(name, n, rsnr, replicates=None):
    """The truth and its noisy replicates; by default, the very ones that the peers saw."""
    rng = np.random.default_rng(zlib.crc32(f"{name}/{n}/{rsnr}".encode()))
    truth = built_in(name, n)
    return truth, truth + rng.standard_normal((replicates or (50 if n == 256 else 10), n)) / rsnr


def peers_wavelet(name):
    return "haar" if name == "Blocks" else "sym10"


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def peer_errors(n, methods=None):
    """For each cell, the least error among `methods`, or among all the peers."""
    cells = (PEERS[name, n, rsnr] for name, rsnr in CELLS)
    return np.array([min(errors[method] for method in methods or errors) for errors in cells])


def score(n, wavelet="auto", **options):
    """For each cell: mean squared error, pointwise coverage and simultaneous coverage."""
    scores = []
    for name, rsnr in CELLS:
        truth, noisy = cell(name, n, rsnr)
        r = aibt.denoise(
            noisy, wavelet=peers_wavelet(name) if wavelet == "peers" else wavelet, progress=False, **options
        )
        whole = ((r.simultaneous_lower <= truth) & (truth <= r.simultaneous_upper)).all(axis=1)
        scores.append(
            (
                np.mean((r.estimate - truth) ** 2),
                np.mean((r.lower <= truth) & (truth <= r.upper)),
                whole.mean(),
            )
        )
    return np.array(scores).T


def peers_noise(truth, signal, rsnr, replicate):
    """For a study."""
    return cell(signal, len(truth), rsnr, replicate + 1)[1][replicate]
