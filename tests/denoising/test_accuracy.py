"""The small version of `./run bench accuracy`. The bounds are the product's targets."""

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.studies.signals import built_in
from tests.cells import ONE_WAVELET, cell, geometric_mean, peer_errors, score

# At n = 256 some of the peaks of Bumps are one sample wide.
pytestmark = pytest.mark.filterwarnings("ignore:.*lone spikes")


@pytest.mark.parametrize(("n", "target"), [(256, 0.93), (2048, 0.97)])
@pytest.mark.slow
def test_it_beats_the_best_peer_with_their_wavelet(n, target):
    assert geometric_mean(score(n, "peers", boundary="periodic")[0] / peer_errors(n, ONE_WAVELET)) <= target


@pytest.mark.slow
def test_without_the_interaction_it_only_draws_level_with_the_best_peer():
    errors = score(2048, "peers", boundary="periodic", prior=aibt.Prior.auto(gamma=1))[0]
    assert 0.97 < geometric_mean(errors / peer_errors(2048, ONE_WAVELET)) < 1.1


@pytest.mark.slow
def test_choosing_the_wavelet_gains_more_and_no_cell_is_far_behind():
    errors = score(256, boundary="periodic")[0] / peer_errors(256, ONE_WAVELET)
    assert geometric_mean(errors) <= 0.88 and errors.max() <= 1.15


@pytest.mark.slow
def test_the_defaults_are_accurate_and_their_bands_cover():
    errors, coverage, _ = score(256)
    assert geometric_mean(errors / peer_errors(256, ONE_WAVELET)) <= 0.93
    assert geometric_mean(errors / peer_errors(256)) <= 1.05
    least_error = np.sqrt(0.98 * 0.02 / (len(coverage) * 50 * 256))  # As if all points were independent.
    assert 0.93 <= coverage.mean() <= 0.98 + 2 * least_error and coverage.min() >= 0.88


@pytest.mark.parametrize("name", ["HiSine", "LinChirp"])
def test_energy_at_high_frequencies_is_not_taken_for_noise(name):
    truth, noisy = cell(name, 1024, 7, 4)
    assert np.all(np.mean((aibt.denoise(noisy).estimate - truth) ** 2, axis=1) < 1 / 49)


def test_the_ends_of_a_ramp_do_not_wrap():
    truth = np.linspace(0, 10, 1000)
    errors = (aibt.denoise(truth + np.random.default_rng(0).normal(0, 0.1, (6, 1000))).estimate - truth) ** 2
    assert errors[:, :10].mean(axis=1).max() < 0.01 and errors[:, -10:].mean(axis=1).max() < 0.01


def test_pure_noise_comes_back_nearly_flat():
    with pytest.warns(aibt.AibtWarning, match="most of the variance"):
        result = aibt.denoise(np.random.default_rng(0).normal(size=(6, 1024)))
    assert result.estimate.var(axis=1).max() < 0.01
    np.testing.assert_allclose(result.sigma, 1, atol=4 / np.sqrt(2 * 1024))


@pytest.mark.parametrize(
    "y",
    [np.zeros(8), np.full(100, 1e300), np.linspace(0, 1, 77), np.arange(50.0) ** 2, built_in("Blocks", 256)],
)
def test_a_constant_or_noiseless_signal_is_returned_as_it_came(y):
    result = aibt.denoise(y)
    assert np.array_equal(result.estimate, y) and np.array_equal(result.upper, y) and result.sigma == 0
    assert "no noise" in result.diagnostics.notes[0]


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize("name", ["HeaviSine", "Doppler", "Bumps", "HiSine", "Piece-Polynomial"])
def test_a_noiseless_signal_with_fine_detail_is_kept(name):
    y = built_in(name, 1024)
    assert np.abs(aibt.denoise(y).estimate - y).max() < 1e-3


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (1e300, 0), (1e-300, 0)])
def test_units_and_offsets_change_nothing_else(scale, offset):
    y = cell("Doppler", 256, 7)[1][0]
    plain, moved = aibt.denoise(y), aibt.denoise(y * scale + offset)
    tolerance = 2 * plain.diagnostics.monte_carlo_error if offset else 1e-12
    assert np.std((moved.estimate - offset) / scale - plain.estimate) < tolerance
    assert moved.sigma / scale == pytest.approx(plain.sigma, rel=1e-3 if offset else 1e-12)


@pytest.mark.slow
def test_random_gaps_cost_little_at_the_observed_samples():
    truth, noisy = cell("Doppler", 1024, 7, 4)
    missing = np.random.default_rng(0).random(noisy.shape) < 0.05
    whole, gappy = (
        ((aibt.denoise(y).estimate - truth) ** 2)[~missing].mean()
        for y in (noisy, np.where(missing, np.nan, noisy))
    )
    assert gappy < 1.5 * whole
