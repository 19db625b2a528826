"""Answers and curves that are made from others."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import aibt_gpu as aibt
from aibt_gpu.denoising import posterior
from tests.peak_cells import gaussian

TIME = np.linspace(0, 1, 300)
TWO_PEAKS = gaussian(TIME, 0.3, 0.04) + 0.6 * gaussian(TIME, 0.7, 0.04)
NOISE = 0.05


def denoised(truth, seed, count=(), x=TIME, **options):
    return aibt.denoise(
        truth + np.random.default_rng(seed).normal(0, NOISE, (*np.atleast_1d(count).astype(int), len(truth))),
        x=x,
        **options,
    )


def exact(truth):
    return aibt.denoise(truth, x=TIME, sigma=0)


def covers(lower, upper, truth):
    return np.mean((lower <= truth) & (truth <= upper))


@pytest.fixture(scope="module")
def a():
    return denoised(TWO_PEAKS, 0)


@pytest.fixture(scope="module")
def b():
    return denoised(TWO_PEAKS - 0.4 * gaussian(TIME, 0.7, 0.04), 1)


@pytest.fixture(scope="module")
def twins():
    return [denoised(TWO_PEAKS, seed, 200) for seed in (2, 3)]


@pytest.mark.slow
def test_a_difference_of_two_results_areas_holds(twins):
    gain = twins[0].area(0.2, 0.4) - twins[1].area(0.2, 0.4)
    plain_width = 2 * 1.96 * NOISE * np.sqrt(2 * 0.2 / 300)
    assert (
        0.9 <= covers(gain.lower, gain.upper, 0) <= 0.995
        and np.mean(gain.upper - gain.lower) < 1.3 * plain_width
    )
    assert covers(gain.lower, gain.upper, plain_width / 4) < 0.9


@pytest.mark.slow
def test_a_ratio_of_two_areas_of_one_result_holds(twins):
    ratio = twins[0].area(0.55, 0.85) / twins[0].area(0.15, 0.45)
    assert covers(ratio.lower, ratio.upper, 0.62) < 0.9 <= covers(ratio.lower, ratio.upper, 0.6) <= 0.995
    plain_width = 2 * 1.96 * NOISE * np.sqrt(0.3 / 300) * np.hypot(1, 0.6) / (0.04 * np.sqrt(2 * np.pi))
    assert np.mean(ratio.upper - ratio.lower) < 1.3 * plain_width


@pytest.mark.slow
def test_the_time_of_fastest_growth_holds():
    table = pd.DataFrame(denoised(expit((TIME - 0.45) / 0.06), 4, 200).derivative().peaks())
    top = table.sort_values("height").groupby("signal").last().reindex(range(200))  # No peak is a miss.
    held, shifted = (covers(top.position_lower, top.position_upper, each) for each in (0.45, 0.465))
    assert shifted < 0.9 <= held <= 0.995
    assert np.mean(top.position_upper - top.position_lower) < 0.06


@pytest.mark.slow
def test_equal_curves_seldom_differ_though_their_pointwise_bands_often_do(twins):
    difference = twins[0] - twins[1]
    assert len(set(difference.stretches()["signal"])) <= 0.07 * 200
    assert len(set(difference.peaks()["signal"])) <= 0.07 * 200
    assert np.mean(np.any((difference.lower > 0) | (difference.upper < 0), axis=1)) > 0.07
    whole, pointwise = (
        difference.simultaneous_upper - difference.simultaneous_lower,
        difference.upper - difference.lower,
    )
    assert whole.mean() < 3.5 * pointwise.mean()


def test_a_difference_lists_and_marks_where_it_is(a, b):
    difference = a - b
    found = difference.stretches()
    assert list(found["sign"]) == [1] and 0.58 < found["start"][0] < 0.68 < 0.72 < found["stop"][0] < 0.82
    assert found["extreme"][0] == pytest.approx(0.4, abs=0.06) and list((b - a).stretches()["sign"]) == [-1]
    assert "clear of zero" in difference.plot().axes[0].get_legend_handles_labels()[1]
    assert difference.peaks()["position"] == pytest.approx([0.7], abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*a steady cycle")
def test_a_trend_keeps_the_slow_wave_to_the_ends_and_its_band_holds():
    slow, fast = np.sin(2 * np.pi * TIME + 1), 0.5 * np.cos(2 * np.pi * 25 * TIME)
    true, found = exact(slow + fast).trend(0.1).estimate, denoised(slow + fast, 5, 200).trend(0.1)
    assert np.abs(true - slow).max() < 0.05
    assert covers(found.lower, found.upper, true + 0.02) < 0.9 <= covers(found.lower, found.upper, true)
    assert covers(found.lower[:, [0, -1]], found.upper[:, [0, -1]], true[[0, -1]]) >= 0.9
    assert np.median(found.upper - found.lower) < 1.3 * 2 * 1.96 * found.estimate.std(axis=0).mean()


@pytest.mark.parametrize(("spans", "kept"), [(1, 0.0), (1.2, 0.675), (2, 0.94)])
def test_a_trend_keeps_as_much_of_a_wave_as_is_documented(spans, kept):
    wave = np.sin(2 * np.pi * TIME / (0.05 * spans))
    assert np.std(exact(wave).trend(0.05).estimate[75:-75]) / wave[75:-75].std() == pytest.approx(
        kept, abs=0.015
    )


@pytest.mark.parametrize("span", [0.1, 0.25])
@pytest.mark.parametrize("shape", [gaussian(TIME, 0.42, 0.045), 1.0 * (TIME > 0.34)], ids=["peak", "step"])
def test_a_peak_or_a_step_is_not_taken_for_a_wave_that_would_bend_the_ends(shape, span):
    assert np.abs(exact(shape).trend(span).estimate - shape)[[0, -1]].max() < 0.03


@pytest.mark.parametrize("phase", [0, 1, 2])
def test_a_slow_wave_alone_is_kept_to_the_ends(phase):
    slow = np.sin(2 * np.pi * TIME + phase)
    assert np.abs(exact(slow).trend(0.15).estimate - slow).max() < 0.05


@pytest.mark.parametrize("phase", [0, 1, 2])
def test_a_season_as_long_as_the_span_does_not_bend_the_ends(phase):
    angle, slow = 2 * np.pi * TIME / 0.083 + phase, np.exp(TIME)
    season = (1 + 0.3 * TIME) * np.sin(angle) + 0.4 * np.cos(2 * angle)
    assert np.abs(exact(slow + season).trend(0.083).estimate - slow).max() < 0.05


@pytest.mark.filterwarnings("ignore:the index is out of order")
def test_a_trend_takes_dates_gaps_and_any_order():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        np.random.default_rng(0).permutation(np.r_[:150, 200:350]), "D"
    )
    truth = (days - days.min()).days.to_numpy() / 100
    r = aibt.denoise(pd.Series(truth + np.random.default_rng(1).normal(0, 0.1, 300), days))
    assert np.abs(r.trend("60d").estimate - truth).max() < 0.15
    np.testing.assert_allclose(r.trend(60).lower, r.trend(pd.Timedelta("60D")).lower)


def test_answers_of_one_result_stay_paired(a):
    halves, whole = a.area(0, TIME[150]) + a.area(TIME[150], 1), a.area()
    np.testing.assert_allclose(halves.draws, whole.draws)
    np.testing.assert_allclose((np.float64(3) - -whole * 2).draws, 3 + 2 * whole.draws)
    assert (whole - whole).sd == 0 and (1 / whole).lower == pytest.approx(1 / whole.upper, rel=1e-4)
    assert whole.probability(above=whole.lower, below=whole.upper) == pytest.approx(0.95, abs=0.01)
    assert (
        whole.probability(below=np.median(whole.draws)) == 0.5
        and a.area(0, 0.5).probability(above=a.area(0.5, 1)) == 1
    )


@pytest.mark.parametrize("room", [1 << 22, 1 << 14], ids=["together", "in blocks"])
def test_curves_answer_draw_by_draw(a, b, room, monkeypatch):
    monkeypatch.setattr(posterior, "MOST_AT_ONCE", room)
    difference, at_rows = a - b, a.predict(TIME).draws
    np.testing.assert_allclose(difference.draws, at_rows - b.predict(TIME).draws, atol=1e-12)
    np.testing.assert_allclose(difference.area(0.6, 0.8).draws, (a.area(0.6, 0.8) - b.area(0.6, 0.8)).draws)
    np.testing.assert_allclose((a / a.area()).area().draws, 1)
    np.testing.assert_allclose((2 * a - TWO_PEAKS)[7].draws, 2 * at_rows[:, 7] - TWO_PEAKS[7], atol=1e-12)
    np.testing.assert_allclose(difference.trend(0.1).draws, (a.trend(0.1) - b.trend(0.1)).draws, atol=0.02)
    slopes = difference.derivative(), a.derivative() - b.derivative()
    np.testing.assert_allclose(*(each.draws[:, 1:-1] for each in slopes), atol=1e-9)
    np.testing.assert_array_equal(
        difference.probability(above=0, below=0.1), np.mean(np.abs(difference.draws - 0.05) < 0.05, axis=0)
    )


def test_a_derivative_is_still_an_answer_and_all_survive_pickling(a, b):
    slope = a.derivative()
    assert isinstance(slope, aibt.Answer) and np.array_equal(slope.predict(TIME).upper, slope.upper)
    for each in (slope, a - b, a.trend(0.2)):
        assert pickle.loads(pickle.dumps(each)).area().upper == each.area().upper
    assert np.array_equal(pickle.loads(pickle.dumps(a.area())).draws, a.area().draws)


def test_results_with_other_draws_times_and_labels_are_aligned(a):
    later = np.linspace(0.501, 1.5, 120)
    other = denoised(later, 6, x=later, draws=100)
    difference = a - other
    assert difference.draws.shape == (100, 150) and np.array_equal(difference.x, TIME[150:])
    np.testing.assert_allclose(difference.estimate, a.estimate[150:] - other.predict(TIME[150:]).estimate)
    assert difference.area().estimate == pytest.approx(a.area(TIME[150], 1).estimate - 0.375, abs=0.02)
    assert len((a.area() - other.area()).draws) == 100 and len((a.area() - exact(TIME).area()).draws) == 256

    frame = pd.DataFrame(np.outer(TWO_PEAKS, [1, 2]) + a.data[:, None], pd.Index(TIME, name="s"), ["q", "p"])
    for first, second in (
        (frame, frame[["p", "q"]]),
        (xr.DataArray(frame, dims=["s", "c"]), xr.DataArray(frame[["p", "q"]], dims=["s", "c"]).T),
    ):
        left, right = (
            aibt.denoise(each, axis=0 if hasattr(each, "iloc") else "s") for each in (first, second)
        )
        assert (
            np.abs(np.asarray((left - right).estimate)).max() < 0.1
            and np.abs((left.area() - right.area()).estimate).max() < 0.01
        )
        assert np.shape((a - left).estimate) == np.shape((left - a).lower) == (300, 2)
    areas = aibt.denoise(frame, axis=0).area()
    assert (areas["p"] - areas["q"]).estimate == pytest.approx(np.trapezoid(TWO_PEAKS, TIME), abs=0.01)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda a: a - denoised(TIME, 0, x=TIME + 5), "share no times"),
        (lambda a: a - denoised(TIME, 0, x=None), "only one has times"),
        (lambda a: denoised(TIME, 0, x=None) - denoised(TIME[:99], 0, x=None), "300 and 99 samples"),
        (lambda a: a - denoised(TIME, 0, x=pd.date_range("2024", periods=300)), "dates"),
        (lambda a: denoised(TIME, 0, 2) - denoised(TIME, 0, 3), "different signals"),
        (
            lambda a: a.area() * pd.Series({"p": 1, "q": 2}) + pd.Series({"p": 1, "r": 2}),
            r"\[p, q\] and \[p, r\]",
        ),
        (lambda a: a - [1, 2], "does not fit"),
        (lambda a: a.area() + "1", "must hold numbers"),
        (lambda a: a.area().probability(), "above=0"),
        (lambda a: aibt.Answer(1.0, 0.0, 2.0, 0.5, 0.95).draws, "no draws"),
        (lambda a: a.trend(2), "whole record"),
        (lambda a: a.trend("7d"), "span must be"),
        (lambda a: a.trend(0.1).predict(2), "not within the record"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_the_reason(a, ask, words):
    with pytest.raises(aibt.InputError, match=words):
        ask(a)


def test_a_divisor_that_may_be_zero_draws_a_warning(a):
    for divide in (lambda: 1 / (a.area() - a.area().estimate), lambda: 1 / a):
        with pytest.warns(aibt.AibtWarning, match="divisor may be zero"):
            assert divide().notes


def test_an_answers_sd_does_not_overflow(a):
    assert (1e300 * a.area()).sd == pytest.approx(1e300 * a.area().sd)
