"""Every sampler against enumeration. Each comparison is also shown to reject a parameter 10% off."""

import json
from dataclasses import replace

import numpy as np
import pytest
import pywt
from scipy import stats

import aibt_gpu as aibt
from aibt_gpu.verification import FALSE_ALARM, agreement, sample_problem
from cpu_reference import birth_death, heat_bath
from cpu_reference.enumeration import area, enumerate_posterior
from cpu_reference.model import Problem
from tests.cells import DATA

pytestmark = pytest.mark.filterwarnings("ignore:Level value")

CASES = {
    case["name"]: case for case in json.loads((DATA / "exact_posteriors.json").read_text())["posteriors"]
}
SUMMARIES = ("log_weight", "p_occupied", "p_occupied_total", "p_area", "mean_count", "mean", "median")
SAMPLERS = {"product": sample_problem, "scalar": heat_bath.sample}


def stored(name):
    case = CASES[name]
    problem = Problem(
        np.array(case["coefficients"]), *(case[key] for key in ("sigma", "lam", "gamma", "tau", "z"))
    )
    return problem, replace(enumerate_posterior(problem), **{key: np.array(case[key]) for key in SUMMARIES})


def assert_exact_and_discerning(sampler, problem, exact, draws):
    right, wrong = (sampler(replace(problem, gamma=problem.gamma * error), draws) for error in (1.0, 1.1))
    assert right[2].all()
    assert agreement(right.counts, right.coefficients, problem, exact) > FALSE_ALARM
    assert agreement(wrong.counts, wrong.coefficients, problem, exact) < FALSE_ALARM


@pytest.mark.parametrize("name", CASES)
def test_enumeration_matches_the_stored_posteriors(name):
    exact = enumerate_posterior(stored(name)[0])
    for key in SUMMARIES:
        np.testing.assert_allclose(getattr(exact, key), CASES[name][key], rtol=1e-7, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_heat_bath_draws_match_the_stored_posteriors(name, sampler):
    assert_exact_and_discerning(SAMPLERS[sampler], *stored(name), 200_000)


@pytest.mark.parametrize(("name", "draws"), [("mild_rates", 6000), ("independent", 3000)])
@pytest.mark.slow
def test_birth_death_draws_match_the_stored_posteriors_whose_rates_it_can_handle(name, draws):
    """It is slow, so the same draws are held against the right posterior and against a wrong one."""
    problem, exact = stored(name)
    drawn, wrong = (
        birth_death.sample(problem, draws),
        enumerate_posterior(replace(problem, gamma=1.1 * problem.gamma)),
    )
    right_p, wrong_p = (agreement(drawn.counts, drawn.coefficients, problem, each) for each in (exact, wrong))
    assert drawn.horizons.all() and wrong_p < FALSE_ALARM < right_p


def test_birth_death_refuses_what_it_cannot_simulate():
    for name, cause in [("huge_rates", "too high"), ("heavy_tail", "z = 1")]:
        with pytest.raises(ValueError, match=cause):
            birth_death.sample(stored(name)[0], 1)


@pytest.mark.slow
def test_birth_death_is_exact_below_gamma_one():
    problem = Problem(np.array([1.0, -0.5, 1.5]), 1.0, 0.2, 0.8, 1.0)
    assert_exact_and_discerning(birth_death.sample, problem, enumerate_posterior(problem), 8000)


def test_the_small_neighbourhood_and_parameters_by_level_are_exact():
    problem = replace(
        stored("mild_rates")[0], lam=(2.0, 1.0, 0.5, 0.2), tau=(3.0, 2.0, 1.0, 1.5), neighbourhood="small"
    )
    assert_exact_and_discerning(sample_problem, problem, enumerate_posterior(problem), 200_000)


def haar_estimates(problem, rows, **options):
    """`denoise` on the signal that has the problem's coefficients, as coefficients again."""
    y = pywt.waverec([np.zeros(1), *np.split(problem.coefficients, [1, 3, 7])], "haar", "periodization")
    prior = aibt.Prior(problem.lam, problem.gamma, problem.tau, problem.z)
    r = aibt.denoise(
        np.tile(y, (rows, 1)),
        sigma=problem.sigma,
        prior=prior,
        wavelet="haar",
        boundary="periodic",
        shifts=1,
        **options,
    )
    return np.hstack(pywt.wavedec(r.estimate, "haar", "periodization", 4)[1:]), r


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_denoise_gives_the_stored_means_medians_and_marginals(name):
    problem, exact = stored(name)

    def worst_score(problem):
        # Conditioning only lowers variance, so the plain draws' standard errors are safe.
        means, result = haar_estimates(problem, 1, draws=100_000, level=1 - 1e-6)
        p, p_variance = result.site_inclusion[0], np.maximum(exact.p_occupied * (1 - exact.p_occupied), 1e-15)
        scores = [
            (means[0] - exact.mean) / np.sqrt(exact.variance),
            (p - exact.p_occupied) / np.sqrt(p_variance),
        ]
        return np.abs(scores).max() * np.sqrt(100_000)

    assert worst_score(problem) < 4.5 < worst_score(replace(problem, gamma=1.1 * problem.gamma))

    def medians_agree(problem):
        medians, _ = haar_estimates(problem, 30, draws=4000, estimator="median")
        return np.all(np.abs(medians.mean(axis=0) - exact.median) <= 5 * stats.sem(medians) + 1e-8)

    assert medians_agree(problem) and not medians_agree(replace(problem, tau=1.1 * problem.tau))
    if name != "huge_rates":  # Its medians are 0 or belong to sites that are always occupied.
        assert not medians_agree(replace(problem, gamma=1.1 * problem.gamma))


def test_the_papers_estimator_is_the_median_of_25_draws():
    problem, _ = stored("paper_prior_near_threshold")
    medians, result = haar_estimates(problem, 1, estimator="sample_median", approximation="paper")
    draws = sample_problem(problem, 25, approximation="paper").coefficients
    assert result.diagnostics.sweeps.shape == (1, 25)
    np.testing.assert_allclose(medians[0], np.median(draws, axis=0), atol=1e-12)


@pytest.mark.slow
def test_the_papers_approximation_is_the_birth_death_samplers_and_is_not_the_exact_law():
    x = np.array([9.0, 4.3, 0.3, 1.0, -1.5, 0.2, 0.5])
    problem = Problem(x, 1.0, 0.3, 1.5, 1.5)
    expected = birth_death.sample(problem, 4000, pin=True)

    def p_value(draws):
        pairs = zip(np.hstack(draws[:2]).T, np.hstack(expected[:2]).T, strict=True)
        return 14 * min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs)

    assert expected.horizons.all()
    assert p_value(sample_problem(problem, 40_000, approximation="paper")) > FALSE_ALARM
    assert p_value(sample_problem(replace(problem, lam=0.33), 40_000, approximation="paper")) < FALSE_ALARM
    assert p_value(sample_problem(problem, 40_000)) < FALSE_ALARM


@pytest.mark.parametrize(("error", "calibrated"), [(1.0, True), (1.1, False)])
@pytest.mark.slow
def test_simulation_based_calibration_on_256_samples(error, calibrated):
    """Truths come from the prior, by the reference sampler on data that say nothing."""
    replicates, draws, lam, gamma, tau = 2000, 19, 0.3, 1.5, 2.0
    rng = np.random.default_rng(0)
    counts = heat_bath.sample(Problem(np.zeros(255), 1.0, lam, gamma, tau=1e-9), replicates, seed=1).counts
    truth = rng.normal(0, tau * np.sqrt(counts))
    data = truth + rng.normal(size=truth.shape)
    s = aibt.sample(data, sigma=1.0, prior=aibt.Prior(lam, gamma * error, tau), draws=draws)

    def statistics(counts, coefficients):
        occupied, misfit = counts.reshape(-1, 255) > 0, ((coefficients - data[:, None]) ** 2).sum(axis=-1)
        values = [
            occupied.sum(axis=1),
            area(occupied),
            counts.sum(axis=-1),
            misfit,
            *coefficients[..., [0, 20, 200]].T.swapaxes(1, 2),
        ]
        values = np.array([value.reshape(replicates, -1) for value in values], dtype=float)
        return values + 1e-9 * rng.random(values.shape)  # Ties are broken at random.

    ranks = (statistics(s.counts, s.coefficients) < statistics(counts[:, None], truth[:, None])).sum(axis=-1)
    p = len(ranks) * min(stats.chisquare(np.bincount(rank, minlength=draws + 1)).pvalue for rank in ranks)
    assert (p > FALSE_ALARM) == calibrated
