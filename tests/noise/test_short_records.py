"""A short record may be rough and closely measured, or smooth and noisy; and its noise may swell."""

import re

import numpy as np
import pytest
from scipy.stats import sem

import aibt_gpu as aibt
from aibt_gpu.noise import short, swelling, weighing
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.noise.weighing import Candidate, two_sizes, weigh

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")

COUNT, N = 800, 24
EVEN = np.linspace(0, 1, N)
UNEVEN = np.sort(np.random.default_rng(0).random(N))


def harmed_walks(times):
    """Which of some walks, whose steps are 30 times their noise, come back with over 10 times their error."""
    rng = np.random.default_rng(1)
    truth = np.cumsum(30 * rng.normal(size=(COUNT, N)) * np.sqrt(N * np.diff(times, prepend=0)), axis=1)
    y = truth + rng.normal(size=truth.shape)
    estimate = aibt.denoise(y, x=times, axis=1, draws=64).estimate
    return np.sum((estimate - truth) ** 2, axis=1) > 10 * np.sum((y - truth) ** 2, axis=1)


@pytest.fixture(scope="module")
def bumps():
    truth = np.exp(-(((EVEN - 0.5) / 0.12) ** 2) / 2)
    y = truth + np.random.default_rng(2).normal(0, 1, (40, N)) * np.repeat([[0.15], [0.05]], 20, axis=0)
    return truth, [aibt.denoise(each) for each in y]


def left_in(results):
    return [r for r in results if any("most of the scatter was kept" in each for each in r.diagnostics.notes)]


@pytest.mark.slow
@pytest.mark.parametrize("times", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_walks_are_harmed_less_often_than_if_the_sizes_of_their_noise_were_kinds(times, monkeypatch):
    harmed = harmed_walks(times)
    monkeypatch.setattr(weighing, "_differ_in_kind", lambda noises: True)
    as_kinds = harmed_walks(times)
    mended, spoiled = np.sum(as_kinds & ~harmed), np.sum(harmed & ~as_kinds)
    assert mended - spoiled > 3 * np.sqrt(mended + spoiled)  # McNemar's test.


def share_of_the_large(chance, kind):
    small, large = NoiseModel.white(0.05, N), NoiseModel.white(1, N)._replace(kind=kind)
    found = weigh([Candidate(small, np.log(1 - chance)), Candidate(large, np.log(chance))])
    assert found[0].noise.sigma == 1
    return found[0].lean


def test_the_estimate_heeds_a_small_size_from_a_chance_of_a_tenth_and_a_kind_only_if_it_is_likelier():
    assert share_of_the_large(0.91, "white") == 1 and share_of_the_large(0.89, "white") < 0.15
    assert share_of_the_large(0.89, "coloured") > 0.5


def test_the_smaller_size_is_the_harmonic_mean_of_its_standard_deviations():
    _, (variance, chance) = two_sizes(np.array([0.1, 0.3, 10]) ** 2, np.array([0.2, 0.2, 0.6]), True)
    assert (np.sqrt(variance), chance) == pytest.approx((0.15, 0.4))


def test_where_the_scatter_is_kept_sigma_is_still_its_size_and_the_note_says_how_to_remove_it(bumps):
    truth, results = bumps
    noted = left_in(results)
    assert len(noted) >= 5
    for r in noted:
        named = float(re.search(r"--sigma ([\d.e-]+)", " ".join(r.diagnostics.notes))[1])
        assert named == pytest.approx(r.sigma, rel=0.06) and 0.5 < r.sigma / np.std(r.data - truth) < 2
        assert np.sum((aibt.denoise(r.data, sigma=named).estimate - truth) ** 2) < np.sum(
            (r.estimate - truth) ** 2
        )


def test_a_record_that_was_smoothed_has_no_such_note(bumps):
    _, results = bumps
    smoothed = [r for r in results if np.std(r.data - r.estimate) > 0.6 * r.sigma]
    assert len(smoothed) >= 5 and not left_in(smoothed)


def test_a_noise_whose_first_reading_has_none_of_the_estimate_can_be_given_back(bumps):
    r = next(r for r in bumps[1] if r.noise.readings[0].share_of_estimate == 0)
    np.testing.assert_allclose(aibt.denoise(r.data, noise=r.noise).estimate, r.estimate, atol=1e-9)


@pytest.mark.parametrize("draws", [1, 4, 16])
def test_the_reading_that_makes_the_estimate_has_a_draw_however_few_there_are(bumps, draws):
    for r in left_in(bumps[1]):
        assert np.std(aibt.denoise(r.data, draws=draws).estimate - r.estimate) < 0.5 * r.sigma


def with_and_without_swelling(y, monkeypatch):
    result = aibt.denoise(y)
    monkeypatch.setattr(swelling, "SHORTEST", np.inf)
    return result, aibt.denoise(y)


@pytest.mark.parametrize("n", [64, 100])
@pytest.mark.parametrize("way", [1, -1], ids=["growth", "decay"])
def test_the_band_holds_where_the_noise_swells_with_the_signal(n, way, monkeypatch):
    truth = np.geomspace(1, 30, n)[::way]
    y = truth * np.random.default_rng(3).normal(1, 0.05, (60, n))
    held, if_steady = (
        np.mean((r.lower <= truth) & (truth <= r.upper), axis=1)
        for r in with_and_without_swelling(y, monkeypatch)
    )
    assert held.mean() + 2 * sem(held) > 0.95 > if_steady.mean() + 2 * sem(if_steady)


@pytest.mark.parametrize(
    "signal",
    [lambda t: np.exp(-t / 20) * np.sin(1.7 * t), lambda t: np.sin(t**2 / 70), lambda t: np.exp(-t / 3)],
    ids=["ringing", "chirp", "sharp decay"],
)
def test_detail_at_one_end_is_not_removed_as_swelling_noise(signal, monkeypatch):
    truth = signal(np.arange(80))
    y = truth + np.random.default_rng(4).normal(0, 0.02, (30, 80))
    error, if_steady = (np.mean((r.estimate - truth) ** 2) for r in with_and_without_swelling(y, monkeypatch))
    assert error < 1.05 * if_steady


def test_steady_noise_is_seldom_thought_to_swell():
    y = np.sin(np.arange(80) / 13) + np.random.default_rng(5).normal(0, 0.1, (400, 80))
    readings = aibt.denoise(y, draws=1).noise.readings
    assert sum(any(each.kind == "varying" for each in its) for its in readings) <= 0.01 * len(y)


def test_the_evidence_for_swelling_is_a_likelihood_ratio():
    """Under steady noise such a ratio has a mean of 1. A wrong determinant would scale it."""
    relative, rng = np.geomspace(0.5, 2, N), np.random.default_rng(6)
    relative /= relative.mean()
    ratios = np.exp([short.evidence(rng.normal(size=N), EVEN, relative, 1e-30) for _ in range(1000)])
    assert abs(ratios.mean() - 1) < 3 * sem(ratios) < 0.3
