"""Counts, error bars, outliers, and passing the noise back."""

import pickle

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.denoising.sizes import sizes_by_level
from aibt_gpu.model.shifts import circular_shifts
from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.rows import stack
from aibt_gpu.studies.signals import built_in
from tests.bases import ONE_MODEL, analyse, basis_for
from tests.noise.test_detection import INDEX, PEAKS, TIME, WAVE, N, kept, normal
from tests.noise_cells import RUN_IN, filtered
from tests.support import assert_identical, noise_mixtures, result_arrays
from tests.time_cells import covered


@pytest.mark.parametrize("wavelet", ["haar", "sym4"])
@pytest.mark.parametrize("kind", ["changing", "correlated"])
def test_the_sizes_that_the_sampler_is_told_are_those_of_simulated_noise(wavelet, kind):
    n, repeats = 256, 3000
    basis = basis_for(Wavelets, np.zeros(n), wavelet=wavelet, boundary="periodic")
    plan, shifts = basis.plan, circular_shifts(8, 4)
    sd = np.exp(np.sin(2 * np.pi * np.arange(n) / n)) if kind == "changing" else np.ones(n)
    memory = 0.6 * (kind == "correlated")
    power = (1 - memory**2) / np.abs(1 - memory * np.exp(2j * np.pi * np.fft.rfftfreq(n))) ** 2
    errors = sd * np.fft.irfft(np.fft.rfft(normal(repeats, n)) * np.sqrt(power))
    fine = slice(shifts.starts[4], None)
    simulated = analyse(errors, wavelet, shifts).std(axis=0)[fine]

    def misfit(sd, memory):
        noise = NoiseModel.of(kind, sd, (1 - memory**2) * spectra.autoregressive(memory))
        by_level = sizes_by_level(noise, np.full(plan.levels, np.nan), plan)
        basis.readings = basis.readings._replace(noise=stack([noise]), by_level=by_level[None])
        sizes = basis.scored(shifts, ONE_MODEL).sizes[0, fine]
        # This is 1 for Monte Carlo error alone.
        return np.sqrt(np.mean(np.log(sizes / simulated) ** 2) * 2 * repeats)

    assert misfit(sd, memory) < 1.5 < misfit(np.roll(sd, 2), 1.1 * memory)


@pytest.mark.parametrize("events", [0, 1, 4, 30])
def test_a_few_events_give_a_flat_rate_that_is_never_negative(events):
    y = np.bincount(np.random.default_rng(0).integers(N, size=events), minlength=N)
    r = aibt.denoise(y, noise="poisson", keep_draws=True)
    assert r.noise.kind == "poisson" and min(r.simultaneous_lower.min(), r.draws.min()) >= 0
    np.testing.assert_allclose(r.estimate * N, events, atol=0.5 * np.sqrt(events + 1))
    assert np.all(r.upper * N > events + np.sqrt(events + 1))


@pytest.mark.filterwarnings("ignore:lone spikes")
def test_error_bars_that_differ_from_sample_to_sample_act_as_weights():
    errors = 0.1 * np.exp(normal(seed=1))
    y = WAVE + errors * normal()
    weighted, plain = aibt.denoise(y, errors=errors), aibt.denoise(y, sigma=np.sqrt(np.mean(errors**2)))
    assert weighted.noise.kind == "known" and weighted.noise.sd == pytest.approx(errors)
    assert kept(weighted, WAVE) < 0.5 * kept(plain, WAVE) and covered(weighted, WAVE).mean() > 0.9


def test_a_sample_with_an_enormous_error_is_as_good_as_left_out():
    errors = np.where(INDEX % 37 == 5, 1e5, 0.1)
    assert (
        np.mean((aibt.denoise(WAVE + errors * normal(), errors=errors).estimate - WAVE) ** 2) < 0.1 * 0.1**2
    )


def test_the_band_holds_at_samples_that_are_far_more_precise_than_their_neighbours():
    precise = INDEX % 16 == 5
    errors = np.where(precise, 1e-3, 0.2)
    r = aibt.denoise(WAVE + errors * normal(), errors=errors)
    assert covered(r, WAVE)[precise].mean() > 0.85 and np.median(r.sd[precise]) < 3e-3


@pytest.mark.parametrize("noise", ["auto", "poisson"])
def test_rare_events_are_not_outliers(noise):
    y = np.random.default_rng(0).poisson(0.1, N) + 40 * (INDEX == 500)
    r = aibt.denoise(y, noise=noise, outliers=True)
    assert r.noise.kind == "poisson" and list(np.flatnonzero(r.noise.outliers > 0.5)) == [500]
    assert [r.estimate.mean(), r.estimate[500]] == pytest.approx([0.1, 0.1], abs=4 * np.sqrt(0.1 / N))


def test_equal_errors_are_a_sigma_and_errors_follow_the_axis():
    y, errors = WAVE[:200, None] + normal(200, 2) / 5, np.linspace([0.1, 0.3], [0.3, 0.1], 200)
    assert_identical(
        *(result_arrays(aibt.denoise(y, axis=0, **given)) for given in ({"errors": 0.2}, {"sigma": 0.2}))
    )
    both, second = (
        aibt.denoise(y, axis=0, errors=errors),
        aibt.denoise(y[:, 1], errors=errors[:, 1], stream=1),
    )
    assert np.array_equal(both.estimate[:, 1], second.estimate) and both.noise.sd == pytest.approx(errors)


@pytest.mark.parametrize("at", [[0, 300, 1023], [500, 501], [613, 616]], ids=["ends", "pair", "at a jump"])
def test_spikes_are_removed_and_named_when_asked(at):
    y = WAVE + 0.1 * normal()
    y[at] += 4
    r = aibt.denoise(y, outliers=True)
    assert list(np.flatnonzero(r.noise.outliers > 0.9)) == at and r.noise.outliers.sum() < len(at) + 2
    assert np.abs(r.estimate - WAVE)[at].max() < 0.4


def test_otherwise_a_lone_spike_is_kept_with_a_warning():
    y = WAVE + 0.1 * normal() + 4 * (INDEX == 300)
    with pytest.warns(aibt.AibtWarning, match=r"lone spikes \(1\).*outliers=True"):
        r = aibt.denoise(y)
    assert r.estimate[300] == pytest.approx(y[300], abs=0.3) and not r.noise.outliers.any()


def test_the_noise_of_a_robust_fit_brings_outliers_with_it_unless_they_are_declined():
    y = WAVE + 0.1 * normal() + 4 * (INDEX == 300)
    robust = aibt.denoise(y, outliers=True).noise
    assert aibt.denoise(y, noise=robust).noise.outliers[300] > 0.99
    with pytest.warns(aibt.AibtWarning, match="lone spikes"):
        assert aibt.denoise(y, noise=robust, outliers=False).estimate[300] == pytest.approx(y[300], abs=0.3)


@pytest.mark.parametrize(
    "truth", [PEAKS * 3, built_in("Bumps", N), built_in("Blocks", N), np.sin(1.5 * INDEX)]
)
def test_narrow_peaks_jumps_and_tones_are_not_outliers(truth):
    y = truth + 0.1 * normal()
    careful, plain = aibt.denoise(y, outliers=True), aibt.denoise(y)
    assert careful.noise.outliers.max() < 0.9 and kept(careful, truth) < 1.25 * kept(plain, truth)


@pytest.mark.filterwarnings("ignore:.*most of the variance")
def test_a_coarse_record_that_mostly_stands_still_keeps_its_noise_through_the_cleaning():
    live = np.trim_zeros((0.1 * np.diff(normal(451))).round(1))
    r = aibt.denoise(np.append(live, np.zeros(1050)), noise="coloured", outliers=True)
    assert r.noise.sd[: len(live)] == pytest.approx(live.std(), rel=0.2) and np.abs(r.estimate).max() < 0.5


def test_outliers_combine_with_counts_and_with_correlated_noise():
    spikes, rate = 60 * (INDEX % 101 == 50), 2 + 4 * TIME
    counts = aibt.denoise(np.random.default_rng(0).poisson(rate) + spikes, noise="poisson", outliers=True)
    y = rate + filtered(normal(N + RUN_IN), [1], [1, -0.6]) + spikes
    slow = aibt.denoise(y, noise="coloured", outliers=True)
    assert (counts.noise.kind, slow.noise.kind) == ("poisson", "coloured")
    for r in (counts, slow):
        near_a_spike = np.convolve(spikes, np.ones(21), "same") > 0
        assert np.abs(r.estimate - rate)[near_a_spike].max() < 1 and np.std(r.estimate - rate) < 0.25
        assert np.array_equal(r.noise.outliers > 0.9, spikes > 0)


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize(
    "options", [{}, {"outliers": True}, {"noise": "coloured"}, {"errors": np.exp(normal(300))}]
)
@pytest.mark.slow
def test_the_noise_and_the_prior_passed_back_give_the_same_result(options):
    y = noise_mixtures().T
    first = pickle.loads(pickle.dumps(aibt.denoise(y, axis=0, draws=32, **options)))
    again = aibt.denoise(y, axis=0, draws=32, noise=first.noise, prior=first.prior)
    assert list(again.noise.kind) == list(first.noise.kind)
    # A result's prior is that of its main reading. With several, only a fresh fit gives each its own again.
    refitted = aibt.denoise(y, axis=0, draws=32, noise=first.noise)
    for column, readings in enumerate(first.noise.readings):
        new = refitted if len(readings) > 1 else again
        for name in ("estimate", "upper"):
            np.testing.assert_allclose(
                getattr(new, name)[:, column], getattr(first, name)[:, column], atol=1e-8
            )


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_each_row_of_a_batch_gets_its_own_noise_and_can_be_reproduced_alone():
    y = noise_mixtures()
    batch = aibt.denoise(pd.DataFrame(y), draws=32)
    assert list(batch.noise.kind) == ["white", "varying", "coloured", "poisson", "varying", "white", "none"]
    assert batch.sigma.shape == (7,) and batch.noise.sd.shape == batch.noise.outliers.shape == y.shape
    for row, signal in enumerate(y):
        alone = aibt.denoise(signal, stream=row, draws=32)
        assert_identical([batch.upper.iloc[row], batch.noise.sd.iloc[row]], [alone.upper, alone.noise.sd])


@pytest.mark.filterwarnings("ignore:.*most of the variance")
def test_steady_noise_from_a_blank_recording_suits_another_length():
    errors = 0.2 * filtered(normal(2, 2000 + RUN_IN), [1], [1, -0.7])
    r = aibt.denoise(WAVE + errors[1, :N], noise=aibt.denoise(errors[0], noise="coloured").noise)
    assert r.noise.kind == "coloured" and kept(r, WAVE) < 0.3 and "correlated noise (0." in str(r.noise)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noise": "pink"}, "noise must be one of 'auto', 'white'"),
        ({"noise": np.ones(20)}, "noise must be one of"),
        ({"noise": "poisson"}, "whole counts, and y has the value"),
        ({"noise": "poisson", "y": np.arange(-1, 19)}, "has the value -1"),
        ({"noise": "varying", "sigma": 1}, "sigma and noise each say"),
        ({"errors": 1, "sigma": 1}, "sigma and errors each say"),
        ({"errors": 1, "noise": "coloured"}, "errors and noise each say"),
        ({"errors": np.ones(19)}, r"errors has shape \(19,\)"),
        ({"errors": np.arange(20)}, "is 0.0 at sample 0"),
        ({"errors": [1] * 19 + [np.nan]}, "is nan at sample 19"),
        ({"errors": "large"}, "errors must hold numbers"),
        ({"outliers": "no"}, "outliers must be True or False"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(aibt.InputError, match=message):
        aibt.denoise(**{"y": normal(20), **arguments})


def test_noise_of_another_shape_is_refused():
    noise = aibt.denoise(WAVE + TIME * normal(), draws=4).noise
    with pytest.raises(aibt.InputError, match=r"noise.sd has shape \(1024,\)"):
        aibt.denoise(normal(20), noise=noise)
