"""The small version of `./run bench noise`. The bounds are the product's targets."""

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.studies.paper import SIGNALS
from tests.cells import geometric_mean
from tests.noise_cells import KINDS, noise_cell, noise_score

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")]


@pytest.mark.parametrize("kind", KINDS)
def test_it_beats_the_best_peer_and_its_bands_cover(kind):
    errors, coverage = noise_score(kind)
    assert geometric_mean(errors) <= KINDS[kind].target and errors.max() <= KINDS[kind].worst
    assert coverage.mean() >= 0.92 and coverage.min() >= KINDS[kind].least_coverage


def test_taking_the_noise_as_white_fails_the_same_check():
    errors, coverage = noise_score("varying", noise="white")
    assert geometric_mean(errors) > 2 and coverage.min() < 0.85


@pytest.mark.parametrize("name", SIGNALS)
def test_on_white_noise_the_default_loses_nothing(name):
    noisy = noise_cell(name, "white")[1]
    assert np.array_equal(aibt.denoise(noisy).estimate, aibt.denoise(noisy, noise="white").estimate)
