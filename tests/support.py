"""What several test files use."""

import io
import os
import shutil
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from aibt_gpu.denoising.result import CURVES

ROOT = Path(__file__).parents[1]
AIBT = [sys.executable, "-m", "aibt_gpu"]


def needs(available, what):
    """Skip without a tool, except in CI, where a skip would hide that nothing was checked."""
    if not available:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")
    return available


def read_exactly(text):
    """Read CSV to the last bit, which pandas' own parser does not."""
    table, cells = (pd.read_csv(io.StringIO(text), dtype=kind) for kind in (None, str))
    return table.assign(**{name: cells[name].map(float) for name in table.select_dtypes(float)})


def noisy_steps(*shape, seed=0, sigma=0.2):
    truth = np.sign(np.sin(np.arange(shape[-1]) * 9 / shape[-1] + 0.5))
    return truth + np.random.default_rng(seed).normal(0, sigma, shape)


def result_arrays(result):
    diagnostics = result.diagnostics
    arrays = [getattr(result, name) for name in (*CURVES, "sigma", "site_inclusion")]
    return [
        *map(np.asarray, arrays),
        np.asarray(result.noise.sd),
        np.asarray(result.noise.outliers),
        diagnostics.sweeps,
        diagnostics.weights,
        diagnostics.lam,
        diagnostics.gamma,
    ]


def assert_identical(first, second):
    for a, b in zip(first, second, strict=True):
        np.testing.assert_array_equal(a, b)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:  # It can end between the two questions.
        return True


def noise_mixtures():
    """(7, 300): white, changing, correlated, counts, changing with a gap, white with a spike, and none."""
    rng, time = np.random.default_rng(0), np.arange(300) / 300
    wave, white = np.sin(7 * time), rng.standard_normal((4, 303))
    changing = wave + (0.02 + 0.4 * (time > 0.5)) * white[1, :300]
    return np.array(
        [
            wave + 0.2 * white[0, :300],
            changing,
            wave + 0.1 * np.convolve(white[2], np.ones(4), "valid"),
            rng.poisson(3 + 2 * wave),
            np.where((time > 0.2) & (time < 0.25), np.nan, changing),
            wave + 0.1 * white[3, :300] + 5 * (np.arange(300) == 99),
            np.ones(300),
        ]
    )


def changing_noises(n, count, seed=0):
    """The noise is in turn white, swelling, correlated, both, proportional, and coarsely rounded."""
    rng, time = np.random.default_rng(seed), np.arange(n) / n
    signals = np.sin(7 * time) + (time > 0.6) + np.zeros((count, 1))
    for row, truth in enumerate(signals):
        white, swell = rng.normal(0, 0.1, n + 1), 0.3 + 3 * time
        smooth, white = white[1:] + white[:-1], white[1:]
        truth += [white, white * swell, smooth, smooth * swell, white * (1.2 + truth), white * swell][row % 6]
    signals[5::6] = signals[5::6].round(1)
    return signals


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        own = playwright.chromium.executable_path
        program = needs(found or (os.path.exists(own) and own), "Chromium on the PATH")
        yield playwright.chromium.launch(executable_path=program, args=["--no-proxy-server"])
