"""The three families of signal models, the shortlist, and the weights between them."""

import numpy as np
import pytest
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.signal import savgol_filter
from scipy.stats import chi2

import aibt_gpu as aibt
from aibt_gpu import rows
from aibt_gpu.denoising.fit import between_families
from aibt_gpu.denoising.models.pspline import Ladder
from aibt_gpu.transform import slopes
from tests.cells import cell
from tests.support import assert_identical, changing_noises, result_arrays
from tests.time_cells import covered

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")

WAVELETS = ("haar", "db2", "sym4", "sym10")
TIME = np.linspace(0, 1, 1000)
TONES = np.sin(600 * TIME) + 0.6 * np.sin(1500 * TIME) * (TIME > 0.3)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def error(result, truth):
    return np.mean((result.estimate - truth) ** 2)


def share(result, start):
    names = np.array(result.diagnostics.wavelets)
    return result.diagnostics.weights[..., np.char.startswith(names, start)].sum(axis=-1)


@pytest.mark.parametrize(
    ("truth", "family", "words"),
    [
        (TONES, "cosine", "cosines over"),
        (np.exp(-5 * TIME), "smooth", "a smooth curve"),
        (TIME // 0.3 % 2, "haar", "the wavelet haar"),
    ],
    ids=["tones", "decay", "steps"],
)
def test_each_family_takes_the_signals_that_suit_it_and_is_named(truth, family, words):
    r = aibt.denoise(truth + 0.1 * normal(1000))
    assert share(r, family) > 0.5 and r.diagnostics.describe().startswith(words)
    assert r.plot().axes[2].get_title("left") == r.diagnostics.describe()


def test_the_map_of_tones_shows_their_scales_and_when_one_starts():
    finest, second, third = aibt.denoise(TONES + 0.1 * normal(1000), wavelet="cosine64").inclusion[:-4:-1]
    assert finest.mean() < 0.5 and third.min() > 0.9 and second[:150].mean() < 0.5 < second[400:].min()


@pytest.mark.parametrize("noise", ["white", "coloured", "varying", "poisson", "gaps"])
def test_cosines_beat_wavelets_on_tones_under_every_kind_of_noise(noise):
    white, truth = 0.2 * normal(1001), TONES
    y = truth + {"coloured": white[1:] + 0.6 * white[:-1], "varying": white[1:] * (0.3 + 2 * TIME)}.get(
        noise, white[1:]
    )
    if noise == "poisson":
        y = np.random.default_rng(0).poisson(truth := 40 + 20 * TONES)
    if noise == "gaps":
        y, noise = np.where(np.arange(1000) % 37 == 5, np.nan, y), "auto"
    r = aibt.denoise(y, noise=noise)
    assert error(r, truth) < 0.7 * error(aibt.denoise(y, noise=noise, wavelet=WAVELETS), truth)
    assert covered(r, truth).mean() > 0.9


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("estimator", ["mean", "median", "sample_median"])
@pytest.mark.parametrize("wavelet", ["cosine16", "cosine1024", "smooth"])
def test_any_length_boundary_and_estimator_will_do(wavelet, estimator, boundary):
    for n in (8, 37, 128):
        y = np.sin(np.arange(n) / 5) + 0.01 * normal(n)
        r = aibt.denoise(y, sigma=0.01, wavelet=wavelet, estimator=estimator, boundary=boundary)
        assert np.abs(r.estimate - y).max() < 0.05 and np.all(r.lower < r.upper)
    r = aibt.denoise(2 + normal(128), sigma=1, wavelet=wavelet, estimator=estimator, boundary=boundary)
    assert np.mean((r.estimate - 2) ** 2) < 0.25  # The data themselves would give 1.


def test_an_unknown_width_is_refused_with_the_known_ones():
    with pytest.raises(aibt.InputError, match='"cosine16", "cosine32" and so on'):
        aibt.denoise(TONES, wavelet="cosine100")


def test_only_two_or_three_lattices_are_fitted_unless_they_are_named():
    y = np.concatenate([cell(name, 256, 7, 4)[1] for name in ("Blocks", "Doppler")])
    fitted = aibt.denoise(y).diagnostics.gamma > 0
    assert fitted.shape[1] == 8 and set(fitted.sum(axis=1)) <= {2, 3} and fitted[:, :4].any(axis=1).all()
    assert (aibt.denoise(y, wavelet=[*WAVELETS, "cosine16"]).diagnostics.gamma > 0).all()


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "sample_median"},
        {"approximation": "paper"},
        {"prior": aibt.Prior()},
        {"prior": aibt.Prior.auto(lam=0.2)},
    ],
    ids=str,
)
def test_a_call_about_wavelet_coefficients_weighs_only_wavelets(options):
    y = TONES[:200] + 0.1 * normal(200)
    assert_identical(
        *(result_arrays(aibt.denoise(y, wavelet=each, **options)) for each in ("auto", WAVELETS))
    )


def test_a_curve_with_free_ends_is_not_offered_when_the_ends_are_joined():
    names = aibt.denoise(TONES, boundary="periodic", draws=8).diagnostics.wavelets
    assert "smooth" not in names and "cosine64" in names


def test_a_prior_of_wavelets_means_the_same_beside_one_that_is_to_be_fitted():
    y = np.tile(np.exp(TIME[:200] * 5) + 0.02 * normal(200), (2, 1))
    prior = aibt.denoise(y[0], wavelet=WAVELETS).prior
    assert np.array_equal(
        aibt.denoise(y, prior=[prior, aibt.Prior.auto()]).estimate[0],
        aibt.denoise(y[0], prior=prior).estimate,
    )


def test_a_signal_gives_the_same_bits_alone_and_among_others_of_other_families():
    signals = np.array([TONES, np.exp(-5 * TIME), TIME**2, TIME > 0.4]) + 0.1 * normal(4, 1000)
    signals = np.vstack([signals, changing_noises(1000, 3)])
    batch = aibt.denoise(signals, draws=64)
    for row, y in enumerate(signals):
        alone = aibt.denoise(y, draws=64, stream=row, threads=1)
        assert_identical(result_arrays(alone), [array[row] for array in result_arrays(batch)])


def test_two_families_that_are_as_good_share_the_draws_whichever_is_a_little_ahead():
    noise, first, second = normal(3, 2000) * [[1], [0.4], [0.4]]
    residuals = np.array([noise + first, noise + second])
    level = -(residuals**2).sum(axis=1)
    penalties, used = level + np.array([[20, 0], [700, 0], [0, 0]]), np.array([[1, 1], [1, 1], [1, 0]], bool)
    close, far_behind, alone = between_families(np.array([residuals] * 3), penalties, used)
    np.testing.assert_allclose(close, 0.5, atol=0.05)
    assert list(far_behind) == [0, 1] and list(alone) == [1, 0]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_smooth_curves_draws_have_the_posterior_that_dense_algebra_gives(order):
    rng = np.random.default_rng(order)
    times, weights = np.sort(rng.random(60)), rng.uniform(0.2, 1, 60)
    y = np.sin(7 * times) + 0.2 * rng.standard_normal(60) / np.sqrt(weights)
    ladder = Ladder(times, weights, order)
    posterior = rows.take(ladder.fit(y[None], np.array([0.04])), 0)

    size = len(posterior.mean)
    basis = BSpline.design_matrix(times, np.arange(-3, size + 1) / (size - 3), 3).toarray()
    differences, gram = np.diff(np.eye(size), order, axis=0), basis.T * weights @ basis
    precisions = [(gram + penalty * differences.T @ differences) / 0.04 for penalty in ladder.penalties[0]]
    totals = basis.T @ (weights * y) / 0.04
    evidence = [
        totals @ np.linalg.solve(precision, totals)
        - np.linalg.slogdet(precision)[1]
        + (size - order) * np.log(penalty)
        for precision, penalty in zip(precisions, ladder.penalties[0], strict=True)
    ]
    precision = precisions[np.argmax(evidence)]
    np.testing.assert_allclose(posterior.mean, np.linalg.solve(precision, totals), atol=1e-8)
    assert posterior.freedom == pytest.approx(np.trace(np.linalg.solve(precision, gram / 0.04)), rel=0.02)

    departures = posterior.draws(4000, rng) - posterior.mean
    squares = np.einsum("di,ij,dj->", departures, precision, departures)
    low, high = chi2.interval(0.9999, departures.size)
    assert low < squares < high < 1.1 * squares


@pytest.mark.parametrize("name", ["sine", "decay", "saturation"])
def test_a_smooth_signal_is_near_a_filter_tuned_with_the_truth(name):
    truth = {"sine": np.sin(12 * TIME), "decay": np.exp(-5 * TIME), "saturation": TIME / (TIME + 0.1)}[name]
    y = truth + truth.std() / 5 * normal(20, 1000)
    windows = np.geomspace(15, 998, 20).astype(int) | 1
    best = min(
        np.mean((savgol_filter(y, each, degree) - truth) ** 2) for each in windows for degree in (2, 3, 4)
    )
    assert error(aibt.denoise(y), truth) < min(1.25 * best, error(aibt.denoise(y, wavelet=WAVELETS), truth))


def test_a_curve_sampled_only_at_night_is_near_a_spline_tuned_with_the_truth():
    times = np.sort((np.arange(20)[:, None] + np.random.default_rng(0).random((20, 25)) / 3).ravel())
    truth = np.sin(2 * np.pi * times / 9)
    y = truth + 0.2 * normal(6, 500)
    splines = (
        [make_smoothing_spline(times, row, lam=lam)(times) for row in y] for lam in np.geomspace(0.01, 100, 9)
    )
    best = min(np.mean((np.array(each) - truth) ** 2) for each in splines)
    assert (
        error(aibt.denoise(y, x=times), truth)
        < 2 * best
        < error(aibt.denoise(y, x=times, wavelet=WAVELETS), truth)
    )


def test_the_ends_keep_their_slope_even_beside_a_jump():
    truth = np.sin(12 * TIME) + (TIME > 0.6)
    y = truth + 0.05 * normal(20, 1000)

    def end_slopes(**options):
        estimate = aibt.denoise(y, **options).estimate.mean(axis=0)
        return np.diff(estimate[[[0, 5], [-6, -1]]]).ravel() / np.diff(truth[[[0, 5], [-6, -1]]]).ravel()

    assert np.abs(end_slopes() - 1).max() < 0.25 < np.abs(end_slopes(wavelet=WAVELETS) - 1).min()


def test_noise_and_a_step_near_the_end_are_not_taken_for_a_slope():
    steps = 8.0 * (np.arange(400) >= 40) + normal(500, 400)
    for signals in (normal(500, 400), steps):
        assert np.mean(slopes.at_the_start(signals, np.ones(signals.shape))[0] != 0) < 0.02
