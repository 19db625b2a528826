"""Derivatives, areas, predictions, measures and peaks."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.denoising import posterior, refit
from aibt_gpu.denoising.answers import slopes
from tests.cells import geometric_mean
from tests.slope_cells import CURVES, PEAK, peak_cell, peak_coverage, slope_cell, slope_score, tuned_filter
from tests.support import changing_noises, noisy_steps

TIME = np.linspace(0, 2, 300)
WAVE = np.sin(5 * TIME) + np.random.default_rng(0).normal(0, 0.05, 300)
DATES = pd.date_range("2024-03-01", periods=300, freq="h", name="when")


def holds(answer, truth):
    return np.mean((answer.lower <= truth) & (truth <= answer.upper))


@pytest.mark.slow
def test_slopes_beat_a_filter_tuned_with_the_truth_and_their_bands_hold():
    scores = []
    for name in CURVES:
        time, slope, noisy = slope_cell(name, 500, 10, 12)
        answer = aibt.denoise(noisy, x=time).derivative()
        scores.append(slope_score(answer, slope, tuned_filter(time, slope, noisy)))
    errors, coverages, widths = np.transpose(scores)
    assert geometric_mean(errors) < 0.9 and errors.max() < 4 and coverages.min() > 0.9 and widths.mean() < 6


def test_one_stray_fine_coefficient_does_not_spoil_a_slope(monkeypatch):
    time, slope, noisy = slope_cell("sigmoid", 1000, 5, 1)
    noisy[0, 200:202] = -1 + np.array([0.62, -0.62])  # That is 4.4 sigma on the finest level.
    r = aibt.denoise(noisy[0], x=time)
    error = np.mean((r.derivative().estimate - slope) ** 2)
    monkeypatch.setattr(slopes, "without_empty_levels", lambda run, fitted: fitted)
    assert 2 * error < np.mean((r.derivative().estimate - slope) ** 2)


@pytest.mark.parametrize("times", ["even", "descending", "random", "gaps"])
def test_derivatives_are_in_the_units_of_x(times):
    rng = np.random.default_rng(1)
    x = {"descending": TIME[::-1], "random": 2 * rng.random(300)}.get(times, TIME)
    y = np.sin(5 * x) + rng.normal(0, 0.02, 300)
    r = aibt.denoise(np.where((times == "gaps") & (np.arange(300) % 50 > 44), np.nan, y), x=x, wavelet="auto")
    for order, truth in ((1, 5 * np.cos(5 * x)), (2, -25 * np.sin(5 * x))):
        answer = r.derivative(order)
        assert (
            np.median(np.abs(answer.estimate - truth)) < 0.03 * order * truth.std()
            and holds(answer, truth) > 0.85
        )
        assert not answer.notes


def test_a_derivative_says_where_there_is_a_jump_and_not_at_a_steep_smooth_rise():
    with pytest.warns(aibt.AibtWarning, match=r"jumps near 1\.(19|20)"):
        aibt.denoise(WAVE + (TIME > 1.2), x=TIME, wavelet="haar").derivative()
    assert not aibt.denoise(WAVE + np.tanh((TIME - 1.2) / 0.03), x=TIME).derivative().notes


def test_with_dates_the_unit_is_a_day_and_with_durations_a_second():
    plain, dated = aibt.denoise(WAVE), aibt.denoise(pd.Series(WAVE, DATES, name="flow"))
    slope = dated.derivative()
    assert slope.estimate.index.equals(DATES) and slope.upper.name == "flow"
    np.testing.assert_allclose(slope.estimate, 24 * plain.derivative().estimate, atol=1e-9)
    np.testing.assert_allclose(dated.derivative(2, per="1h").lower, plain.derivative(2).lower, atol=1e-9)
    hours = plain.area(24, 60).estimate
    assert dated.area("2024-03-02", pd.Timestamp("2024-03-03 12:00")).estimate == pytest.approx(hours / 24)
    assert aibt.denoise(WAVE, x=DATES - DATES[0]).area(
        pd.Timedelta("24h"), pd.Timedelta("60h")
    ).estimate == pytest.approx(3600 * hours)
    peaks = dated.peaks(per="1h")
    np.testing.assert_allclose(
        (peaks["position"] - DATES[0].to_numpy()) / np.timedelta64(1, "h"), plain.peaks()["position"]
    )
    np.testing.assert_allclose(peaks["width"], plain.peaks()["width"])


@pytest.mark.parametrize("kept", [1 << 22, 0], ids=["together", "one by one"])
@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_the_draws_that_answer_are_those_that_keep_draws_returns(monkeypatch, kept):
    monkeypatch.setattr(posterior, "MOST_AT_ONCE", kept)
    y = np.vstack([changing_noises(300, 3), np.random.default_rng(0).poisson(0.5 + np.sin(TIME * 5) ** 2)])
    r, seen = aibt.denoise(y, seed=None, draws=64, keep_draws=True), []
    r.measure(lambda curve: seen.append(curve) or 0.0)
    again = np.reshape(seen, (4, 65, 300))
    np.testing.assert_allclose(np.sort(again[:, :64], axis=1), np.sort(r.draws, axis=1), atol=1e-12)
    at_the_samples = r.predict(np.arange(300))
    for name in ("estimate", "lower", "upper"):
        # The counts' draws are cut off at zero before their quantiles are taken here, and after them there.
        np.testing.assert_allclose(getattr(at_the_samples, name)[:3], getattr(r, name)[:3], atol=1e-12)


def test_predictions_go_between_and_beyond_the_samples():
    r, wanted = aibt.denoise(WAVE, x=TIME), np.array([0.5031, 1.2, 2.02, 2.5, -1e9])
    answer = r.predict(wanted)
    widths = answer.upper - answer.lower
    assert holds(answer, np.sin(5 * wanted)) == 1 and widths[0] < 0.1 and widths[1] < widths[2] < widths[3]
    assert r.predict(1.2).estimate == pytest.approx(answer.estimate[1], abs=1e-3)


def test_answers_for_a_batch_keep_its_labels():
    frame = pd.DataFrame({"a": WAVE, "b": 2 * WAVE[::-1]}, pd.Index(TIME, name="s"))
    r = aibt.denoise(frame, axis="index")
    assert r.area(0, 1).estimate["b"] == aibt.denoise(frame["b"], stream=1).area(0, 1).estimate
    assert r.predict([0.1, 0.2, 0.3]).upper.shape == (3, 2) and list(r.measure(np.mean).lower.index) == [
        "a",
        "b",
    ]
    assert set(pd.DataFrame(r.peaks()).signal) == {0, 1}
    labelled = aibt.denoise(xr.DataArray(frame, dims=["s", "channel"]), axis="s")
    assert labelled.area(0, 1).estimate.sel(channel="b") == r.area(0, 1).estimate["b"]
    assert labelled.predict([0.1, 0.2]).estimate.dims == labelled.derivative().lower.dims == ("s", "channel")


def test_a_signal_with_no_noise_gets_exact_answers():
    r = aibt.denoise(TIME**2, x=TIME, sigma=0)
    np.testing.assert_allclose(r.derivative().upper, 2 * TIME, atol=1e-9)
    assert r.area(2, 0).lower == pytest.approx(-8 / 3, rel=1e-4) and not len(r.peaks()["position"])


def test_measure_warns_of_a_function_that_feeds_on_roughness_and_not_of_an_average():
    r = aibt.denoise(noisy_steps(300))
    assert not r.measure(np.mean).notes and r.measure(lambda curve: curve[[10, 150]]).upper.shape == (2,)
    with pytest.warns(aibt.AibtWarning, match="feeds on the roughness"):
        r.measure(np.max)


@pytest.mark.slow
def test_intervals_for_an_area_and_a_peak_hold_the_truth():
    time, noisy = peak_cell(200)
    r = aibt.denoise(noisy, x=time)
    coverage = peak_coverage(r, PEAK)
    assert all(0.9 <= coverage[name] <= 0.995 for name in ("window", "position", "height")), coverage
    assert peak_coverage(r, PEAK._replace(position=PEAK.position + 0.003))["position"] < 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*most of the variance")
@pytest.mark.parametrize("slope", [0, 3])
def test_noise_has_no_sure_peaks(slope):
    table = aibt.denoise(slope * TIME + np.random.default_rng(2).normal(0, 0.3, (200, 300))).peaks(0.9)
    assert len(set(table["signal"])) <= 4


def test_two_unequal_peaks_are_measured_above_their_baseline():
    time, _, noisy = slope_cell("two peaks", 1000, 20, 1)
    table = pd.DataFrame(aibt.denoise(noisy[0] + 5 + time / 10, x=time).peaks(0.9))
    sds, heights = np.array([0.012, 0.06]), np.array([1, 0.6])
    expected = [[0.3, 0.65], np.add(heights, [5.03, 5.065]), 2.355 * sds, 2.507 * sds * heights]
    np.testing.assert_allclose(table[["position", "height", "width", "area"]].T, expected, rtol=0.04)


@pytest.mark.slow
def test_a_question_does_not_hold_all_the_draws(monkeypatch):
    monkeypatch.setattr(posterior, "MOST_AT_ONCE", 1 << 16)
    monkeypatch.setattr(refit, "select", lambda *_: CpuBackend(memory=1 << 23))
    r = aibt.denoise(
        np.sin(np.arange(4096) / 99) + np.random.default_rng(0).normal(0, 0.1, 4096), draws=2000, level=0.99
    )
    tracemalloc.start()
    r.derivative()
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert used < 0.4 * 8 * 4096 * 2000


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r: r.derivative(3), "order"),
        (lambda r: r.derivative(per="1s"), "per is for times that are dates"),
        (lambda r: r.area(1, 30), "not within the record, which runs from 0.0 to 2.0"),
        (lambda r: r.area(np.datetime64("2024-01-01"), 1), "are numbers, and so start must be"),
        (lambda r: r.predict([]), "no times"),
        (lambda r: r.predict([np.nan]), "missing"),
        (lambda r: r.measure("max"), "takes a function"),
        (lambda r: r.measure(lambda curve: np.nan), "gave NaN"),
        (lambda r: r.peaks(90), "from 0 to 1"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(ask, words):
    with pytest.raises(aibt.InputError, match=words):
        ask(aibt.denoise(WAVE, x=TIME, draws=16))
