"""A user's own measures, grids over signals and noises, random and null signals, and one replicate back."""

import numpy as np
import pytest
from scipy.stats import norm

import aibt_gpu as aibt
from aibt_gpu.studies import noises
from tests.studies.test_own_question import SMALL, shrunk, summary


def covers_first(truth, lower, upper):
    return lower[0] <= truth[0] <= upper[0]


def test_a_measure_matches_theory_within_its_error_and_is_paired(tmp_path):
    methods = {"m": {"function": shrunk, "grid": {"factor": [1, 1.25]}}, "bare": lambda y: y}
    measures = {"hit": covers_first, "at": {"function": lambda a, b, y, k: b[k] - y[k], "k": 3}}
    spec = {"signals": "null", "replicates": 4000, "block_samples": 1 << 16, "reference": "m(factor=1)"}
    rows = summary(tmp_path, methods=methods, measures=measures, **spec)
    theory = 2 * norm.cdf(2 / np.array([1, 1.25])) - 1
    assert np.all(np.abs(rows.hit[:2] - theory) < 4 * rows.hit_se[:2]) and np.isnan(rows.hit[2])
    assert np.all(np.abs(rows.hit[:2] - (theory - 0.04)) > 4 * rows.hit_se[:2])
    np.testing.assert_allclose(rows.hit_se[:2], np.sqrt(rows.hit[:2] * (1 - rows.hit[:2]) / 3999))
    study = aibt.load_study(tmp_path)
    hits = study.replicates.pivot(index="replicate", columns="method", values="hit")
    paired = hits["m(factor=1.25)"] - hits["m(factor=1)"]
    np.testing.assert_allclose(
        study.comparisons.loc[0, ["hit_difference", "hit_se"]].astype(float), [paired.mean(), paired.sem()]
    )
    assert rows["at"][0] == 0 != rows["at"][1] and "Mean of hit" in study.table


def test_a_measure_gets_the_result_that_denoise_gives_for_that_replicate(tmp_path):
    spec = SMALL | {
        "methods": {"aibt": {"draws": 32}, "sure": {}},
        "noise": ["white", "uneven"],
        "replicates": 3,
    }
    spec["measures"] = {"area": lambda result: result.area(13, 28).upper}
    aibt.run_study(spec, tmp_path)
    rows = aibt.load_study(tmp_path).replicates.query("replicate == 2").set_index(["noise", "method"])
    for noise in ("white", "uneven"):
        back = aibt.run_replicate(spec, 2, noise=noise)
        made = back.methods["aibt"]
        address = {"seed": made.result.diagnostics.seed, "stream": 2}
        direct = aibt.denoise(back.y, x=back.times, draws=32, **address)
        assert np.array_equal(direct.estimate, made.estimate) and np.array_equal(direct.lower, made.lower)
        assert rows.area[noise, "aibt"] == made.measures["area"] == direct.area(13, 28).upper
        assert rows.mse[noise, "sure"] == np.mean((back.methods["sure"].estimate - back.truth) ** 2)
        assert np.isnan(rows.area[noise, "sure"])


def test_a_measure_that_fails_is_blank_and_reported_and_the_method_is_not_blamed(tmp_path):
    spec = {"methods": "sure", "measures": {"errors": lambda truth, estimate: truth - estimate}}
    with pytest.warns(aibt.AibtWarning, match="a measure of sure failed on 6 of 6 .*errors: .*one number"):
        row = summary(tmp_path, **spec).iloc[0]
    assert np.isnan(row.errors) and row.failures == 0 < row.amse


def test_a_replicate_comes_back_with_its_traceback_and_asks_for_its_cell():
    def broken(y):
        return {}["estimate"]

    spec = SMALL | {
        "rsnr": [4, 8],
        "methods": {"broken": broken, "extra": lambda y: {"estimate": y, "note": 7}},
    }
    made = aibt.run_replicate(spec, 3, rsnr=8.0).methods
    assert (
        made["broken"].error == "KeyError: 'estimate'" and 'return {}["estimate"]' in made["broken"].traceback
    )
    assert made["extra"].result["note"] == 7 and made["extra"].lower is None
    with pytest.raises(aibt.InputError, match="rsnr must be one of 4, 8"):
        aibt.run_replicate(spec, 3)
    with pytest.raises(aibt.InputError, match="methods must be one of 'broken', 'extra'"):
        aibt.run_replicate(spec, 3, rsnr=4, methods="sure")


def bump(t, height, width=0.1):
    return height * np.exp(-(((t - 0.5) / width) ** 2))


def test_grids_over_a_signal_and_a_noise_are_the_cells_that_could_be_listed(tmp_path):
    signal = {"function": bump, "standardise": False, "grid": {"height": [0, 2], "width": [0.2]}}
    methods = {"zero": {"function": lambda y, width: 0 * y, "grid": {"width": [1]}}, "sure": {}}
    rows = summary(
        tmp_path / "a", signals=[signal], noise={"kind": "ar", "grid": {"phi": [0.2, 0.8]}}, methods=methods
    )
    assert rows.loc[6, ["signal", "noise", "height", "phi", "width", "signal.width"]].tolist() == [
        *("bump(height=2 width=0.2)", "ar(phi=0.8)", 2, 0.8, 1, 0.2)
    ]
    np.testing.assert_allclose(rows.amse[[0, 6]], [0, np.mean(bump(np.arange(1, 65) / 64, 2, 0.2) ** 2)])
    listed = {"function": bump, "standardise": False, "height": 2, "width": 0.2}
    alone = summary(tmp_path / "b", signals=[listed], noise={"kind": "ar", "phi": 0.8}, methods="sure")
    assert alone.amse[0] == rows.amse[7]


def test_a_random_signal_differs_between_replicates_and_is_shared_by_the_cells():
    spec = SMALL | {
        "signals": lambda t, rng: rng.normal(size=len(t)).cumsum(),
        "rsnr": [2, 4],
        "methods": "sure",
    }
    first, louder, second = (aibt.run_replicate(spec, r, rsnr=rsnr) for r, rsnr in ((0, 4), (0, 2), (1, 4)))
    assert np.array_equal(first.truth, louder.truth) and not np.allclose(first.truth, second.truth)
    assert first.truth.std(ddof=1) == pytest.approx(1)
    assert abs(np.corrcoef(np.diff(first.truth), (first.y - first.truth)[1:])[0, 1]) < 4 / np.sqrt(63)


@pytest.mark.parametrize("kind", sorted(set(noises.KINDS) - {"outliers", "rounded", "student"}))
def test_the_null_signal_takes_every_noise_at_its_stated_size(tmp_path, kind):
    methods = {"same": lambda y: np.where(np.isnan(y), 0.25, y)}
    row = summary(
        tmp_path,
        signals="null",
        noise=kind,
        methods=methods,
        replicates=400,
        block_samples=1 << 15,
        isolate=False,
    ).iloc[0]
    assert abs(row.amse - 1 / 16) < 4 * row.se < abs(row.amse - 1.2 / 16)
