"""Logarithms, angles, bounds, limits and long outliers; what they go with, and the advice to use them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.denoising.scales.angles import centred
from aibt_gpu.denoising.scales.clipping import Censoring, thresholds
from aibt_gpu.denoising.scales.logarithm import Exponential
from aibt_gpu.errors import InputError
from tests import scale_cells

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")

N = 300
T = np.arange(N)
WAVE = np.sin(2 * np.pi * T / 150)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, N))


def examples(*shape):
    """For each option: the truth, some readings of it, and the arguments."""
    e = noise(*shape)
    return {
        "log": (np.exp(2 * WAVE), np.exp(2 * WAVE + 0.5 * e - 0.125), {"scale": "log"}),
        "degrees": (40 * WAVE % 360, (40 * WAVE + 10 * e) % 360, {"scale": "degrees"}),
        "bounds": (WAVE.clip(0), WAVE.clip(0) + 0.2 * e, {"bounds": (0, 1)}),
        "clipped": (WAVE, np.maximum(WAVE + 0.2 * e, -0.4), {"clipped": (-0.4, np.inf)}),
    }


OPTIONS = list(examples())


def errors_of(result, truth):
    errors = np.asarray(result.estimate) - truth
    return centred(errors, 360) if result.circle else errors


def coverage(result, truth):
    near = np.asarray(result.estimate) - errors_of(result, truth)
    return np.mean((np.asarray(result.lower) <= near + 1e-9) & (near - 1e-9 <= np.asarray(result.upper)))


def said(y, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        aibt.denoise(y, draws=8, **options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("kind", scale_cells.KINDS)
def test_random_records_are_covered_and_not_harmed(kind):
    scores = pd.DataFrame([scale_cells.score(kind, seed) for seed in range(40)])
    assert scores.coverage.mean() + 2 * scores.coverage.sem() > 0.93
    assert scores["if narrowed"].mean() + 2 * scores["if narrowed"].sem() < 0.93
    assert (scores.harm > 1.5).sum() <= 1 and np.exp(np.log(scores.harm).mean()) < 0.25


@pytest.mark.parametrize("option", OPTIONS)
def test_bands_draws_and_answers_agree_before_and_after_saving(option, tmp_path):
    truth, y, options = examples()[option]
    y[100:110] = np.nan
    result = aibt.denoise(pd.Series(y), keep_draws=True, **options)
    assert np.array_equal(result.data, y, equal_nan=True) and coverage(result, truth) > 0.85
    lower, upper = result.lower.to_numpy(), result.upper.to_numpy()
    assert 0.935 < np.mean((lower <= result.draws) & (result.draws <= upper)) < 0.985
    assert np.all((result.simultaneous_lower <= lower) & (upper <= result.simultaneous_upper))
    result.save(tmp_path / "r.npz")
    plain = aibt.denoise(pd.Series(y), **options)
    for again in (aibt.load(tmp_path / "r.npz"), pickle.loads(pickle.dumps(result)), plain):
        answer = again.predict(T)
        assert np.allclose(answer.estimate, result.estimate) and np.allclose(answer.draws, result.draws)
    assert result.plot(trend=result.trend(40), derivative=result.derivative(), peaks=result.peaks())


@pytest.mark.parametrize("option", OPTIONS)
def test_a_signal_of_a_batch_gets_what_it_would_alone_in_any_order_of_rows(option):
    _, y, options = examples(3)[option]
    batch, order = aibt.denoise(y.T, axis=0, **options), np.random.default_rng(0).permutation(N)
    alone = aibt.denoise(y[2, order], x=order, stream=2, **options)
    assert np.allclose(batch.estimate[order, 2], alone.estimate) and np.allclose(
        batch.upper[order, 2], alone.upper
    )


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("other", ["repeats", "related", "outliers", "sigma"])
def test_each_goes_with_the_other_steps(option, other):
    truth, y, options = examples(5)[option]
    value = {"log": 0.5, "degrees": 10}.get(option, 0.2) if other == "sigma" else True
    result = aibt.denoise(y, keep_draws=True, draws=64, **options, **{other: value})
    raw = np.mean(np.square(centred(y - truth, 360) if option == "degrees" else y - truth))
    assert coverage(result, truth) > 0.85 and np.mean(errors_of(result, truth) ** 2) < raw / 4
    assert np.allclose(result.predict(T).draws, np.moveaxis(result.draws, -2, 0))


def test_a_logarithm_gives_the_mean_and_not_the_median():
    y = 5 * np.random.default_rng(0).exponential(size=(40, N))
    means = aibt.denoise(y, scale="log", draws=32).estimate.mean(axis=1)
    assert abs(means.mean() - 5) < 3 * means.std() / np.sqrt(len(means)) < 0.2  # The median is 3.5.


def test_readings_near_zero_leave_no_spikes_in_a_spectrum():
    truth = 1 / (1 + np.arange(1000) / 50) ** 2
    results = aibt.denoise(truth * np.random.default_rng(0).exponential(size=(5, 1000)), scale="log")
    assert np.quantile(np.abs(np.log(results.estimate / truth)), 0.999) < 0.7


def test_zeros_under_a_logarithm_are_clipped_readings():
    truth = np.exp(2 * WAVE)
    y = np.round(truth * np.exp(0.3 * noise() - 0.045))
    result = aibt.denoise(y, scale="log")
    assert np.array_equal(result.clipped, -1 * (y == 0)) and result.lower.min() > 0
    assert coverage(result, truth) > 0.85


def test_errors_a_blank_and_a_cycle_under_a_logarithm_are_in_the_data_s_units():
    truth, weekly = 100 * np.exp(WAVE), np.exp(0.3 * np.sin(2 * np.pi * T / 7))
    y = truth * np.exp(0.1 * noise())
    for told in ({"errors": 0.1 * y}, {"blank": 7 * np.exp(0.1 * noise(seed=1))}):
        assert aibt.denoise(y, scale="log", **told).sigma == pytest.approx(0.1, rel=0.15)
    result = aibt.denoise(y * weekly, scale="log", period=7)
    assert np.std((result.estimate + result.cycle) / (truth * weekly)) < 0.04


@pytest.mark.parametrize(("scale", "turn"), [("degrees", 360), ("radians", 2 * np.pi)])
@pytest.mark.parametrize("start", [0, -0.5, -0.25])
def test_a_rotor_keeps_its_range_and_its_rate_across_wraps_and_a_gap(scale, turn, start):
    y = ((T / 20 + 0.02 * noise() - start) % 1 + start) * turn
    y[120:170] = np.nan
    result = aibt.denoise(y, scale=scale)
    assert np.all((result.estimate >= start * turn) & (result.estimate < (start + 1) * turn))
    assert np.all((result.lower <= result.estimate) & (result.upper - result.lower < turn / 8))
    for curve in (result, result.trend(50)):
        assert np.abs(centred(curve.estimate - turn * T / 20, turn)).max() < 0.03 * turn
    slope = result.derivative()
    assert np.allclose(slope.estimate, turn / 20, rtol=0.1) and not slope.notes


def test_signals_in_different_ranges_each_keep_their_own():
    turning = 3.0 * T + 5 * noise()
    result = aibt.denoise([turning % 360, centred(turning, 360), turning], scale="degrees")
    for curves in (result.estimate, result.trend(30).estimate):
        assert np.allclose(curves.min(axis=1), [0, -180, 0], atol=5)
        assert np.allclose(curves.max(axis=1), [360, 180, 900], atol=5)


def test_angles_that_count_their_turns_are_not_wrapped():
    result = aibt.denoise(5.0 * T + 4 * noise(), scale="degrees")
    assert np.abs(result.estimate - 5 * T).max() < 5


def test_a_difference_of_angles_goes_the_shorter_way():
    first, second = (
        aibt.denoise((at + 20 * WAVE + 3 * noise(seed=at)) % 360, scale="degrees") for at in (10, 350)
    )
    assert np.abs((first - second).estimate - 20).max() < 5
    assert (first - second).area(0, 100).estimate == pytest.approx(2000, rel=0.1)


def test_no_line_crosses_the_plot_at_a_wrap():
    _, y, options = examples()["degrees"]
    lines = [
        line for line in aibt.denoise(y, **options).plot().axes[0].lines if line.get_label() == "estimate"
    ]
    assert len(lines) == 2 and max(np.nanmax(np.abs(np.diff(line.get_ydata()))) for line in lines) < 10


def test_degrees_that_are_called_radians_are_warned_of():
    assert "degrees or radians" in said(examples()["degrees"][1], scale="radians")


def test_everything_stays_within_the_bounds():
    _, y, options = examples()["bounds"]
    result = aibt.denoise(y, keep_draws=True, **options)
    beyond, trend = result.predict([-20, 320]), result.trend(30)
    for curve in (
        result.simultaneous_lower,
        result.simultaneous_upper,
        result.draws,
        beyond.draws,
        trend.draws,
    ):
        assert curve.min() >= 0 and curve.max() <= 1
    assert len(result.peaks()["position"]) == 2


def test_bounds_in_the_wrong_units_are_warned_of():
    _, y, options = examples()["bounds"]
    assert "beyond the bounds" in said(100 * y, **options) and not said(y, **options)


def test_zeros_and_ones_give_a_proportion():
    truth = 0.5 + 0.45 * WAVE
    result = aibt.denoise(np.random.default_rng(0).random((20, N)) < truth, bounds=(0, 1))
    assert np.sqrt(np.mean((result.estimate - truth) ** 2)) < 0.1 and coverage(result, truth) > 0.9
    assert np.mean(result.upper - result.lower) < 0.4


@pytest.mark.parametrize("options", [{}, {"period": 12}, {"outliers": True}], ids=str)
def test_zeros_and_ones_and_plain_readings_each_get_in_one_batch_what_they_would_alone(options):
    y = np.array([noise() < WAVE, 0.5 + 0.3 * WAVE + 0.05 * noise(seed=1)])
    batch = aibt.denoise(y, bounds=(0, 1), **options)
    assert list(batch.noise.kind) == ["binomial", "white"]
    for row, signal in enumerate(y):
        alone = aibt.denoise(signal, bounds=(0, 1), stream=row, **options)
        np.testing.assert_allclose([batch.estimate[row], batch.upper[row]], [alone.estimate, alone.upper])


def test_one_draw_of_a_proportion_gives_numbers():
    result = aibt.denoise(noise() > 0, bounds=(0, 1), draws=1)
    assert np.isfinite([result.lower, result.upper, result.sd]).all()


def test_the_band_is_wide_over_a_long_clipped_stretch_and_only_there():
    truth = np.where((T > 100) & (T < 200), -0.8, 1.0) + 0.3 * WAVE
    result = aibt.denoise(np.maximum(truth + 0.02 * noise(), 0), clipped=(0, None))
    assert np.all(result.lower[101:200] < truth[101:200]) and result.upper[105:195].max() < 0.05
    assert np.max((result.upper - result.lower)[:90]) < 0.1
    assert result.area(110, 190).lower < np.trapezoid(truth[110:191])
    assert "below a limit" in [line.get_label() for line in result.plot().axes[0].lines]


def test_clipping_does_not_bias_a_level_near_the_limit():
    y = np.maximum(noise(30), 0.3)  # The readings' mean is 0.57, and that of the unclipped ones 1.
    means = aibt.denoise(y, clipped=(0.3, np.inf), draws=16).estimate.mean(axis=1)
    assert abs(means.mean()) < 3 * means.std() / np.sqrt(len(means)) < 0.1


def test_saturated_counts():
    truth = 20 + 15 * WAVE
    y = np.minimum(np.random.default_rng(0).poisson(truth), 28)
    result = aibt.denoise(y, clipped=(None, 28), noise="poisson")
    assert coverage(result, truth) > 0.85 and result.estimate.max() > 31


def test_long_outliers_go_and_steps_peaks_and_longer_pulses_stay():
    truth = WAVE + 2 * (T > 250) + 2 * np.exp(-(((T - 30) / 2.5) ** 2) / 2) + 2 * ((T >= 180) & (T < 195))
    y = truth + 0.05 * noise()
    y[70:78] += 3
    y[81:87] += 3
    y[130:140] -= 1
    result = aibt.denoise(y, longest_outlier=10)
    assert np.abs(result.estimate - truth).max() < 0.25
    assert np.array_equal(np.flatnonzero(result.noise.outliers > 0.5), np.r_[70:78, 81:87, 130:140])


def test_a_longest_outlier_of_one_keeps_pairs():
    y = 0.05 * noise() + np.isin(T, [50, 150, 151])
    assert np.flatnonzero(aibt.denoise(y, longest_outlier=1).estimate > 0.5).tolist() == [150, 151]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"scale": "log"}, "negative"),
        ({"scale": "ln"}, "scale must be"),
        ({"scale": "degrees", "bounds": (0, 90)}, "no ends"),
        ({"scale": "radians", "clipped": (0, 1)}, "no ends"),
        ({"bounds": (1, 0)}, "lower one first"),
        ({"bounds": 3}, "a pair"),
        ({"bounds": (np.nan, 1)}, "two numbers"),
        ({"clipped": (1, 0)}, "low limit first"),
        ({"clipped": ("a", 1)}, "must hold numbers"),
        ({"clipped": ([0, 0], 1)}, "shape"),
        ({"clipped": (5, 9)}, "only 0 readings"),
        ({"longest_outlier": 5, "outliers": False}, "does not go with"),
        ({"longest_outlier": 0}, "whole number"),
    ],
)
def test_what_makes_no_sense_is_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        aibt.denoise(WAVE + noise(), **options)


def test_counts_are_refused_on_another_scale():
    with pytest.raises(InputError, match="whole counts as they are"):
        aibt.denoise(T % 9 + 1, scale="log", noise="poisson")


@pytest.mark.parametrize("option", ["log", "degrees", "clipped"])
def test_the_flag_is_advised_until_it_is_given(option):
    _, y, options = examples()[option]
    flag = "--clipped -0.4 inf" if option == "clipped" else f"--scale {option}"
    assert flag in said(y) and flag not in said(y, **options)


def look_alikes(seed):
    rng, e = np.random.default_rng(seed), noise(seed=seed)
    dead = np.where((T > 90) & (T < 160), 0, 3 + WAVE + 0.1 * e)
    return {
        "sawtooth": 360 * (T / 70 % 1) + 15 * e,
        "exact sawtooth": 360 * (T / 75 % 1),
        "square wave": 5 + 350 * (WAVE > 0) + e,
        "rounded square wave": np.round(6 * (WAVE > 0) + 0.2 * e),
        "counts with zeros": rng.poisson(np.maximum(30 * WAVE, 0.05)),
        "scaled counts": rng.poisson(np.maximum(3 * WAVE, 0)) / 4,
        "rain": rng.exponential(2, N).round(1) * (rng.random(N) < 0.3),
        "dead stretch": dead,
        "growth with steady noise": np.exp(T / 60) + 0.1 * e,
    }


@pytest.mark.parametrize("name", look_alikes(0))
def test_look_alikes_draw_no_advice(name):
    warned = said(np.array([look_alikes(seed)[name] for seed in range(8)]))
    assert "--scale" not in warned and "--clipped" not in warned


def test_the_way_back_from_a_logarithm_knows_how_much_its_factor_varies_between_records():
    records, sd = 400, np.full(N, 0.5)
    ways = [Exponential.fitted(1.0 * T, sd * residuals, sd, (0,)) for residuals in noise(records, 1)]
    stated = np.sqrt(np.mean([way.lift_error[0] ** 2 for way in ways]))
    assert stated == pytest.approx(np.std([way.lift[0] for way in ways]), rel=4 / np.sqrt(2 * records))


@pytest.mark.parametrize(("limit", "threshold"), [(3, 3.5), (3.2, 3.5), (4, 4)])
@pytest.mark.parametrize("side", [-1, 1])
def test_rounded_readings_are_clipped_from_where_they_round_to_the_limit(limit, threshold, side):
    values = -side * np.append([limit] * 5, 4.0 + T % 7)
    censoring = Censoring(side * (np.arange(len(values)) < 5), np.full(len(values), -side * float(limit)))
    np.testing.assert_allclose(thresholds(values, censoring)[:5], -side * threshold)
