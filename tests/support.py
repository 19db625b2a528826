"""What several test files use."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from aibt_gpu.denoising.result import CURVES

ROOT = Path(__file__).parents[1]
AIBT = [sys.executable, "-m", "aibt_gpu"]


def needs(available, what):
    """Skip without a tool, except in CI, where a skip would hide that nothing was checked."""
    if not available:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")
    return available


def noisy_steps(*shape, seed=0, sigma=0.2):
    truth = np.sign(np.sin(np.arange(shape[-1]) * 9 / shape[-1] + 0.5))
    return truth + np.random.default_rng(seed).normal(0, sigma, shape)


def result_arrays(result):
    diagnostics = result.diagnostics
    arrays = [getattr(result, name) for name in (*CURVES, "sigma", "site_inclusion")]
    return [
        *map(np.asarray, arrays),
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
