"""The bands hold their level of fresh posterior draws."""

import numpy as np
import pytest
from scipy.stats import norm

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


def test_it_holds_in_gaps_where_the_pointwise_multiple_would_not():
    gaps = np.arange(400) % 50 > 34
    r, fresh = twice(np.where(gaps, np.nan, np.sin(np.arange(400) / 15) + 0.05 * noisy_steps(400, sigma=1)))
    assert score(r.simultaneous_lower, r.simultaneous_upper, fresh.draws, gaps) > -3.5
    assert score(r.lower, r.upper, fresh.draws, gaps) < -3.5


def normal_posterior(**options):
    """400 results for one signal, by seed; and 4000 fresh draws. The smooth curve's posterior is normal."""
    y = np.sin(np.arange(64) / 4) + np.random.default_rng(0).normal(0, 0.2, 64)
    given = {"wavelet": "smooth", "sigma": 0.2}
    return aibt.denoise(np.tile(y, (400, 1)), **given, **options), aibt.denoise(
        y, seed=1, draws=4000, keep_draws=True, **given
    )


def excess(held, level):
    """How many standard errors the mean share that some bands hold is above the level."""
    return (held.mean() - level) / (held.std(ddof=1) / np.sqrt(len(held)))


@pytest.mark.parametrize(("draws", "level"), [(256, 0.95), (256, 0.999), (32, 0.95), (19, 0.9), (100, 0.5)])
def test_the_pointwise_band_holds_its_level_where_the_draws_quantiles_would_not(draws, level):
    r, fresh = normal_posterior(draws=draws, level=level, keep_draws=True)

    def held(lower, upper):
        return np.mean(norm.cdf(upper, fresh.estimate, sd) - norm.cdf(lower, fresh.estimate, sd), axis=1)

    sd = np.sqrt(np.mean((r.draws - r.estimate[:, None]) ** 2, axis=(0, 1)))
    assert abs(excess(held(r.lower, r.upper), level)) < 4
    assert excess(held(*np.quantile(r.draws, [(1 - level) / 2, (1 + level) / 2], axis=1)), level) < -4
    assert any("too few draws" in note for note in r.diagnostics.notes) == ((draws + 1) * (1 - level) < 1.99)


@pytest.mark.parametrize("draws", [39, 259])
def test_the_simultaneous_band_holds_its_level_where_the_draws_own_deviations_would_not(draws):
    r, fresh = normal_posterior(draws=draws, keep_draws=True)

    def held(reach):
        """Each band meets its own ten fresh draws, and so errs independently."""
        return (
            (np.abs(fresh.draws.reshape(400, 10, -1) - r.estimate[:, None]) <= reach[:, None])
            .all(axis=2)
            .mean(axis=1)
        )

    assert abs(excess(held(r.simultaneous_upper - r.estimate), LEVEL)) < 4
    own = np.quantile((np.abs(r.draws - r.estimate[:, None]) / r.sd[:, None]).max(axis=2), LEVEL, axis=1)
    assert excess(held((1 if draws < 100 else 0.93) * own[:, None] * r.sd), LEVEL) < -4


def test_a_level_beyond_the_draws_gives_a_simultaneous_band_that_is_safe():
    r, fresh = normal_posterior(draws=32, level=0.99)
    inside = (
        np.abs(fresh.draws.reshape(400, 10, -1) - r.estimate[:, None])
        <= (r.simultaneous_upper - r.estimate)[:, None]
    )
    assert inside.all(axis=2).mean() > 0.99
