import json
import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, ndtri, softmax

import aibt_gpu as aibt
from aibt_gpu import rows
from aibt_gpu.backends import layout
from aibt_gpu.backends.cpu import CpuBackend, normal, philox, short_series, simd, weights
from aibt_gpu.backends.packing import new_weights, weigh
from aibt_gpu.verification import FALSE_ALARM
from cpu_reference import heat_bath, model
from cpu_reference.normal import quantile
from tests.cells import DATA

STORED = json.loads((DATA / "exact_posteriors.json").read_text())


@numba.njit
def vector_philox(inputs):
    words, each = np.empty((4, simd.WORD_LANES), np.int64), simd.load_words
    a, b, c, d = philox.philox(
        each(inputs[0], 0),
        each(inputs[1], 0),
        each(inputs[2], 0),
        each(inputs[3], 0),
        each(inputs[4], 0),
        each(inputs[5], 0),
    )
    for row, word in enumerate((a, b, c, d)):
        simd.store(words[row], 0, word & philox.WORD)
    return words


def test_philox_gives_its_known_answer_and_the_references_in_every_lane():
    inputs = np.random.default_rng(0).integers(0, 2**32, (6, simd.WORD_LANES))
    inputs[:, 0], inputs[:, 1] = 0, 2**32 - 1
    words = vector_philox(inputs).T.tolist()
    assert words[0] == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    assert words == [list(heat_bath.philox(*lane)) for lane in inputs.T]


def test_the_normal_quantile_is_right_to_rounding_and_equals_the_references():
    tails = np.concatenate(
        [np.geomspace(2.0**-53, 0.5, 5000), np.nextafter([0.075, np.exp(-25)], [[0], [1]]).ravel()]
    )
    uniforms = np.concatenate([tails, 1 - tails, np.random.default_rng(0).random(5000)])
    normals, sizes = np.empty((2, len(uniforms)))
    quantiles = numba.njit(lambda a, b, c, d: normal.normal_quantiles(a, b, c, d))
    quantiles(normals, uniforms, np.empty(len(uniforms), np.int64), sizes)
    np.testing.assert_allclose(normals, ndtri(uniforms), rtol=2e-15, atol=0)
    np.testing.assert_array_equal(normals, [quantile(uniform) for uniform in uniforms])


def test_the_vector_exp_is_right_to_rounding():
    @numba.njit
    def exp(x, out):
        for at in range(0, len(x), simd.WORD_LANES):
            simd.store(out, at, short_series.exp(simd.load_words(x, at)))

    x, found = -np.geomspace(1e-9, 700, 3000), np.empty(3000)
    exp(x, found)
    np.testing.assert_allclose(found, list(map(math.exp, x)), rtol=5e-16, atol=0)


def test_thresholds_that_round_to_never_or_always_are_exactly_that():
    threshold = numba.njit(lambda against: weights.threshold(against, 1.0))
    assert [threshold(against) for against in (0.0, 1e-13, 1.0, 1e13, np.inf)] == [2**40, 2**40, 2**39, 0, 0]


def site_weight(x, sigma, tau, lam, z):
    prior = rows.stack([aibt.Prior(lam, 1.0, tau / sigma, z).by_level(1)])
    weights = new_weights(CpuBackend(), np.array([[x / sigma]]), np.arange(2, dtype=np.int32), prior)
    entry = weigh(CpuBackend(), weights).table[0, 0]
    return entry[layout.LOG_MASS] + (x / sigma) ** 2 / 2, entry[layout.SHRINKAGE]


def reference_series(x, sigma, tau, lam, z):
    terms = model.log_terms(np.array([x]), sigma, np.array([lam]), np.array([tau]), z)[0]
    k, law = np.arange(1.0, len(terms) + 1), softmax(terms)
    return logsumexp(terms), law @ (1 / (1 + sigma**2 / (tau**2 * k**z))), k, law


@pytest.mark.parametrize(
    "case", STORED["site_weights"], ids=lambda case: f"x{case['coefficient']}-z{case['z']}"
)
def test_series_match_the_stored_sums(case):
    arguments = [case[key] for key in ("coefficient", "sigma", "tau", "lam", "z")]
    expected = pytest.approx((case["log_weight"], case["mean_shrinkage"]), rel=1e-10)
    *sums, k, law = reference_series(*arguments)
    assert site_weight(*arguments) == expected
    assert tuple(sums) == expected
    assert law @ k == pytest.approx(case["mean_count"], rel=1e-6)
    assert_counts_follow(arguments, lambda counts: counts)


def assert_counts_follow(arguments, statistic):
    """The mean of a statistic of the counts is within 4 standard errors, and is not if lam is 10% off."""
    x, sigma, tau, lam, z = arguments
    (*_, k, law), (*_, wrong_k, wrong_law) = (
        reference_series(x, sigma, tau, lam * error, z) for error in (1, 1.1)
    )
    mean = law @ statistic(k)
    sd = np.sqrt(law @ (statistic(k) - mean) ** 2)
    draws = max(20_000, int((9 * sd / (wrong_law @ statistic(wrong_k) - mean)) ** 2))

    def score(error):
        counts = aibt.sample(
            [x], sigma=sigma, prior=aibt.Prior(lam * error, 1e-5, tau, z), draws=draws
        ).counts
        counts = counts[counts > 0]
        return abs(statistic(counts).mean() - mean) / sd * np.sqrt(len(counts))

    assert score(1.0) < 4 < score(1.1)


@pytest.mark.parametrize("log_rate", [4.1, 7.0, 9.9])
def test_a_pinned_sites_count_is_poisson_at_the_dominating_rate(log_rate):
    x = np.sqrt(4 * (log_rate - np.log(0.05)))

    def p_value(lam):
        counts = aibt.sample(
            [x], sigma=1.0, prior=aibt.Prior(lam), draws=20_000, approximation="paper"
        ).counts
        law, jitter = stats.poisson(np.exp(log_rate)), np.random.default_rng(0).random(len(counts))
        return stats.kstest(law.cdf(counts[:, 0] - 1) + jitter * law.pmf(counts[:, 0]), "uniform").pvalue

    assert p_value(0.051) < FALSE_ALARM < p_value(0.05)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


@given(powers_of_ten(-2, 3), powers_of_ten(-3, 2), powers_of_ten(-4, 2), st.floats(0.3, 5))
def test_series_match_a_plain_sum(x, tau, lam, z):
    assert site_weight(x, 1.0, tau, lam, z) == pytest.approx(
        reference_series(x, 1.0, tau, lam, z)[:2], rel=1e-9, abs=1e-12
    )


def test_both_modes_of_a_two_mode_series_are_drawn():
    arguments = 17.5, 1.0, 0.001, 1.0, 4.0
    *_, k, law = reference_series(*arguments)
    assert law[10:25].max() < 1e-6 and 0.05 < law[k > 20].sum() < 0.95
    assert_counts_follow(arguments, lambda counts: counts > 20)
