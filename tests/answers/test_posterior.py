"""The posterior that a result keeps: what it saves refitting, who holds it, and how its draws pair."""

import dataclasses
import pickle

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising import pipeline, posterior, refit
from aibt_gpu.denoising.arguments import check_call
from aibt_gpu.denoising.models.lattice import family, trial
from tests.support import assert_identical, changing_noises

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")

N = 200
TIME = np.arange(N) / N
TRUTH = np.sin(7 * TIME) + (TIME > 0.6)
NOISES = np.random.default_rng(0).standard_normal((2, N))
Y = TRUTH + 0.2 * NOISES[0]
GAP = (TIME > 0.2) & (TIME < 0.35)
CALLS = {
    "even": (Y, {}),
    "gap": (np.where(GAP, np.nan, Y), {}),
    "uneven": (Y, {"x": np.sort(np.random.default_rng(1).random(N))}),
    "backwards": (Y, {"x": -TIME}),
    "counts": (np.random.default_rng(2).poisson(np.exp(2 * TRUTH - 2)), {"noise": "poisson"}),
    "cycle": (Y + np.sin(np.arange(N) * np.pi / 4), {"period": 8}),
}


def forbid(monkeypatch, module, *names):
    for name in names:
        monkeypatch.setattr(module, name, lambda *_, name=name: pytest.fail(f"{name} was called"))


def draws_seen_by_a_question(result):
    seen = []
    result.measure(lambda curve: seen.append(curve) or 0.0)
    return np.array(seen[:-1])  # The last is the estimate.


def linear_answers(result):
    times = np.arange(N) if result.x is None else result.x
    asked = result.area(), result.predict((times[1:] + times[:-1]) / 2), result.measure(np.mean)
    return [np.asarray(getattr(each, name)) for each in asked for name in ("estimate", "lower", "upper")]


def test_a_loaded_result_fits_neither_the_noise_nor_the_prior_again(monkeypatch, tmp_path):
    aibt.denoise(changing_noises(300, 3), draws=32).save(tmp_path / "r.npz")
    forbid(monkeypatch, pipeline, "prepare", "fit")
    forbid(monkeypatch, family, "stochastic_em")
    loaded = aibt.load(tmp_path / "r.npz")
    area = loaded.area()
    np.testing.assert_allclose(area.estimate, np.trapezoid(loaded.estimate))
    assert np.all(area.sd > 0) and len(loaded.peaks(0)["position"])
    with pytest.raises(pytest.fail.Exception, match="prepare was called"):
        dataclasses.replace(loaded, posteriors=None).area()


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_result_answers_alike_after_the_noise_and_the_fit_have_changed(name, monkeypatch, tmp_path):
    y, options = CALLS[name]
    live = aibt.denoise(y, draws=32, **options)
    live.save(tmp_path / "r.npz")
    before = linear_answers(live)
    monkeypatch.setattr("aibt_gpu.noise.subbands._QUIET", 0.7)
    monkeypatch.setattr("aibt_gpu.noise.poisson.running_mean", lambda counts, width: counts + 1)
    monkeypatch.setattr("aibt_gpu.times.spline._CAUTION", 3.0)
    monkeypatch.setattr(trial, "CHAINS", 8)
    for old, new in zip(before, linear_answers(aibt.load(tmp_path / "r.npz")), strict=True):
        np.testing.assert_allclose(new, old, rtol=0, atol=1e-9)
    assert not np.allclose(aibt.denoise(y, draws=32, **options).lower, live.lower, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", CALLS)
def test_questions_see_the_draws_that_keep_draws_returns_and_use_those_if_they_can(name, monkeypatch):
    y, options = CALLS[name]
    plain, keeping = (aibt.denoise(y, draws=32, keep_draws=keep, **options) for keep in (False, True))
    np.testing.assert_allclose(draws_seen_by_a_question(plain), keeping.draws, atol=1e-12)
    drawn_again = linear_answers(plain)
    forbid(monkeypatch, posterior, "draws_on_the_grid")
    for again, kept in zip(drawn_again, linear_answers(keeping), strict=True):
        np.testing.assert_allclose(kept, again, atol=1e-10)


@pytest.mark.parametrize("name", ["even", "gap"])
@pytest.mark.parametrize("room", [1 << 22, 500], ids=["one block", "several"])
def test_a_draw_depends_only_on_its_number(name, room, monkeypatch):
    r, numbers = aibt.denoise(CALLS[name][0], draws=64, keep_draws=True), np.array([41, 3, 63, 17, 0])
    monkeypatch.setattr(posterior, "MOST_AT_ONCE", room)
    unkept = dataclasses.replace(r.posteriors[0], kept=None)
    blocks = list(unkept.draws(CpuBackend(1), np.arange(30.0, 90), numbers))
    assert sorted(np.concatenate([some for some, _ in blocks])) == sorted(numbers)
    for some, curves in blocks:
        np.testing.assert_allclose(curves, r.draws[some, 30:90], atol=1e-12)


def test_the_areas_of_two_halves_add_up_to_the_whole_in_every_draw():
    (kept,) = aibt.denoise(CALLS["gap"][0], draws=64).posteriors

    def areas(start, stop):  # The halves meet in the gap.
        ((_, curves),) = kept.draws(CpuBackend(1), np.arange(start, stop + 1.0))
        return np.trapezoid(curves)

    np.testing.assert_allclose(areas(0, 55) + areas(55, N - 1), areas(0, N - 1), rtol=1e-12)


def test_answers_in_a_gap_are_as_uncertain_as_the_band_says():
    r = aibt.denoise(CALLS["gap"][0], wavelet="sym8", draws=1024)
    at_the_rows = r.predict(np.arange(N))
    # The band's part for the gap rests on 128 simulations, so its sd is known to 1 / sqrt(2 * 128).
    np.testing.assert_allclose(at_the_rows.sd[GAP], r.sd[GAP], rtol=3 / 16)
    assert at_the_rows.sd[GAP].max() > 3 * np.median(at_the_rows.sd[~GAP])


@pytest.mark.parametrize("missing", [False, GAP], ids=["whole", "gap"])
def test_the_draws_of_two_results_with_one_seed_are_unrelated(missing, monkeypatch):
    def correlation():
        a, b = (
            aibt.denoise(np.where(missing, np.nan, TRUTH + 0.2 * noise), draws=1024, keep_draws=True)
            for noise in NOISES
        )
        return np.corrcoef(a.draws[:, 30:80].sum(axis=1), b.draws[:, 30:80].sum(axis=1))[0, 1]

    assert abs(correlation()) < 3.5 / 1024**0.5
    monkeypatch.setattr("aibt_gpu.model.streams.digests", lambda signals, _: np.zeros(len(signals), int))
    assert correlation() > 3.5 / 1024**0.5


def test_the_pipeline_lets_the_fit_go_unless_it_is_told_to_keep_it():
    call = check_call(TRUTH + 0.2 * NOISES, Settings(draws=16))
    light, whole = (
        pipeline.denoise_rows(CpuBackend(1), each.inputs, each.options)
        for each in (call, call.keeping_posterior())
    )
    assert b"Posterior" not in pickle.dumps(light) and b"Posterior" in pickle.dumps(whole)


class Elsewhere:
    """A stand-in for a cluster, which notes what its worker ships back."""

    size, shipped = 1, b""

    def map(self, function, tasks):
        for tag, arguments in tasks:
            self.shipped = pickle.dumps(function(CpuBackend(1), *arguments))
            yield tag, pickle.loads(self.shipped)


@pytest.mark.filterwarnings("error:this result was stored")
@pytest.mark.parametrize("name", ["gap", "cycle"])
def test_a_worker_ships_no_posterior_and_its_result_fits_once_to_the_same_answers(
    name, monkeypatch, tmp_path
):
    (y, options), cluster = CALLS[name], Elsewhere()
    r, here = (aibt.denoise(y, draws=32, cluster=each, **options) for each in (cluster, None))
    assert b"Outputs" in cluster.shipped and b"Posterior" not in cluster.shipped
    r.save(tmp_path / "r.npz")
    forbid(monkeypatch, refit, "denoise_rows")
    for result in (r, aibt.load(tmp_path / "r.npz")):
        assert_identical(linear_answers(result), linear_answers(here))


def test_a_new_fit_that_departs_from_the_stored_band_is_warned_of_and_never_saved_as_its_own(tmp_path):
    r = aibt.denoise(TRUTH + 0.2 * NOISES)
    wider = r.upper + [[0], [1]] * (r.upper - r.estimate)
    stored = dataclasses.replace(r, upper=wider, posteriors=None)
    with pytest.warns(aibt.AibtWarning, match=r"departs from its estimate or band \(signal 1\)"):
        stored.area()
    stored.save(tmp_path / "r.npz")
    with pytest.warns(aibt.AibtWarning, match="departs"):
        aibt.load(tmp_path / "r.npz").area()


def test_a_question_keeps_to_the_threads_of_the_call(monkeypatch):
    used, run = set(), CpuBackend.run
    r = aibt.denoise(Y, draws=32, threads=1)
    monkeypatch.setattr(CpuBackend, "run", lambda self, call: used.add(self.threads) or run(self, call))
    r.area(), r.derivative()
    assert used == {1}
