import pickle
import tracemalloc

import numpy as np
import pytest
import pywt
from scipy.signal import lfilter

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.denoising.models.lattice import trial
from tests.cells import cell
from tests.support import assert_identical, noisy_steps, result_arrays


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("n", [8, 9, 13, 16, 31, 100, 257, 1000])
def test_any_length_keeps_its_shape(n, boundary):
    r = aibt.denoise(noisy_steps(n), boundary=boundary)
    assert r.estimate.shape == r.sd.shape == (n,) and r.inclusion.shape[1] == n and r.draws is None
    assert np.all(
        np.diff([r.simultaneous_lower, r.lower, r.estimate, r.upper, r.simultaneous_upper], axis=0) >= 0
    )
    assert np.all(r.sd > 0) and r.inclusion.min() >= 0 and r.inclusion.max() <= 1


@pytest.mark.parametrize("estimator", ["mean", "median", "sample_median"])
def test_a_row_of_a_batch_can_be_reproduced_alone_on_any_axis(estimator):
    y = noisy_steps(2, 3, 60)
    batch = aibt.denoise(np.moveaxis(y, -1, 1), axis=1, seed=5, estimator=estimator, keep_draws=True)
    alone = aibt.denoise(
        y[1, 1], seed=5, stream=batch.diagnostics.stream[1, 1], estimator=estimator, keep_draws=True
    )
    assert (
        batch.estimate.shape == (2, 60, 3)
        and batch.sigma.shape == (2, 3)
        and batch.prior[1, 1] == alone.prior
    )
    assert_identical(
        [batch.estimate[1, :, 1], batch.upper[1, :, 1], batch.draws[1, 1]],
        [alone.estimate, alone.upper, alone.draws],
    )


@pytest.mark.parametrize("estimator", ["mean", "median", "sample_median"])
def test_threads_and_memory_change_nothing(estimator):
    y = noisy_steps(3, 300)
    runs = [
        aibt.denoise(y, estimator=estimator, backend=backend)
        for backend in (CpuBackend(1), CpuBackend(3, 1 << 16))
    ]
    assert_identical(*map(result_arrays, runs))


@pytest.mark.filterwarnings("ignore:a steady cycle")
def test_nor_does_fitting_a_long_signals_families_side_by_side():
    y = 0.5 * np.sin(np.arange(5000) / 2) + noisy_steps(5000)
    runs = [aibt.denoise(y, draws=32, threads=threads) for threads in (1, 3)]
    fitted = np.array(runs[0].diagnostics.wavelets)[runs[0].diagnostics.gamma > 0]
    assert {name.startswith("cosine") for name in fitted} == {True, False}
    assert_identical(*map(result_arrays, runs))


@pytest.mark.parametrize("shape", [(200,), (3, 200)])
@pytest.mark.parametrize("noise", ["white", "coloured"])
def test_a_fit_passed_back_gives_the_same_result(shape, noise):
    first = aibt.denoise(noisy_steps(*shape), noise=noise)
    again = aibt.denoise(
        noisy_steps(*shape), sigma=first.sigma, prior=pickle.loads(pickle.dumps(first.prior))
    )
    assert_identical(result_arrays(first), result_arrays(again))


@pytest.mark.parametrize(
    "fixed", [{"gamma": 0.9}, {"lam": 0.2}, {"tau": 0.7}, {"z": 1.0, "neighbourhood": "small"}]
)
def test_what_the_user_gives_stays_fixed(fixed):
    r = aibt.denoise(noisy_steps(128), sigma=0.31, prior=aibt.Prior.auto(**fixed))
    assert r.sigma == 0.31 and r.prior.complete
    assert {name: getattr(r.prior, name) for name in fixed} == fixed


@pytest.mark.filterwarnings("ignore:lone spikes")
def test_the_fit_tells_clustered_coefficients_from_scattered_ones():
    def fitted_gamma(lam, gamma):
        counts = aibt.sample(np.zeros(4095), sigma=1.0, prior=aibt.Prior(lam, gamma, 1e-9), draws=1).counts[0]
        rng = np.random.default_rng(0)
        levels = np.split(rng.normal(0, np.sqrt(1 + 100 * counts)), 2 ** np.arange(1, 12) - 1)
        y = pywt.waverec([np.zeros(1), *levels], "haar", "periodization")
        return aibt.denoise(
            y, wavelet="haar", boundary="periodic", shifts=1, prior=aibt.Prior.auto(z=1)
        ).prior.gamma

    assert fitted_gamma(0.1, 1.0) == pytest.approx(1.0, rel=0.1)
    assert fitted_gamma(0.6, 2.0) == pytest.approx(2.0, rel=0.15)


@pytest.mark.parametrize(("draws", "level"), [(256, 0.95), (100, 0.5), (39, 0.95), (500, 0.1)])
def test_streamed_summaries_equal_those_of_the_kept_draws(draws, level):
    options = {"wavelet": ["haar", "cosine16", "smooth"], "boundary": "periodic", "keep_draws": True}
    r = aibt.denoise(0.3 * np.sin(np.arange(90) / 2) + noisy_steps(90), draws=draws, level=level, **options)
    assert np.count_nonzero(r.diagnostics.weights) > 1
    lower, upper = np.quantile(r.draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    np.testing.assert_allclose(
        [r.lower, r.upper], [np.minimum(lower, r.estimate), np.maximum(upper, r.estimate)], atol=1e-12
    )
    np.testing.assert_allclose(r.sd, r.draws.std(axis=0, ddof=1), atol=1e-12)
    largest = np.sort((np.abs(r.draws - r.estimate) / r.sd).max(axis=1))[-int((draws + 1) * (1 - level))]
    reach = largest * np.sqrt((draws - 2) / max(draws - 1 - largest**2, 1))
    np.testing.assert_allclose(
        r.simultaneous_upper, np.maximum(r.estimate + reach * r.sd, r.upper), atol=1e-9
    )


@pytest.mark.parametrize(("n", "boundary"), [(64, "periodic"), (64, "reflect"), (70, "reflect")])
def test_the_level_of_a_flat_signal_is_as_uncertain_as_the_mean_of_its_samples(n, boundary):
    def worst_score(sigma):
        r = aibt.denoise(np.zeros(n), sigma=sigma, prior=aibt.Prior(lam=1e-9), draws=4000, boundary=boundary)
        inner = slice(None) if boundary == "periodic" else slice(n // 4 + 1, -n // 4)  # The ends are wider.
        return np.abs(r.sd[inner] * np.sqrt(n) - 1).max() * np.sqrt(2 * 4000)

    assert worst_score(1.0) < 4 < worst_score(1.1)


@pytest.mark.filterwarnings("ignore:.*lone spikes")
def test_on_one_shift_the_reported_monte_carlo_error_is_the_real_one():
    """Chains' means are pooled by the eight, so without their scatter it would be a third of this."""
    y, copies = cell("Bumps", 256, 3)[1][0], 40
    options = {"wavelet": "db2", "shifts": 1, "boundary": "periodic"}
    fitted = aibt.denoise(y, **options)
    again = aibt.denoise(np.tile(y, (copies, 1)), sigma=fitted.sigma, prior=fitted.prior, **options)
    squares = ((again.estimate - again.estimate.mean(axis=0)) ** 2).mean(axis=1) * copies / (copies - 1)
    reported, tolerance = np.mean(again.diagnostics.monte_carlo_error**2), 4 * squares.std() / copies**0.5
    assert abs(squares.mean() - reported) < tolerance < reported / 2


@pytest.mark.filterwarnings("ignore:.*lone spikes")
def test_the_reported_monte_carlo_error_bounds_the_real_one():
    y = cell("Bumps", 256, 3)[1][0]
    fitted = aibt.denoise(y, wavelet="db2")
    again = aibt.denoise(np.tile(y, (12, 1)), wavelet="db2", sigma=fitted.sigma, prior=fitted.prior)
    real, reported = np.sqrt(again.estimate.var(axis=0, ddof=1).mean()), fitted.diagnostics.monte_carlo_error
    assert real < reported < 4 * real  # It counts the spread between shifts, which are not random.


@pytest.mark.slow
def test_memory_does_not_hold_the_draws():
    def peak(draws):
        tracemalloc.start()
        aibt.denoise(noisy_steps(1024), wavelet="haar", draws=draws, backend=CpuBackend(memory=1 << 22))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(100)
    assert peak(5000) - peak(1000) < 0.25 * 4000 * 1024 * 8


@pytest.mark.parametrize("name", [name for name in pywt.wavelist(kind="discrete") if name[-1] in "r137"])
def test_every_orthogonal_wavelet_inverts_and_the_others_are_refused(name):
    y = noisy_steps(32)
    arguments = {"wavelet": name, "sigma": 1e-9, "prior": aibt.Prior(), "shifts": 3, "draws": 3}
    if name.startswith(("bior", "rbio")):
        with pytest.raises(aibt.InputError, match="not orthogonal"):
            aibt.denoise(y, **arguments)
    else:
        np.testing.assert_allclose(aibt.denoise(y, **arguments).estimate, y, atol=1e-7)


def test_inclusion_shows_where_the_jump_is():
    y = 3.0 * (np.arange(256) >= 101) + np.random.default_rng(0).normal(0, 0.1, 256)
    finest = aibt.denoise(y).inclusion[-1]
    assert abs(finest.argmax() - 101) <= 2 and finest[:80].mean() < 0.05


@pytest.mark.parametrize("memory", [0.6, -0.6])
def test_coloured_noise_is_noticed_and_the_option_that_is_named_helps(memory):
    truth = cell("HeaviSine", 2048, 7)[0]
    y = truth + lfilter([0.15], [1, -memory], np.random.default_rng(0).normal(size=2048))
    with pytest.warns(aibt.AibtWarning, match='not white; noise="coloured"'):
        white = aibt.denoise(y, noise="white")
    coloured = aibt.denoise(y, noise="coloured")
    assert coloured.sigma.shape == (12,)
    assert np.mean((coloured.estimate - truth) ** 2) < 0.7 * np.mean((white.estimate - truth) ** 2)


def test_the_coloured_option_does_not_take_a_real_signals_coarse_levels_for_noise():
    ecg = pywt.data.ecg()
    result = aibt.denoise(ecg, noise="coloured")
    coarse = np.concatenate(pywt.wavedec(ecg, "sym4", "periodization")[1:4])
    assert result.sigma.max() < 0.1 * np.std(coarse) and np.std(result.estimate - ecg) < 0.1 * np.std(ecg)


def test_a_slow_prior_is_weakened_for_all_chains_and_says_so(monkeypatch):
    y = cell("Doppler", 2048, 7)[1][0]
    usual = aibt.denoise(y)
    monkeypatch.setattr(trial, "TRIAL_SWEEPS", 8)
    with pytest.warns(aibt.AibtWarning, match="lowered for all chains"):
        weakened = aibt.denoise(y)
    assert weakened.diagnostics.weakened and not usual.diagnostics.weakened
    assert weakened.prior.gamma < usual.prior.gamma and weakened.diagnostics.sweeps.all()
    assert aibt.denoise(y, prior=aibt.Prior.auto(gamma=3.5)).prior.gamma == 3.5


def test_max_sweeps_does_not_change_the_fit():
    y = cell("Doppler", 2048, 7)[1][0]
    assert aibt.denoise(y, max_sweeps=128).prior == aibt.denoise(y).prior


@pytest.mark.parametrize("noise", ["white", "coloured"])
def test_a_fit_with_a_constant_row_can_be_passed_back(noise):
    y = np.stack([noisy_steps(100), np.full(100, 3.0)])
    first = aibt.denoise(y, noise=noise)
    assert not first.sigma[1].any()
    again = aibt.denoise(y, sigma=first.sigma, prior=first.prior)
    assert np.array_equal([first.estimate, first.upper], [again.estimate, again.upper])
    assert np.array_equal(aibt.denoise(y[1], sigma=first.sigma[1]).upper, y[1])


def correlated_heavisine():
    noise = lfilter([0.15], [1, -0.6], np.random.default_rng(0).normal(size=2048))
    return cell("HeaviSine", 2048, 7)[0] + noise


def test_a_coloured_fit_passed_back_is_not_told_to_be_coloured():
    first = aibt.denoise(correlated_heavisine(), noise="coloured")
    assert aibt.denoise(first.data, sigma=first.sigma, prior=first.prior).diagnostics.notes == ()


def test_a_gap_does_not_silence_the_warning_of_coloured_noise():
    y = correlated_heavisine()
    y[700] = np.nan
    with pytest.warns(aibt.AibtWarning, match="not white"):
        aibt.denoise(y, noise="white")


def test_as_many_sigmas_as_signals_and_levels_are_one_for_each_signal_with_a_warning():
    y, sigma = noisy_steps(5, 16), np.linspace(0.1, 0.5, 5)
    with pytest.warns(aibt.AibtWarning, match=r"5 signals and 5 levels.*\(5, 1\)"):
        assert np.array_equal(aibt.denoise(y, sigma=sigma).sigma, sigma)
    assert np.array_equal(aibt.denoise(y, sigma=sigma[:, None]).sigma, sigma)
    assert np.array_equal(aibt.denoise(y[:4], sigma=sigma).sigma, np.tile(sigma, (4, 1)))


@pytest.mark.parametrize("name", ["prior", "sigma"])
def test_a_fit_from_another_length_is_refused_by_name(name):
    fitted = getattr(aibt.denoise(noisy_steps(500), noise="coloured", draws=4), name)
    with pytest.raises(
        aibt.InputError, match=f"this {name} does not suit a signal of 800 samples.*another length"
    ):
        aibt.denoise(noisy_steps(800), **{name: fitted})


def test_a_given_prior_is_never_weakened():
    with pytest.raises(aibt.CoalescenceError):
        aibt.denoise(noisy_steps(256), sigma=1.0, prior=aibt.Prior(1.5, 4.0), max_sweeps=4)


@pytest.mark.parametrize("gap", [slice(100, 140), slice(0, 30), slice(220, 256)])
@pytest.mark.filterwarnings("ignore:in 1 of 30 signals")
def test_a_gap_is_filled_with_a_wider_band_and_a_note(gap):
    truth, y = cell("HeaviSine", 256, 7, 30)
    y[:, gap] = np.nan
    r = aibt.denoise(y)
    assert "missing samples were imputed, so the result is approximate" in r.diagnostics.notes[-1]
    width = r.upper - r.lower
    assert np.isfinite(r.estimate).all() and width[:, gap].mean() > 2 * width[~np.isnan(y)].mean()
    held = ((r.lower <= truth) & (truth <= r.upper))[:, gap].mean(axis=1)
    assert held.mean() >= 0.95 - 3 * held.std(ddof=1) / np.sqrt(len(held))
    assert r.sigma.mean() == pytest.approx(1 / 7, rel=0.1)


@pytest.mark.filterwarnings("ignore:runs of exact zeros")
def test_zero_padding_does_not_hide_the_noise():
    y = np.concatenate([noisy_steps(400), np.zeros(112)])
    assert aibt.denoise(y).sigma == pytest.approx(0.2, rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.zeros(7)}, "at least 8"),
        ({"y": 3.0}, "must be an array"),
        ({"y": np.zeros((0, 20))}, "y has shape"),
        ({"y": np.zeros((100, 1))}, "pass axis=0"),
        ({"y": np.zeros(20, complex)}, "real and imaginary parts"),
        ({"y": ["1"] * 20}, "must hold numbers"),
        ({"y": [[1.0] * 9, [1.0] * 8]}, "ragged"),
        ({"y": [1.0] * 9 + [np.inf]}, r"y\[9\] is inf"),
        ({"y": [np.nan] * 20}, "only 0 samples"),
        ({"y": np.zeros((1 << 23) + 1, np.int8)}, r"needs about [\d.]+ GB.*limited to 8,388,608 samples"),
        ({"axis": 1}, "axis must be"),
        ({"sigma": -1}, "sigma must be"),
        ({"sigma": [1, 1, 0, 1, 1, 1]}, r"sigma\[2\] must be"),
        ({"sigma": [[1], [1, 2]]}, "sigma"),
        ({"wavelet": "morl"}, "not a discrete wavelet"),
        ({"wavelet": "dmey"}, "not orthogonal"),
        ({"wavelet": 4}, "wavelet must be"),
        ({"boundary": "zero"}, "boundary must be one of 'reflect', 'periodic'"),
        ({"estimator": "mode"}, "estimator must be"),
        ({"level": 95}, "level must be a number above 0 and below 1"),
        ({"shifts": 0}, "shifts must be"),
        ({"draws": 0}, "draws must be"),
        ({"prior": [aibt.Prior()] * 2}, "prior must be one Prior"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(aibt.InputError, match=message):
        aibt.denoise(**{"y": noisy_steps(20), **arguments})
