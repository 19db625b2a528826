"""Several weighted readings of the noise, short records, spectra of any shape, and the check of a result."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import butter
from scipy.stats import multivariate_t

import aibt_gpu as aibt
from aibt_gpu.denoising import checking
from aibt_gpu.noise import parting, short, spectra
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.noise.weighing import Candidate, leans, two_sizes, weigh
from tests.noise.test_detection import INDEX, TIME, WAVE, N, kept, noise_of, normal
from tests.noise_cells import RUN_IN, filtered
from tests.random_records import figures, scores
from tests.support import ROOT
from tests.time_cells import covered

quietly = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")


def lagging(*shape, memory=0.6, seed=0):
    return filtered(normal(*shape[:-1], shape[-1] + RUN_IN, seed=seed), [1], [1, -memory])


def at_most(rate, count):
    return rate + 2 * np.sqrt(rate * (1 - rate) / count)


@pytest.mark.slow
def test_random_records_seldom_fail_and_seldom_draw_a_needless_warning():
    found = figures(scores(range(250)))
    assert found["fails"] < at_most(0.05, 250) and found["silently"] < at_most(0.03, 250)
    assert found["needless"] < at_most(0.05, 150) and found["worst"] < 10 and found["in gaps"] > 0.92


@pytest.mark.slow
def test_they_fail_the_same_check_if_short_records_are_measured_by_their_finest_detail(monkeypatch):
    monkeypatch.setattr(short, "bounded", lambda variances, finest, n: np.full(len(variances), finest))
    assert figures(scores(range(250)))["worst"] > 10


def test_the_estimate_leans_to_the_reading_that_removes_less_and_alike_ones_are_merged():
    def readings(*pairs):
        found = weigh([Candidate(NoiseModel.white(sigma, 9), np.log(chance)) for sigma, chance in pairs])
        return np.array([(each.noise.sigma, each.weight, each.lean) for each in found])

    np.testing.assert_allclose(readings((1, 0.5), (3, 0.5)), [[1, 0.5, 0.926], [3, 0.5, 0.074]], atol=1e-3)
    np.testing.assert_allclose(readings((1, 0.45), (1.05, 0.52), (4, 0.03)), [[1.05, 1, 1]])
    assert readings((1, 0.04), (1.5, 0.96))[0, 0] == readings((1, 0.06), (1.5, 0.94))[0, 0] == 1.5
    assert readings((1, 0.06), (1.5, 0.94))[1, 1] < 0.03  # A reading enters by degrees.


def test_a_noise_that_two_candidates_describe_has_both_their_weights():
    split, whole = [(1, 0.3), (1.05, 0.3), (3, 0.4)], [(1, 0.6), (3, 0.4)]
    first, second = (
        [each.weight for each in weigh([Candidate(NoiseModel.white(sd, 9), np.log(p)) for sd, p in pairs])]
        for pairs in (split, whole)
    )
    assert first == pytest.approx(second) and first[0] > 0.6


def test_of_two_kinds_that_remove_as_much_the_estimate_follows_the_squared_weights():
    # Two to one becomes four to one, and then 0.03 comes off each share.
    np.testing.assert_allclose(leans(np.array([2, 1]) / 3, np.ones(2)), np.array([0.77, 0.17]) / 0.94)


def test_a_posterior_with_a_long_lower_tail_is_summed_up_by_two_sizes():
    chances = np.array([0.1, 0.2, 0.35, 0.35])
    np.testing.assert_allclose(two_sizes(np.array([1e-3, 1e-3, 1, 4]), chances), [(2, 0.7), (1e-3, 0.3)])
    assert len(two_sizes(np.array([1, 1.2, 1.4, 1.6]), chances)) == 1


def test_the_short_likelihood_is_that_of_the_contrasts_under_each_covariance():
    """With the curve's size integrated out, their density is Student's with next to no degrees of freedom."""
    times, y = np.sort(np.random.default_rng(0).random(7)), normal(7)
    chances = short.posterior(y, times, None, 0.0)[1].reshape(-1, len(short._RATIOS))
    covariance, _, _, length = short._COVARIANCES[0]
    contrasts, distances = np.diff(np.eye(7), axis=0), np.abs(times - times[:, None]) * 6 / np.ptp(times)
    matrices = (covariance(distances / length) + ratio * np.eye(7) for ratio in short._RATIOS[50:])
    laws = (multivariate_t(shape=contrasts @ each @ contrasts.T, df=1e-9) for each in matrices)
    logs = [law.logpdf(contrasts @ y) for law in laws]
    assert np.ptp(np.log(chances[0, 50:]) - short._LOG_PRIOR_OF_RATIOS[50:] - logs) < 1e-5


@quietly
@pytest.mark.parametrize("n", [8, 12, 31])
def test_a_growth_curve_read_to_three_decimals_is_not_counts_and_gains(n):
    truth = 0.05 + 0.9 / (1 + np.exp(-(np.linspace(0, 24, n) - 10) / 2))
    r = aibt.denoise(np.round(truth + 0.004 * normal(72, n), 3))
    assert "poisson" not in r.noise.kind and kept(r, truth) < (0.7 if n > 30 else 1.2)
    assert covered(r, truth).mean() > 0.9


@quietly
def test_short_counts_are_still_counts():
    rate = 2 + 30 * np.exp(-np.arange(40) / 9)
    assert np.mean(noise_of(np.random.default_rng(0).poisson(rate, (40, 40))).kind == "poisson") > 0.8


@quietly
def test_heavy_tails_in_a_short_record_do_not_hide_its_noise():
    truth = np.sin(7 * np.arange(127) / 127)
    y = truth + 0.3 * np.random.default_rng(0).standard_t(2, (120, 127))
    assert noise_of(y, outliers=True).sigma.min() > 0.15


SPECTRA = {
    "a hump": butter(3, [0.25, 0.4], "bandpass"),
    "a wall": butter(8, 0.35),
    "a notch": butter(2, [0.3, 0.6], "bandstop"),
    "a rise": butter(1, 0.5, "highpass"),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_noise_of_any_spectrum_is_removed_and_the_band_holds(name):
    r = aibt.denoise(WAVE + 0.15 * filtered(normal(4, N + RUN_IN), *SPECTRA[name]))
    assert set(r.noise.kind) == {"coloured"} and kept(r, WAVE) < 0.15 and covered(r, WAVE).mean() > 0.9


def test_correlated_noise_is_found_beside_a_steady_wave():
    wave = np.sin(INDEX / 5)
    r = aibt.denoise(wave + 0.05 * filtered(normal(4, N + RUN_IN), *butter(4, 0.4)))
    assert set(r.noise.kind) == {"coloured"} and covered(r, wave).mean() > 0.85


@quietly
@pytest.mark.slow
@pytest.mark.parametrize("n", [256, 500])
def test_the_area_of_a_lone_peak_in_correlated_noise_is_covered_only_because_readings_are_kept(
    n, monkeypatch
):
    peak, (start, stop) = (
        5 * np.exp(-(((np.arange(n) - n / 2) / (n / 40)) ** 2) / 2),
        (2 * n // 5, 3 * n // 5),
    )

    def coverage():
        area = aibt.denoise(peak + lagging(60, n)).area(start, stop)
        return np.mean((area.lower < peak.sum()) & (peak.sum() < area.upper))

    assert coverage() >= 0.8
    monkeypatch.setattr(parting, "_is_minor", lambda wholes, *_: np.zeros(len(wholes.floor)))
    assert coverage() < 0.6


def test_what_the_data_cannot_settle_is_warned_of_shown_and_taken_back():
    y = np.array([WAVE + 0.1 * normal(), lagging(N)])
    with pytest.warns(
        aibt.AibtWarning, match=r"1 of 2 signals, the data cannot tell .*coloured.*\(number 1\)"
    ):
        r = aibt.denoise(y)
    (only,), (main, *others) = r.noise.readings
    assert (only.weight, main.kind, main.sigma) == (1, "white", r.sigma[1])
    assert main.share_of_estimate > main.weight and "or with weight" in r.noise.describe(1)
    assert max(others, key=lambda each: each.weight).correlation == pytest.approx(0.6, abs=0.1)
    assert sum(each.weight for each in (main, *others)) == pytest.approx(1)
    with pytest.warns(aibt.AibtWarning, match="cannot tell"):
        again = aibt.denoise(y, noise=r.noise)
    np.testing.assert_allclose([again.estimate, again.upper], [r.estimate, r.upper], atol=1e-9)


@quietly
@pytest.mark.slow
def test_the_band_widens_by_degrees_as_the_noise_grows_correlated():
    y = np.array([WAVE + 0.2 * lagging(6, N, memory=memory) for memory in np.arange(0, 0.81, 0.05)])
    r = aibt.denoise(y)
    widths = np.mean(r.upper - r.lower, axis=2)
    assert np.abs(np.diff(np.log(widths), axis=0)).max() < np.log(1.5) and np.all(
        widths[-1] > 1.5 * widths[0]
    )


def test_a_slow_signal_in_coarse_steps_is_smoothed():
    truth = 5 * np.sin(9 * TIME) + 2 * np.sin(23 * TIME)
    r = aibt.denoise(np.rint(truth))
    assert kept(r, truth) < 0.4 and covered(r, truth).mean() > 0.85


def test_a_level_that_stands_between_two_readings_is_within_the_band():
    truth = 0.3 + 20 * np.exp(-(((TIME - 0.5) / 0.05) ** 2))
    r = aibt.denoise(np.rint(truth + 0.05 * truth * normal()))
    assert covered(r, truth)[truth < 0.35].mean() > 0.9


def test_the_logarithm_of_readings_that_never_fall_has_no_falling_slope():
    y = np.log(np.append([0.01, 0.01], np.round(0.02 + 0.8 / (1 + np.exp(-np.linspace(-7, 5, 150))), 2)))
    with pytest.warns(aibt.AibtWarning, match="jumps"):
        assert aibt.denoise(y).derivative().upper.min() > -0.005


def test_removing_more_than_the_noise_that_was_found_widens_the_band_and_warns(monkeypatch):
    y = WAVE + 0.2 * normal()
    sound = aibt.denoise(y)
    monkeypatch.setattr(checking, "_claimed", lambda prepared, main: main.noise.variances / 4)
    with pytest.warns(aibt.AibtWarning, match=r"what was removed is (2|1\.9) times the size of the noise"):
        checked = aibt.denoise(y)
    assert np.mean(checked.sd / sound.sd) == pytest.approx(2, rel=0.1)


def test_so_does_a_model_that_cannot_follow_the_signal_under_a_given_sigma():
    with pytest.warns(aibt.AibtWarning, match="signal may be lost"):
        aibt.denoise(np.sin(INDEX * 2.5) + 0.01 * normal(), errors=0.01, wavelet="smooth")


def test_noise_that_is_declared_white_and_changes_size_is_warned_of():
    with pytest.warns(aibt.AibtWarning, match="clearly change in size"):
        aibt.denoise(WAVE + (0.05 + 0.3 * TIME) * normal(), noise="white")


@pytest.mark.parametrize("n", [1000, pytest.param(30_000, marks=pytest.mark.slow)])
def test_the_simultaneous_band_holds_the_truth_within_five_times_the_pointwise_width(n):
    truth = np.sin(9 * np.arange(n) / n) + (np.arange(n) > 0.6 * n)
    r = aibt.denoise(truth + 0.3 * normal(n))
    assert np.mean(r.simultaneous_upper - r.simultaneous_lower) < 5 * np.mean(r.upper - r.lower)
    assert np.all((r.simultaneous_lower <= truth) & (truth <= r.simultaneous_upper))


def test_a_spectrum_has_the_correlation_of_its_process():
    both = np.array([spectra.autoregressive(0.6), spectra.WHITE])
    np.testing.assert_allclose(spectra.neighbour_correlation(both), [0.6, 0], atol=0.005)


@pytest.mark.slow
def test_a_short_record_has_the_same_result_on_any_number_of_blas_threads():
    """A cluster's workers have one."""
    code = (
        "import aibt_gpu, tests.support as s; print(aibt_gpu.denoise(s.noisy_steps(20, 100)).sigma.tolist())"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", code], cwd=ROOT, env=os.environ | {"OPENBLAS_NUM_THREADS": threads}
        )
        for threads in "12"
    }
    assert len(printed) == 1


@quietly
@pytest.mark.parametrize("draws", [39, 79])
def test_the_band_ranks_the_draws_of_every_reading_whichever_family_draws_first(draws):
    """Here a first reading may have only the smooth curve, and a later one wavelets, which go first."""
    y = 20 * np.sin(np.arange(160) / 27) + filtered(normal(40, 160 + RUN_IN), [1, 1], [1])
    r = aibt.denoise(y, draws=draws, keep_draws=True)
    assert np.mean([len(each) > 1 for each in r.noise.readings]) > 0.5
    ranked, rank = np.sort(r.draws, axis=1), (draws + 1) // 40 - 1
    np.testing.assert_allclose([r.lower, r.upper], [ranked[:, rank], ranked[:, -1 - rank]], atol=1e-9)
