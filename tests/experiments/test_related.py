"""`related=True`: channels that share structure."""

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.denoising.steps import rotation
from tests.experiment_cells import N, channels, error, held, noise, sources

pytestmark = pytest.mark.filterwarnings("ignore:.*most of the variance")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def over_alone(truth, y, **arguments):
    together, alone = aibt.denoise(y, related=True, **arguments), aibt.denoise(y, **arguments)
    return error(together.estimate, truth) / error(alone.estimate, truth), together


@pytest.mark.parametrize(("kind", "count", "most"), [("mixtures", 12, 0.5), ("faint mixtures", 60, 0.5)])
def test_shared_structure_lowers_the_error_and_the_band_holds(kind, count, most, rng):
    truth, y = channels(kind, count, rng)
    ratio, r = over_alone(truth, y)
    assert ratio < most and held(r, truth).mean() > 0.92


def test_independent_channels_lose_nothing_because_the_risk_is_weighed(rng, monkeypatch):
    truth, y = channels("independent", 10, rng)
    ratio, r = over_alone(truth, y)
    assert ratio < 1.03 and "added next to nothing" in r.diagnostics.notes[0]
    monkeypatch.setattr(rotation, "_shares", lambda signals, *_: np.ones(len(signals)))
    assert over_alone(truth, y)[0] > 1.3


@pytest.mark.slow
def test_the_band_of_many_channels_holds_only_with_the_error_of_the_loadings(rng, monkeypatch):
    truth, y = channels("mixtures", 200, rng)

    def most_coverage():
        shares = held(aibt.denoise(y, related=True), truth).mean(axis=1)
        return shares.mean() + 3 * shares.std() / np.sqrt(len(shares))

    assert most_coverage() > 0.95
    monkeypatch.setattr(
        rotation, "_errors_of_loadings", lambda components, *_: np.zeros((200, len(components)))
    )
    assert most_coverage() < 0.95


def test_each_channel_may_have_its_own_units(rng):
    y, units = channels("mixtures", 5, rng)[1], 2.0 ** np.array([[-400], [3], [0], [400], [-9]])
    plain, scaled = aibt.denoise(y, related=True), aibt.denoise(y * units, related=True)
    np.testing.assert_allclose(scaled.estimate / units, plain.estimate, atol=0.02)
    np.testing.assert_allclose((scaled.upper / units - plain.upper).mean(), 0, atol=0.005)


def test_the_band_agrees_with_the_draws(rng):
    r = aibt.denoise(channels("mixtures", 6, rng)[1], related=True, keep_draws=True, draws=1000)
    inside = (r.lower[:, None] <= r.draws) & (r.draws <= r.upper[:, None])
    assert inside.mean() == pytest.approx(0.95, abs=0.015)
    np.testing.assert_allclose(r.predict(np.arange(N)).estimate, r.estimate, atol=1e-12)
    np.testing.assert_allclose(r.measure(lambda each: each[50]).estimate, r.draws[:, :, 50].mean(axis=1))


def test_a_long_gap_is_filled_from_the_other_channels(rng):
    truth = rng.uniform(0.5, 1, (8, 1)) * sources(rng, 1)
    y, gap = truth + noise(rng, 8, N), slice(max(truth[0].argmax() - 30, 0), truth[0].argmax() + 30)
    y[0, gap] = y[3, ::17] = y[:, 2] = np.nan
    r, alone = aibt.denoise(y, related=True), aibt.denoise(y)
    assert error(r.estimate[0, gap], truth[0, gap]) < 0.1 * error(alone.estimate[0, gap], truth[0, gap])
    assert held(r, truth)[0, gap].mean() > 0.9


def test_a_channel_with_no_noise_is_returned_as_it_came(rng):
    y = channels("mixtures", 5, rng)[1]
    y[2] = np.arange(N) > 100
    r = aibt.denoise(y, related=True)
    assert np.array_equal(r.estimate[2], y[2]) and r.area().sd[2] == 0


@pytest.mark.filterwarnings("ignore:.*a large part")
def test_noise_that_the_channels_share_is_not_taken_for_signal(rng):
    truth, y = channels("mixtures", 10, rng)
    ratio, r = over_alone(truth, y + noise(rng, N, sd=0.4))
    assert ratio < 1 and held(r, truth).mean() > 0.9


@pytest.mark.parametrize("way", ["sigma", "errors", "blank", "poisson", "outliers"])
def test_it_gains_under_each_way_to_say_what_the_noise_is(way, rng):
    truth, y = channels("mixtures", 10, rng)
    arguments = {"sigma": 0.25, "errors": np.linspace(0.24, 0.26, N), "blank": noise(rng, 2000, sd=0.25)}
    arguments = {way: arguments.get(way, True)}
    if way == "poisson":
        truth, arguments = 5 * (truth - truth.min()), {"noise": way}
        y = rng.poisson(truth)
    if way == "outliers":
        y = y + 6 * (rng.random(y.shape) < 0.005)
    ratio, r = over_alone(truth, y, **arguments)
    assert ratio < 0.7 and held(r, truth).mean() > 0.9


@pytest.mark.parametrize(
    ("shape", "arguments", "message"),
    [((N,), {}, "two or more channels"), ((2, N), {"prior": aibt.Prior()}, "leave tau to be fitted")],
)
def test_what_cannot_be_related_is_refused(shape, arguments, message, rng):
    with pytest.raises(aibt.InputError, match=message):
        aibt.denoise(noise(rng, *shape), related=True, **arguments)


def test_counts_are_never_negative(rng):
    rates = rng.uniform(1, 3, (8, 1)) * np.maximum(sources(rng, 1), 0.02)
    r = aibt.denoise(rng.poisson(rates), related=True, noise="poisson", keep_draws=True)
    assert r.mixing.shares.max() > 0.5 and min(r.simultaneous_lower.min(), r.draws.min()) >= 0
