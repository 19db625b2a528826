"""Areas of peaks, their baselines, and how many are false."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import find_peaks, peak_prominences

import aibt_gpu as aibt
from aibt_gpu.denoising.answers.peaks import proposals
from tests.peak_cells import TIME, are_true, comb, gaussian, pair, probabilities_and_truths
from tests.random_records import record
from tests.support import ROOT

AREA = np.sqrt(2 * np.pi)


def noisy(truth, sd=0.01, **options):
    return aibt.denoise(truth + np.random.default_rng(0).normal(0, sd, np.shape(truth)), x=TIME, **options)


@pytest.mark.parametrize(
    ("apart", "second"), [(3, 1), (4, 1), (5, 1), (6.5, 1), (8, 1), (3.5, 0.5), (5, 0.3)]
)
def test_a_pair_on_a_slope_is_divided_at_its_valley(apart, second):
    y, areas = pair(apart, second, 3, np.random.default_rng(0))
    table = aibt.denoise(y, x=TIME).peaks()
    np.testing.assert_allclose(table["area"].reshape(3, 2), [areas] * 3, rtol=0.05)
    assert apart > 6 or table["fused"].all()
    assert apart < 8 or not table["fused"].any()


@pytest.mark.slow
def test_the_intervals_of_fused_areas_hold_and_are_narrow():
    y, areas = pair(3, 1, 200, np.random.default_rng(1))
    table = aibt.denoise(y, x=TIME).peaks()
    lower, upper = table["area_lower"][::2], table["area_upper"][::2]
    held, shifted = (np.mean((lower < each) & (each < upper)) for each in (areas[0], 1.01 * areas[0]))
    assert shifted < 0.9 <= held <= 0.995 and np.mean(upper - lower) < 0.04 * AREA


def test_a_lone_peak_and_peaks_on_a_bending_baseline_keep_their_own_areas():
    centres = [6, 17, 26, 41]
    table = noisy(sum(gaussian(TIME, each, 0.3) for each in centres) + 0.6 * np.sin(TIME / 9)).peaks(
        prominence=0.5
    )
    np.testing.assert_allclose(table["area"], [0.3 * AREA] * 4, rtol=0.05)
    np.testing.assert_allclose(noisy(gaussian(TIME, 30) - 0.1 * TIME).peaks()["area"], [AREA], rtol=0.05)


def test_a_peak_beside_a_step_has_its_foot_before_the_step():
    table = noisy(gaussian(TIME, 20) + 3 * (TIME > 24.5) * (1 + TIME / 50)).peaks()
    np.testing.assert_allclose(table["area"][0], AREA, rtol=0.05)


def test_each_kind_of_baseline_gives_the_same_areas_and_follows_long_tails():
    truth = 1 / (1 + (TIME - 25) ** 2)
    r, whole = noisy(truth + 2, 0.002), 2 * np.arctan(25)
    number, array, function = (
        r.peaks(baseline=each) for each in (2, np.full(1000, 2), lambda y: (0 * y + 2, {}))
    )
    np.testing.assert_allclose([array["area_lower"], function["area_lower"]], [number["area_lower"]] * 2)
    assert r.peaks()["area"][0] < 0.9 * whole < 0.97 * whole < number["area"][0] < 1.02 * whole
    np.testing.assert_allclose([number["width"][0], number["height"][0]], [2, 3], rtol=0.02)
    assert r.peaks(baseline=10)["area_lower"] == r.peaks(baseline=10)["area"] == 0


def test_a_baseline_function_is_applied_to_each_draw():
    r = noisy(gaussian(TIME, 25))
    fixed, own = (r.peaks(baseline=each) for each in (r.estimate[:3].mean(), lambda curve: curve[:3].mean()))
    assert own["area"] == pytest.approx(fixed["area"]) and own["area_upper"] > fixed["area_upper"]


def test_prominence_drops_a_small_peak_and_gives_a_ripple_to_its_neighbour():
    r = noisy(gaussian(TIME, 10) + 0.5 * gaussian(TIME, 13.5) + 0.2 * gaussian(TIME, 35))
    assert len(r.peaks()["area"]) == 3
    np.testing.assert_allclose(r.peaks(prominence=0.4)["area"], [1.5 * AREA], rtol=0.03)
    assert not len(r.peaks(prominence=5)["fused"])


@pytest.mark.parametrize(("sd", "spacing"), [(1.5, 40), (4, 100)])
def test_few_of_a_hundred_peaks_are_false_or_missed_unless_the_search_is_ignored(sd, spacing, monkeypatch):
    y, centres = comb(np.full(100, 25.0), sd, spacing, np.random.default_rng(7))
    r = aibt.denoise(y, keep_draws=True)
    true = are_true(r.peaks(), centres, sd)
    assert np.sum(~true) <= 3 and np.sum(true) >= 98
    weighed = proposals.Proposals.probabilities
    monkeypatch.setattr(proposals.Proposals, "probabilities", lambda self, z, *_: weighed(self, z, 1, True))
    assert np.sum(~are_true(r.peaks(), centres, sd)) > 10


def test_three_heartbeats_have_three_waves_each():
    table = aibt.denoise(pd.read_csv(ROOT / "examples/ecg.csv", comment="#").ecg).peaks()
    assert len(table["position"]) == 9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_the_listed_peaks_are_false_about_as_often_as_their_probabilities_say():
    probabilities, truths = probabilities_and_truths(40, np.random.default_rng(0))
    listed = probabilities >= 0.5
    expected = np.sum(1 - probabilities[listed])
    assert np.sum(~truths[listed]) < expected + 4 * np.sqrt(expected) < 0.1 * listed.sum()
    assert truths[~listed].mean() < 0.5


def test_prominences_are_scipys():
    curve = np.cumsum(np.random.default_rng(0).standard_normal(3000))
    np.testing.assert_allclose(
        proposals.Proposals.of(curve).prominence, peak_prominences(curve, find_peaks(curve)[0])[0]
    )


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(25))
def test_on_any_record_each_measure_is_finite_and_no_area_is_negative(seed):
    _, times, _, data, missing = record(seed)
    r = aibt.denoise(np.where(missing, np.nan, data), x=times, draws=40)
    for table in (r.peaks(0), r.peaks(baseline=np.median), r.trend(np.ptp(times) / 3).peaks()):
        assert all(np.isfinite(column).all() for column in table.values())
        assert np.all(table["area_lower"] >= 0) and np.all(table["width"] >= 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prominence": -1}, "prominence must be"),
        ({"baseline": [1, 2]}, "does not fit"),
        ({"baseline": "als"}, "baseline must hold numbers"),
        ({"baseline": lambda curve: curve[:5]}, "one number, or 1000"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(options, words):
    with pytest.raises(aibt.InputError, match=words):
        noisy(gaussian(TIME, 20), draws=16).peaks(**options)
