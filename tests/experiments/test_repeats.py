"""`repeats=True`: one curve from several trials, with a band for the population's mean."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aibt_gpu as aibt
from aibt_gpu.denoising.maps import Scatter
from aibt_gpu.noise.measured import trials as parting
from tests.experiment_cells import TIME, N, curve, error, held, holds, noise, trials

pytestmark = pytest.mark.filterwarnings("ignore:. trials say little")
TRUTH = curve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def coverage(kind, count, denoised, records=80):
    """Give each record's share within the band, and whether its interval holds the area about the peak."""
    rng, found = np.random.default_rng(1), []
    for _ in range(records):
        truth, y = trials(kind, count, rng)
        r = denoised(y)
        area = r.area(120, 160)
        found.append((held(r, truth).mean(), area.lower < np.trapezoid(truth[120:161]) < area.upper))
    return np.transpose(found)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize(
    ("kind", "count"), [("drifting", 4), ("offsets and gains", 2), ("offsets and gains", 12), ("delays", 6)]
)
def test_the_band_and_an_area_hold_the_populations_mean(kind, count):
    assert all(map(holds, coverage(kind, count, lambda y: aibt.denoise(y, repeats=True))))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_they_do_not_if_the_trials_are_taken_as_identical_or_their_scatter_as_known(monkeypatch):
    assert not any(map(holds, coverage("offsets and gains", 12, lambda y: aibt.denoise(y.mean(axis=0)), 30)))
    monkeypatch.setattr(Scatter, "_coefficients", lambda self, normals: normals[:, : len(self.curves)])
    assert not holds(coverage("offsets and gains", 2, lambda y: aibt.denoise(y, repeats=True))[1])


def test_trials_that_differ_only_by_noise_give_the_band_of_their_mean(rng):
    y = trials("white", 6, rng)[1]
    r, known = aibt.denoise(y, repeats=True), aibt.denoise(y.mean(axis=0), sigma=0.1 / 6**0.5)
    assert r.sigma == pytest.approx(known.sigma, rel=0.07) and not r.diagnostics.notes
    assert np.mean(r.upper - r.lower) < 1.25 * np.mean(known.upper - known.lower)
    assert error(r.estimate, TRUTH) < 0.2 * error(r.data, TRUTH) and np.array_equal(r.trials, y)


def test_the_band_agrees_with_the_draws(rng):
    r = aibt.denoise(trials("offsets and gains", 8, rng)[1], repeats=True, keep_draws=True, draws=2000)
    assert np.mean(held(r, r.draws)) == pytest.approx(0.95, abs=0.015)
    assert (
        np.all((r.simultaneous_lower <= r.draws) & (r.draws <= r.simultaneous_upper), axis=1).mean() > 0.935
    )
    np.testing.assert_allclose(r.measure(lambda each: each[50]).estimate, r.draws[:, 50].mean())


def test_the_mean_does_not_jump_where_a_trial_is_missing(rng):
    y = TRUTH + np.arange(-2, 3)[:, None] + noise(rng, 5, N)
    y[4, 200:300] = y[0, :60] = y[:, 350] = np.nan
    y[rng.random(y.shape) < 0.05] = np.nan
    r = aibt.denoise(y, repeats=True)
    assert np.abs(r.estimate - TRUTH).max() < 0.12 and np.isnan(r.data[350])
    assert np.mean(r.noise.sd[210:290]) > 1.05 * np.mean(r.noise.sd[70:190])


def test_noise_that_changes_size_is_followed_and_steady_noise_seldom_seems_to(rng):
    r = aibt.denoise(TRUTH + noise(rng, 8, N) * (0.2 + 2 * TIME), repeats=True)
    assert r.noise.sd[-30] / r.noise.sd[30] == pytest.approx(2.05 / 0.35, rel=0.3)
    steady = [noise(rng, count, N, kind=kind) for count in (2, 5, 30) for kind in ("white", "drifting")]
    steady += list(noise(rng, 100, 4, N))
    assert sum(np.ptp(parting.profile_of(each - each.mean(axis=0), False)) > 0 for each in steady) <= 3


def test_rare_counts_give_a_rate_that_is_never_negative(rng):
    rate = 0.02 + np.exp(-(((TIME - 0.4) / 0.05) ** 2))
    r = aibt.denoise(rng.poisson(rate, (20, N)), repeats=True, keep_draws=True)
    assert r.noise.kind == "poisson" and min(r.lower.min(), r.draws.min()) >= 0
    assert held(r, rate).mean() > 0.9 and error(r.estimate, rate) < 0.3 * error(r.data, rate)


def test_few_trials_are_warned_of_only_where_they_widen_the_band(rng):
    with pytest.warns(aibt.AibtWarning, match="3 trials say little"):
        aibt.denoise(TRUTH + np.array([[0], [0.3], [-0.2]]) + noise(rng, 3, N), repeats=True)
    assert not aibt.denoise(TRUTH + noise(rng, 3, N), repeats=True).diagnostics.notes


@pytest.mark.parametrize("fault", [1.0, -2 * TRUTH, np.sin(90 * TIME)], ids=["offset", "reversed", "ringing"])
def test_a_far_trial_is_named(fault, rng):
    y = trials("white", 6, rng)[1]
    y[4] += fault
    with pytest.warns(aibt.AibtWarning, match="trial 4 is"):
        aibt.denoise(y, repeats=True)


@pytest.mark.parametrize("count", [4, 16])
def test_sound_trials_are_seldom_named(count, rng):
    each = (rng.normal(size=(count, 1)) + noise(rng, count, 50) for _ in range(500))
    assert np.mean([bool(parting.far_trial(y - y.mean(axis=0), 0.1**2)) for y in each]) < 0.02 + 0.02


def test_copies_tell_no_more_than_one_record(rng):
    y = TRUTH + noise(rng, N)
    with pytest.warns(aibt.AibtWarning, match="copies of one record"):
        r = aibt.denoise([y, y], repeats=True)
    np.testing.assert_allclose(r.estimate, aibt.denoise(y).estimate, atol=1e-9)


def test_the_result_has_the_labels_of_the_samples_and_the_plot_has_the_trials(rng):
    table = pd.DataFrame(trials("white", 3, rng)[1].T, pd.Index(TIME, name="s"), list("abc"))
    r = aibt.denoise(table, axis=0, repeats=True)
    assert r.estimate.index.equals(table.index) and list(r.to_dataframe())[:2] == ["data", "estimate"]
    array = aibt.denoise(xr.DataArray(table.T, dims=("trial", "time")), repeats=True).estimate
    assert array.dims == ("time",) and np.array_equal(array, r.estimate)
    assert sum(line.get_color() == "tan" for line in r.plot().axes[0].lines) == 3


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        (TRUTH, {}, "two or more trials"),
        (np.zeros((2, 3, 20)), {}, r"shape \(2, 3\)"),
        (np.where(np.arange(40) % 2 == [[0], [1]], 1.0, np.nan), {}, "times that no other trial has"),
        (np.eye(3, 20), {"related": True}, "only one of them"),
        (np.eye(3, 20), {"sigma": 1}, "leave out sigma"),
        (np.eye(3, 20), {"blank": (0, 9)}, "leave out blank"),
        (np.eye(3, 20), {"repeats": 3}, "must be True or False"),
    ],
)
def test_what_is_no_table_of_trials_is_refused(y, arguments, message):
    with pytest.raises(aibt.InputError, match=message):
        aibt.denoise(y, **{"repeats": True} | arguments)


def test_trials_with_no_noise_give_students_interval():
    offsets = np.array([0.3, -0.1, 0.5, 0.0, 0.2, -0.4])
    r = aibt.denoise((TIME > 0.5) + offsets[:, None], repeats=True, draws=4000)
    half_width, level = 2.5706 * offsets.std(ddof=1) / 6**0.5, r.measure(lambda each: each[0])
    np.testing.assert_allclose(r.upper - r.estimate, half_width, rtol=1e-4)
    assert (level.upper - level.lower) / 2 == pytest.approx(half_width, rel=0.1)
