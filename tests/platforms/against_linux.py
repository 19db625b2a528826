"""Another machine's results, beside those that `./run platforms` stored from Linux on x86-64."""

import os
from pathlib import Path

import numpy as np
import pytest

import aibt_gpu as aibt
from tests.platforms import results

STORED = Path(os.environ["AIBT_FROM_LINUX"])
DATA = dict(np.load(STORED / "data.npz"))
TOLERANCE = 1e-7  # A draw that differed would move a curve by thousands of times this share of its range.


def test_sample_is_the_same_bit_for_bit():
    here, there = results.sampled(DATA["coefficients"]), np.load(STORED / "sample.npz")
    assert all(
        np.array_equal(getattr(here, name), there[name]) for name in ("counts", "coefficients", "sweeps")
    )


def test_denoise_agrees():
    differences = {}
    for name in results.CALLS:
        here, there = results.denoised(name, DATA[name]), aibt.load(STORED / f"{name}.npz")
        moved = max(np.abs(getattr(here, curve) - getattr(there, curve)).max() for curve in results.CURVES)
        differences[name] = moved / np.ptp(there.estimate)
        assert here.noise.kind == there.noise.kind
    print(f"\nThe largest difference from Linux is {max(differences.values()):.1g} of the range", end=" ")
    assert max(differences.values()) < TOLERANCE, differences


@pytest.mark.parametrize("name", results.CALLS)
def test_a_result_that_linux_saved_gives_the_same_answers(name):
    area = aibt.load(STORED / f"{name}.npz").area(50, 300)
    assert np.allclose(area.draws, np.load(STORED / f"{name}-area.npy"), rtol=TOLERANCE)
