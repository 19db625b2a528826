"""Intervals that are gathered a block of draws at a time."""

import numpy as np
import pytest

from aibt_gpu.denoising.answers.tally import RunningInterval


@pytest.mark.parametrize("blocks", [1, 3, 39])
def test_blocks_of_draws_give_the_mean_sd_and_limits_of_them_all(blocks):
    values = 1e6 + np.random.default_rng(0).standard_normal((39, 4))
    running = RunningInterval(39, 0.95)
    for block in np.array_split(values, blocks):
        running.add(block)
    # A fortieth draw is below all of 39 with probability 1/40, and above them as often.
    expected = values.mean(axis=0), values.min(axis=0), values.max(axis=0), values.std(axis=0, ddof=1)
    np.testing.assert_allclose(running.limits(), expected, rtol=1e-9)
