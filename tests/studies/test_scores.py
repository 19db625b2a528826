"""A replicate's scores, and the split of their mean, against calculations by hand."""

import numpy as np
import pytest

from aibt_gpu.studies.averages import BiasAndVariance
from aibt_gpu.studies.measures import MethodCurves, score
from aibt_gpu.studies.noises import Data


def test_scores_are_taken_over_the_scored_samples_alone_and_in_the_datas_unit():
    estimate, scored = np.array([1.0, -1, 50]), np.array([True, True, False])
    curves = MethodCurves(estimate, estimate - 3, estimate + 3, None, None)
    (scores,), _ = score([curves], [Data(estimate, np.zeros(3), 1.0, scored=scored, unit=2.0)])
    mse, coverage, holds_the_whole, width = scores
    assert (mse, coverage, holds_the_whole, width) == (0.25, 1, 1, 3)


def test_the_error_of_a_variance_from_twins_is_the_standard_error_of_their_mean():
    scatter, split = np.array([1.0, 2, 4, 8]), BiasAndVariance(is_random=True)
    split.add_scores(np.arange(4), scatter + 1, scatter)
    for group in range(4):
        split.add_sum(group, np.zeros(3))
    assert split.estimates() == pytest.approx((1, 0, scatter.mean(), scatter.std(ddof=1) / 2))
