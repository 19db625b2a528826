"""A lattice's quick risk needs no fit, no chains and no inverse transform."""

from functools import cache

import numpy as np

from aibt_gpu.backends.fitting import bin_scores, magnitudes
from aibt_gpu.denoising.models.lattice.basis import Basis
from aibt_gpu.denoising.records import Models

_THRESHOLDS = (1.0, 1.6, 2.3, 3.2, 4.5)  # These are in units of the noise.


@cache
def _risks_by_bin() -> np.ndarray:
    """Give Stein's estimate of the error of shrinking a score x by t^4 / (t^4 + x^4), for each t."""
    x, t = magnitudes(), np.array(_THRESHOLDS)[:, None]
    removed = t**4 / (t**4 + x**4)
    slope = (1 - removed) * (1 + 4 * removed)
    return (removed * x) ** 2 + 2 * slope - 1


def quick_risks(basis: Basis, models: Models) -> np.ndarray:
    """Give each model's risk under the best of a few smooth thresholds on each level.

    It is taken on the whole circle, where every basis sees the same energy, and then scaled to the data.
    """
    backend, plan, shifts = basis.run.backend, basis.plan, basis.shifts(basis.quick_shifts, whole=True)
    scores = basis.scored(shifts, models, only_scores=True).scores
    members = backend.download(bin_scores(backend, scores, shifts).members)
    by_site = np.einsum("mlb,tb->mlt", members.astype(float), _risks_by_bin()).min(axis=2) / np.diff(
        shifts.starts
    )
    over_data = plan.n / 2.0 ** np.arange(plan.levels, 0, -1)
    return (by_site * over_data * basis.readings.by_level[models] ** 2).sum(axis=1)
