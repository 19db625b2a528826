"""The bands hold their level of fresh posterior draws."""

import numpy as np
import pytest

import aibt_gpu as aibt
from tests.support import noisy_steps

SIGNALS, DRAWS, LEVEL = 24, 256, 0.95


def twice(y):
    """Two independent results under one fit. The second has its draws."""
    fitted = aibt.denoise(y, wavelet="db2")
    options = {"wavelet": "db2", "sigma": fitted.sigma, "prior": fitted.prior, "draws": DRAWS}
    tiled = np.tile(y, (SIGNALS, 1))
    return aibt.denoise(tiled, seed=1, **options), aibt.denoise(tiled, seed=2, keep_draws=True, **options)


def score(lower, upper, draws, where=slice(None)):
    """How many standard errors the share of whole curves inside a band is above the level.

    The band is itself made from draws, which doubles the variance of that share.
    """
    inside = ((lower[:, None] <= draws) & (draws <= upper[:, None]))[..., where].all(axis=-1)
    return (inside.mean() - LEVEL) / np.sqrt(2 * LEVEL * (1 - LEVEL) / inside.size)


def test_the_simultaneous_band_holds_its_level_of_whole_curves():
    r, fresh = twice(noisy_steps(128))
    narrower = [
        r.estimate + 0.9 * (band - r.estimate) for band in (r.simultaneous_lower, r.simultaneous_upper)
    ]
    assert abs(score(r.simultaneous_lower, r.simultaneous_upper, fresh.draws)) < 3.5
    assert score(*narrower, fresh.draws) < -3.5


@pytest.mark.filterwarnings("ignore:.*missing samples")
def test_it_holds_in_gaps_where_the_pointwise_multiple_would_not():
    gaps = np.arange(400) % 50 > 34
    r, fresh = twice(np.where(gaps, np.nan, np.sin(np.arange(400) / 15) + 0.05 * noisy_steps(400, sigma=1)))
    assert score(r.simultaneous_lower, r.simultaneous_upper, fresh.draws, gaps) > -3.5
    assert score(r.lower, r.upper, fresh.draws, gaps) < -3.5
