"""Recordings and random signals, taken as the truth under added white noise, and the harm done to them."""

import csv
import zlib
from pathlib import Path

import numpy as np
import pywt
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, lfilter

import aibt_gpu as aibt
from tests.cells import DATA

RSNRS, REPLICATES = (3, 8, 20), 3
RANDOM = {
    "walk": np.cumsum,
    "ar 0.95": lambda white: lfilter([1], [1, -0.95], white),
    "smooth": lambda white: gaussian_filter1d(white, 8),
    "resonance": lambda white: lfilter([1], [1, -1.9, 0.96], white),
}

PEERS = {}
with open(DATA / "real_peers.csv") as stream:
    for row in csv.DictReader(stream):
        PEERS.setdefault((row["signal"], int(row["rsnr"])), {})[row["peer"]] = float(row["mse_over_noise"])


def standard(values):
    return (values - values.mean()) / values.std()


def recordings(folder):
    """Each one's kind, name and samples, from files named KIND-NAME.txt."""
    return [(*path.stem.split("-"), np.loadtxt(path)) for path in sorted(Path(folder).glob("*.txt"))]


def made_up_recordings():
    """Signals of the kinds that have been taken for noise."""
    rng, index = np.random.default_rng(0), np.arange(1500)

    def white():
        return rng.standard_normal(len(index))

    def decay(start, length):
        return np.exp(-np.maximum(index - start, 0) / length) * (index >= start)

    syllables = np.maximum(np.sin(index / 70), 0) ** 2
    pulses = 1.0 * (index % 47 == 0)
    formants = lfilter([1], np.convolve([1, -1.7, 0.93], [1, -0.5, 0.9]), pulses + 0.03 * white())
    beat = index % 130 - 60.0
    return {
        "pollution": np.exp(0.2 * lfilter([1], [1, -0.96], white())),
        "price": np.cumsum(rng.standard_t(3, len(index)) * (1 + (index > 900))) - 25 * (index > 500),
        "temperature": np.sin(index / 58) + 0.3 * lfilter([1], [1, -0.75], white()),
        "earthquake": lfilter(*butter(2, [0.1, 0.5], "bandpass"), white()) * decay(500, 90),
        "ringing": np.sin(2.1 * index) * (decay(300, 25) + decay(1000, 60)),
        "speech": syllables * formants,
        "heartbeat": np.exp(-((beat / 2) ** 2)) * np.cos(beat) + 0.2 * np.exp(-(((beat - 35) / 9) ** 2)),
        "clicks": np.sin(index / 20) + 3 * white() * (index % 125 < 10),
        "rain": np.maximum(lfilter([1], [1, -0.5], white()) - 0.4, 0) ** 1.5,
        "lines": sum(
            height / (1 + ((index - at) / 0.7) ** 2)
            for at, height in [(200, 9), (700, 3), (711, 5), (1200, 1)]
        ),
    }


def recording_score(name, values, rsnr, **options):
    """The error over the noise's variance, the harm, and the coverage.

    The harm is the worst replicate's error over that of leaving the data alone. A recording has a little
    noise of its own, which it is no fault to remove, so its finest detail is counted with the added noise.
    """
    truth, rng = standard(values), np.random.default_rng([zlib.crc32(name.encode()), rsnr])
    r = aibt.denoise(truth + rng.standard_normal((REPLICATES, len(truth))) / rsnr, progress=False, **options)
    errors = np.mean((r.estimate - truth) ** 2, axis=1)
    own = (np.median(np.abs(pywt.dwt(truth, "sym10")[1])) / 0.6745) ** 2
    return (
        errors.mean() * rsnr**2,
        errors.max() / (rsnr**-2 + own),
        np.mean((r.lower <= truth) & (truth <= r.upper)),
    )


def random_harms(seed, **options):
    """For 48 random signals, the error over that of the data."""
    rng, harms = np.random.default_rng(seed), []
    for rsnr in RSNRS:
        for n in (300, 300, 1500, 1500):
            for make in RANDOM.values():
                truth = standard(make(rng.standard_normal(n)))
                y = truth + rng.standard_normal(n) / rsnr
                estimate = aibt.denoise(y, progress=False, **options).estimate
                harms.append(np.mean((estimate - truth) ** 2) / np.mean((y - truth) ** 2))
    return np.array(harms)
