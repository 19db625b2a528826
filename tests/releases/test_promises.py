"""Programs written for a release keep working, and what they stored keeps opening."""

import copy
import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.denoising.result import CURVES
from tests.cells import DATA
from tests.releases import freeze

RELEASE = DATA / "release_0.1.0"
SURFACE = json.loads((RELEASE / "surface.json").read_text())


@pytest.fixture(scope="module")
def saved():
    return pickle.loads((RELEASE / "saved.pickle").read_bytes())


def lost(old, new, path=()):
    """The places where `new` lacks or has changed something of `old`."""
    if not isinstance(old, dict) or not isinstance(new, dict):
        return [] if old == new else [path]
    return [place for key in old for place in lost(old[key], new.get(key), (*path, key))]


def assert_equal_to_rounding(result, stored):
    """But for the bands near a reflected end, which that release made too narrow."""
    for name in ("estimate", "sigma", "site_inclusion"):
        np.testing.assert_allclose(getattr(result, name), getattr(stored, name), rtol=1e-9, atol=1e-9)
    for name in ("sweeps", "weights", "lam", "tau", "gamma"):
        np.testing.assert_allclose(
            getattr(result.diagnostics, name), getattr(stored.diagnostics, name), rtol=1e-9
        )
    for name in CURVES:
        new, old = (np.abs(getattr(r, name) - r.estimate * (name != "sd")) for r in (result, stored))
        np.testing.assert_allclose(new[:, 50:-50], old[:, 50:-50], rtol=1e-9, atol=1e-9)
        assert np.all(new >= old - 1e-9)


def test_every_name_argument_field_flag_and_route_is_still_there():
    """The one change is that the noise is now found, and is not taken to be white."""
    changed = lost(SURFACE, freeze.surface())
    assert changed == [("bodies", "DenoiseBody", "noise"), ("names", "denoise", "noise")]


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


@pytest.mark.parametrize("name", freeze.DENOISINGS)
def test_denoise_gives_the_released_result(saved, name):
    assert_equal_to_rounding(freeze.denoised(name), saved["results"][name])


@pytest.mark.filterwarnings("ignore:the residuals")
@pytest.mark.parametrize("name", ["white", "coloured"])
def test_a_prior_and_sigma_stored_by_level_are_taken_back(saved, name):
    stored = saved["results"][name]
    assert len(stored.prior[0].tau) == 9
    assert_equal_to_rounding(aibt.denoise(freeze.SIGNALS, sigma=stored.sigma, prior=stored.prior), stored)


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


def test_a_finished_study_opens_with_nothing_run_again(saved, tmp_path):
    folder = shutil.copytree(RELEASE / "finished", tmp_path / "study")
    assert aibt.run_study(freeze.STUDY, folder) == saved["study"]._replace(blocks_run=0)
    for name in ("summary.csv", "replicates.csv", "study.json"):
        assert (folder / name).read_text() == (RELEASE / "finished" / name).read_text()


def test_an_unfinished_study_resumes_to_the_released_figures_and_says_that_the_release_differs(tmp_path):
    folder = shutil.copytree(RELEASE / "unfinished", tmp_path / "study")
    with pytest.warns(aibt.AibtWarning, match="version 0.1.0 began this study"):
        assert aibt.run_study(freeze.STUDY, folder).blocks_run == 2
    new, old = (pd.read_csv(place / "replicates.csv") for place in (folder, RELEASE / "finished"))
    pd.testing.assert_frame_equal(new.iloc[:, :6], old.drop(columns="coverage"), rtol=1e-9)
    assert not (new.coverage < old.coverage).any()
