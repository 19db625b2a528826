"""Programs written for a release keep working, and what they stored keeps opening."""

import copy
import dataclasses
import json
import pickle
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.denoising.result import CURVES
from aibt_gpu.model.shifts import circular_shifts
from tests.cells import DATA
from tests.releases import freeze, program

RELEASE, SECOND, THIRD = DATA / "release_0.1.0", DATA / "release_7e61460", DATA / "release_2171c9c"
SURFACE = json.loads((RELEASE / "surface.json").read_text())


@pytest.fixture(scope="module")
def saved():
    return pickle.loads((RELEASE / "saved.pickle").read_bytes())


@pytest.fixture(scope="module")
def second():
    return pickle.loads((SECOND / "saved.pickle").read_bytes())


def lost(old, new, path=()):
    """The places where `new` lacks or has changed something of `old`."""
    if not isinstance(old, dict) or not isinstance(new, dict):
        return [] if old == new else [path]
    return [place for key in old for place in lost(old[key], new.get(key), (*path, key))]


def likeness(result, stored):
    """How far the estimates differ, in posterior standard deviations; and those, as a share.

    The ends and the bands are left out, because the first release made both too narrow.
    """
    middle = np.s_[:, 50:-50]
    moved = np.sqrt(
        np.mean((result.estimate - stored.estimate)[middle] ** 2) / np.mean(stored.sd[middle] ** 2)
    )
    return moved, abs(np.mean(result.sd[middle]) / np.mean(stored.sd[middle]) - 1)


def assert_nearly_the_same(redo, stored):
    """Only `sample`'s draws are frozen. `denoise` may fit and draw otherwise, to much the same result.

    Beyond what another seed changes, its estimate may move by a fifth of a posterior standard deviation, and
    sigma and the posterior's spread by the standard error of the difference of two estimates of sigma.
    """
    result, *others = (redo(seed) for seed in range(4))
    between_seeds = np.sqrt(np.mean(np.square([likeness(other, result) for other in others]), axis=0))
    error_of_sigma = freeze.SIGNALS.shape[1] ** -0.5
    assert np.all(likeness(result, stored) < np.hypot(2 * between_seeds, [0.2, error_of_sigma]))
    np.testing.assert_allclose(result.sigma, stored.sigma, rtol=error_of_sigma)
    for name in ("estimate", "site_inclusion", *CURVES):
        assert getattr(result, name).shape == getattr(stored, name).shape
    new, old = result.diagnostics, stored.diagnostics  # Any further models come after the released ones.
    assert new.wavelets[: len(old.wavelets)] == old.wavelets
    assert new.lam[:, : len(old.wavelets)].shape == old.lam.shape


def test_every_name_argument_field_flag_and_route_is_still_there():
    """The one change is that the noise is now found, and is not taken to be white."""
    changed = lost(SURFACE, freeze.surface())
    assert changed == [("bodies", "DenoiseBody", "noise"), ("names", "denoise", "noise")]


def test_so_is_all_that_the_second_release_had():
    """The default of `outliers` is None, which does what False did. False now overrides a stored noise."""
    changed = lost(json.loads((SECOND / "surface.json").read_text()), freeze.surface())
    assert changed == [("bodies", "DenoiseBody", "outliers"), ("names", "denoise", "outliers")]


def test_and_all_that_the_third_had():
    assert not lost(json.loads((THIRD / "surface.json").read_text()), freeze.surface())


def test_a_lost_flag_or_a_changed_default_would_be_seen():
    broken = copy.deepcopy(SURFACE)
    del broken["commands"]["denoise"]["--tau"]
    broken["names"]["sample"]["draws"] = "- 999"
    assert lost(SURFACE, broken) == [("commands", "denoise", "--tau"), ("names", "sample", "draws")]


@pytest.mark.parametrize("name", freeze.SAMPLES)
def test_sample_gives_the_released_draws(saved, name):
    new, old = freeze.sampled(name), saved["samples"][name]
    assert np.array_equal(new.counts, old.counts) and np.array_equal(new.sweeps, old.sweeps)
    np.testing.assert_allclose(new.coefficients, old.coefficients, rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", [name for name in freeze.DENOISINGS if name != "coloured"])
def test_denoise_gives_the_released_result(saved, name):
    assert_nearly_the_same(lambda seed: freeze.denoised(name, seed=seed), saved["results"][name])


def test_coloured_noise_keeps_its_sigma_for_each_level_and_gives_a_better_estimate(saved):
    result, stored = freeze.denoised("coloured"), saved["results"]["coloured"]
    assert result.sigma.shape == result.noise.sigma.shape == stored.sigma.shape
    assert np.mean((result.estimate - freeze.TRUTH) ** 2) < np.mean((stored.estimate - freeze.TRUTH) ** 2)


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize("name", ["coloured", "every kind"])
def test_a_stored_noise_and_prior_give_the_stored_result(second, name):
    stored = second["results"].get(name) or second["noises"]
    again = aibt.denoise(stored.data, noise=stored.noise, prior=stored.prior)
    assert list(again.noise.kind) == list(stored.noise.kind) and str(stored.noise) == str(again.noise)
    # Outliers are pulled in afresh, towards a pilot estimate that is not frozen.
    assert max(likeness(again, stored)) < (1e-6 if name == "coloured" else 0.05)


def test_with_nothing_fitted_and_no_window_the_draws_are_the_released_ones(saved, monkeypatch):
    monkeypatch.setattr(
        "aibt_gpu.denoising.models.wavelets.shifts_over",
        lambda n, levels, count, taps: circular_shifts(levels, count),
    )
    result, stored = freeze.denoised("paper"), saved["results"]["paper"]
    for name in ("estimate", "site_inclusion"):
        np.testing.assert_allclose(getattr(result, name), getattr(stored, name), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(result.sd[:, 50:-50], stored.sd[:, 50:-50], rtol=1e-9, atol=1e-9)


@pytest.mark.filterwarnings("ignore:the residuals")
def test_a_result_with_sigma_a_quarter_off_would_be_seen(saved):
    stored = saved["results"]["white"]

    def redo(seed):
        result = aibt.denoise(freeze.SIGNALS, sigma=1.25 * stored.sigma, prior=stored.prior, seed=seed)
        return dataclasses.replace(result, sigma=stored.sigma)

    with pytest.raises(AssertionError):
        assert_nearly_the_same(redo, stored)


@pytest.mark.filterwarnings("ignore:the residuals")
@pytest.mark.parametrize("name", ["white", "coloured"])
def test_a_prior_and_sigma_stored_by_level_are_taken_back(saved, name):
    stored = saved["results"][name]
    assert len(stored.prior[0].tau) == 9
    again = partial(aibt.denoise, freeze.SIGNALS, sigma=stored.sigma, prior=stored.prior)
    assert_nearly_the_same(lambda seed: again(seed=seed), stored)
    for field in ("lam", "tau", "gamma"):
        np.testing.assert_allclose(
            getattr(again().diagnostics, field), getattr(stored.diagnostics, field), rtol=1e-12
        )


def test_they_are_taken_back_for_an_index_whose_grid_has_more_levels(saved):
    stored, times = saved["results"]["coloured"], np.arange(200) + np.arange(200) // 3
    r = aibt.denoise(pd.Series(freeze.SIGNALS[0], times), sigma=stored.sigma[0], prior=stored.prior[0])
    assert np.array_equal(r.sigma[1:], stored.sigma[0])
    assert np.array_equal(r.diagnostics.lam[:, 1:], stored.diagnostics.lam[0])


def test_a_saved_result_still_has_its_methods(saved):
    result = saved["results"]["white"]
    assert np.array_equal(result.to_dataframe()["estimate"], result.estimate.ravel())
    assert list(result.noise.kind) == ["white"] * 2 and np.array_equal(result.noise.sd[:, 0], result.sigma)
    assert np.array_equal(result.plot(1).axes[0].lines[1].get_ydata(), result.estimate[1])


@pytest.mark.parametrize("release", [RELEASE, SECOND, THIRD], ids=["first", "second", "third"])
def test_a_finished_study_opens_with_nothing_run_again(release, tmp_path):
    folder = shutil.copytree(release / "finished", tmp_path / "study")
    stored = pickle.loads((release / "saved.pickle").read_bytes())["study"]
    assert aibt.run_study(freeze.STUDY, folder) == stored._replace(blocks_run=0)
    for name in ("summary.csv", "replicates.csv", "study.json"):
        assert (folder / name).read_text() == (release / "finished" / name).read_text()


def test_an_unfinished_study_resumes_to_the_released_figures_and_says_that_the_release_differs(tmp_path):
    folder = shutil.copytree(RELEASE / "unfinished", tmp_path / "study")
    with pytest.warns(aibt.AibtWarning, match="version 0.1.0 began this study"):
        assert aibt.run_study(freeze.STUDY, folder).blocks_run == 2
    new, old = (pd.read_csv(place / "replicates.csv") for place in (folder, RELEASE / "finished"))
    redrawn = new.method == "aibt-auto"  # The others are baselines, or have nothing to fit.
    pd.testing.assert_frame_equal(new.iloc[:, :5], old.iloc[:, :5])
    np.testing.assert_allclose(new.mse[~redrawn], old.mse[~redrawn], rtol=1e-9)
    # So short a Doppler may be a rough signal with little noise, and the estimate now leans to keeping it.
    assert np.all(new.mse < np.maximum(1.5 * old.mse, freeze.STUDY["rsnr"][0] ** -2.0))


@pytest.mark.filterwarnings("ignore:version 0.2.0 began")
@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_a_study_of_the_second_release_grows_and_keeps_its_replicates(tmp_path, state):
    folder = shutil.copytree(SECOND / state, tmp_path / "study")
    before = aibt.load_study(folder).replicates
    blocks = 2 if state == "finished" else 6  # The unfinished one has lost its sums.
    assert aibt.run_study(freeze.STUDY, folder, replicates=6).blocks_run == blocks
    after = aibt.load_study(folder)
    assert after.finished and len(after.replicates) == 36
    if state == "finished":
        pd.testing.assert_frame_equal(after.replicates.query("replicate < 4").reset_index(drop=True), before)


def test_a_result_saved_in_format_1_opens_whole_and_answers():
    stored = aibt.load(DATA / "saved_format_1/result.npz")
    assert list(stored.cycle.columns) == ["wave", "peak"] and str(stored.upper.index.tz) == "UTC"
    assert stored.prior[0].gamma == 2 and list(stored.noise.kind) == ["white"] * 2 and stored.plot().axes
    assert_answers_match_the_curves(stored)


def assert_answers_match_the_curves(stored, middle=np.s_[:]):
    """The tolerances come from the stored curves, so a wider answer passes no more easily."""
    answer, draws = stored.predict(stored.labels()[0]), stored.diagnostics.sweeps.shape[-1]
    estimate, sd = (stored.as_rows(each)[:, middle] for each in (answer.estimate, answer.sd))
    stored_estimate, stored_sd = (stored.rows(name)[:, middle] for name in ("estimate", "sd"))
    assert np.mean((estimate - stored_estimate) ** 2) < 0.5**2 * np.mean(stored_sd**2)
    assert abs(np.log(sd.mean() / stored_sd.mean())) < 0.1 + draws**-0.5


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_a_result_pickled_by_the_first_release_answers(saved):
    assert_answers_match_the_curves(copy.copy(saved["results"]["white"]), np.s_[50:-50])


@pytest.mark.filterwarnings("error:this result was stored")
@pytest.mark.parametrize("name", freeze.DENOISINGS)
def test_one_pickled_by_the_second_answers_with_its_own_boundary_and_estimator(second, name):
    stored = copy.copy(second["results"][name])
    assert_answers_match_the_curves(stored)
    options, asked = stored.posteriors[0].options, freeze.DENOISINGS[name]
    assert options.transform.boundary == asked.get("boundary", "reflect")
    assert options.estimator == asked.get("estimator", "mean")


@pytest.mark.filterwarnings("ignore:this result was stored")
@pytest.mark.parametrize("way", ["run again", "pickled", "saved"])
@pytest.mark.parametrize("name", program.CALLS)
def test_the_program_of_the_third_release_gets_much_the_same_answers(name, way):
    third = pickle.loads((THIRD / "saved.pickle").read_bytes())
    stored = third["asked"][name]
    result = {
        "run again": lambda: program.denoised(*program.CALLS[name]),
        "pickled": lambda: stored,
        "saved": lambda: aibt.load(THIRD / f"{name}.npz"),
    }[way]()
    assert way == "run again" or np.array_equal(result.simultaneous_upper, stored.simultaneous_upper)
    for question, (estimate, sd) in program.answers(result).items():
        old_estimate, old_sd = third["answers"][name][question]
        assert np.mean((estimate - old_estimate) ** 2) < np.mean(old_sd**2)
        assert 2 / 3 < sd.mean() / old_sd.mean() < 1.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", program.CALLS)
def test_a_result_saved_in_format_2_gives_the_answers_that_it_gave(name):
    stored = aibt.load(DATA / f"saved_format_2/{name}.npz")
    expected = json.loads((DATA / "saved_format_2/answers.json").read_text())[name]
    found = program.answers(stored)
    for question in ("area", "predict", "measure"):
        np.testing.assert_allclose(found[question], expected[question], rtol=1e-9)
    assert np.mean((found["derivative"][0] - expected["derivative"][0]) ** 2) < np.mean(
        np.square(expected["derivative"][1])
    )
