"""Estimands, and bias under a random signal."""

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.studies.signals import built_in

N, RSNR = 64, 4
SPEC = {"signals": "Bumps", "lengths": N, "rsnr": RSNR}


def mass(curve, stop=16):
    return curve[:stop].mean()


def offset(y, sigma, rng, shift=0.05, spread=1.0):
    """Its error in `mass` is normal with mean `shift`, and its draws have `spread` times the right size."""
    return {"estimate": y + shift, "draws": y + shift + spread * sigma * rng.standard_normal((39, len(y)))}


def moving_peak(t, rng):
    return np.exp(-(((t - rng.uniform(0.2, 0.8)) / 0.02) ** 2))


def boxcar(y):
    return np.convolve(y, np.ones(9) / 9, "same")


def middle(curve):
    return curve[N // 2]


def study(folder, **spec):
    aibt.run_study(SPEC | {"isolate": False} | spec, folder)
    return aibt.load_study(folder)


def test_each_measure_matches_a_calculation_by_hand(tmp_path):
    spec = {"methods": [offset], "estimands": [mass], "replicates": 40}
    found = study(tmp_path, **spec)
    true, errors, covers = mass(built_in("Bumps", N)), [], []
    for number in range(40):
        made = aibt.run_replicate(SPEC | spec | {"isolate": False}, number).methods["offset"]
        values = made.result["draws"][:, :16].mean(axis=1)  # The extremes of 39 draws make a 95% interval.
        errors.append(mass(made.estimate) - true)
        covers.append(values.min() <= true <= values.max())
    sd, squares, coverage = np.std(errors, ddof=1), np.square(errors), np.mean(covers)
    expected = {
        "bias": (np.mean(errors), sd / 40**0.5),
        "empirical_se": (sd, sd / 78**0.5),
        "rmse": (squares.mean() ** 0.5, squares.std(ddof=1) / 40**0.5 / 2 / squares.mean() ** 0.5),
        "coverage": (coverage, (coverage * (1 - coverage) / 40) ** 0.5),
    }
    for name, pair in expected.items():
        np.testing.assert_allclose(
            found.summary.loc[0, [f"mass_{name}", f"mass_{name}_se"]].astype(float), pair
        )
    np.testing.assert_allclose(found.replicates.mass_estimate - found.replicates.mass_true, errors)
    assert "Empirical standard error of mass" in found.table


def test_a_known_bias_and_size_are_found_and_narrow_draws_do_not_cover(tmp_path):
    methods = {"m": {"function": offset, "grid": {"shift": [0, 0.05], "spread": [1, 0.8]}}}
    rows = study(tmp_path, methods=methods, estimands=[mass], replicates=2000).summary
    assert np.all(np.abs(rows.mass_bias - rows["shift"]) < 4 * rows.mass_bias_se)
    assert np.all(np.abs(rows.mass_empirical_se - 1 / RSNR / 4) < 4 * rows.mass_empirical_se_se)
    holds = np.abs(rows.mass_coverage - 0.95) < 4 * rows.mass_coverage_se
    assert list(holds) == list((rows["shift"] == 0) & (rows.spread == 1))


def test_denoise_is_fitted_once_and_gives_the_interval_of_its_own_draws(tmp_path, monkeypatch):
    from aibt_gpu.denoising import pipeline

    spec, fitted, fit = {"methods": ["aibt", "sure"], "estimands": [mass], "replicates": 3}, [], pipeline.fit
    monkeypatch.setattr(pipeline, "fit", lambda *given: fitted.append(given[1].firsts) or fit(*given))
    found = study(tmp_path / "with", **spec)
    assert sum(map(len, fitted)) == 3
    answer = aibt.run_replicate(SPEC | {"methods": ["aibt"]}, 2).methods["aibt"].result.measure(mass)
    row = found.replicates.query("method == 'aibt' and replicate == 2").iloc[0]
    np.testing.assert_allclose([row.mass_lower, row.mass_upper], [answer.lower, answer.upper])
    assert list(found.summary.mass_coverage.isna()) == [False, True] and found.summary.mass_bias.notna().all()
    without = study(tmp_path / "without", methods=spec["methods"], replicates=3).summary
    pd.testing.assert_frame_equal(found.summary[without.columns], without)


def test_a_result_that_a_method_returns_and_further_measurements_have_intervals_too(tmp_path):
    methods = {"own": lambda y: aibt.denoise(y), "trials": {"kind": "aibt", "repeats": 3}}
    rows = study(tmp_path, methods=methods, estimands=[mass], replicates=2).replicates
    assert np.all((rows.mass_lower < rows.mass_estimate) & (rows.mass_estimate < rows.mass_upper))


def test_a_random_signals_bias_is_not_booked_as_variance(tmp_path):
    spec = {"signals": [moving_peak], "rsnr": [1e6, 2], "methods": [boxcar], "estimands": [middle]}
    clean, noisy = study(tmp_path, **spec, replicates=600).summary.itertuples()
    assert clean.variance < 1e-12 and clean.squared_bias == pytest.approx(clean.amse) and clean.amse > 0.3
    assert clean.middle_empirical_se < 1e-6 < 0.3 < clean.middle_rmse
    variance = np.mean(boxcar(np.ones(N))) / 9 / 2**2
    assert abs(noisy.variance - variance) < 4 * noisy.variance_se < 0.2 * variance
    assert abs(noisy.middle_empirical_se - 1 / 6) < 4 * noisy.middle_empirical_se_se < 0.2 / 6
    assert noisy.squared_bias + noisy.variance == pytest.approx(noisy.amse)


def test_an_estimand_in_a_file_is_run_again_only_when_it_changes(tmp_path):
    (tmp_path / "mine.py").write_text("def mass(curve, stop):\n    return curve[:stop].sum()\n")
    text = 'signals = "Bumps"\nlengths = 64\nrsnr = 4\nmethods = "sure"\nreplicates = 4\n[estimands.mass]\n'
    (path := tmp_path / "s.toml").write_text(text + 'function = "mine:mass"\nstop = 8')
    first, second = (aibt.run_study(path, tmp_path / "out") for _ in range(2))
    assert (first.blocks_run, second.blocks_run) == (1, 0)
    (tmp_path / "mine.py").write_text("def mass(curve, stop):\n    return 2.0 * curve[:stop].sum()\n")
    with pytest.warns(aibt.AibtWarning, match="mass has changed"):
        doubled = aibt.run_study(path, tmp_path / "out")
    assert doubled.summary[0].mass_bias == pytest.approx(2 * first.summary[0].mass_bias)


@pytest.mark.parametrize("function", [lambda curve: curve, lambda curve: np.nan, lambda curve: 1 / 0])
def test_an_estimand_that_fails_is_left_blank_and_named(tmp_path, function):
    with pytest.warns(aibt.AibtWarning, match="failed on 2 of 2.*bad: "):
        row = study(tmp_path, methods=["sure"], estimands={"bad": function}, replicates=2).summary.iloc[0]
    assert row.failures == 0 and np.isnan(row.bad_bias)


@pytest.mark.parametrize(
    "spec",
    [
        {"estimands": {"squared": mass}},
        {"estimands": [mass], "measures": {"mass_rmse": lambda truth, estimate: 0}},
        {"estimands": [mass], "measures": {"mass": lambda truth, estimate: 0}},
    ],
)
def test_a_name_that_would_clash_is_refused(tmp_path, spec):
    with pytest.raises(aibt.InputError, match=r"already have a column|twice"):
        study(tmp_path, methods=["sure"], **spec)
