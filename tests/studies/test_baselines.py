import json

import numpy as np
import pytest

import aibt_gpu as aibt
from tests.cells import DATA, PEERS, cell, peers_wavelet

CASES = json.loads((DATA / "wavethresh.json").read_text())
NAMES = {"sure": "wt_sure", "fdr": "wt_fdr", "bayesthresh": "wt_BayesThresh", "cv": "wt_cv_interp_normal"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["wavelet"])
@pytest.mark.parametrize(
    ("name", "tolerance"), [("sure", 1e-6), ("fdr", 1e-6), ("cv", 1e-6), ("bayesthresh", 1e-5)]
)
def test_thresholds_and_estimates_match_wavethresh(case, name, tolerance):
    result = getattr(aibt.baselines, name)(case["y"], wavelet=case["wavelet"])
    assert result.threshold == pytest.approx(case[name]["threshold"], abs=tolerance)
    np.testing.assert_allclose(result.estimate, case[name]["estimate"], rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("signal", "n"), [("HeaviSine", 256), ("HeaviSine", 2048), ("Bumps", 2048)])
def test_errors_match_wavethreshs_on_sparse_and_long_signals(name, signal, n):
    truth, noisy = cell(signal, n, 7)
    errors = [
        (getattr(aibt.baselines, name)(y, wavelet=peers_wavelet(signal)).estimate - truth) ** 2 for y in noisy
    ]
    assert np.mean(errors) == pytest.approx(PEERS[signal, n, 7][NAMES[name]], rel=0.003)


def test_fdr_zeroes_the_fine_levels_when_nothing_is_significant():
    y = np.random.default_rng(0).normal(size=256)
    np.testing.assert_allclose(
        aibt.baselines.fdr(y, wavelet="haar").estimate, np.repeat(y.reshape(8, -1).mean(axis=1), 32)
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_constant_survives_and_a_wrong_length_is_refused(name):
    method = getattr(aibt.baselines, name)
    for wavelet in ("haar", "sym10"):
        np.testing.assert_allclose(method(np.full(64, 2.0), wavelet=wavelet).estimate, 2.0)
    with pytest.raises(aibt.InputError, match="power of two"):
        method(np.zeros(100))
