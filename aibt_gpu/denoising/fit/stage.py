"""Fit, try the fit out, and weaken it if its chains are too slow."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.fit import trial
from aibt_gpu.denoising.fit.em import stochastic_em
from aibt_gpu.denoising.records import Fit, Fitted, Run, Transformed
from aibt_gpu.denoising.transform import transform
from aibt_gpu.model.hyperprior import MAX_GAMMA


def _weaker(gamma: np.ndarray) -> np.ndarray:
    return np.where(gamma > 1.3, gamma**0.6, 1.0)


def fit(run: Run, transformed: Transformed) -> Fitted:
    """Complete what the user gave."""
    prepared = transformed.prepared
    given = prepared.inputs.prior
    count, wavelets = given.gamma.shape
    found = rows.each(np.copy, Fit(given, np.ones((count, wavelets)), np.full(count, MAX_GAMMA)))
    horizons = np.full((count, wavelets), trial.first_horizon(run))

    unknown = np.isnan(given.lam[..., 0] + given.tau[..., 0] + given.gamma).any(axis=1)
    todo = np.flatnonzero(unknown | (wavelets > 1))
    while len(todo):
        some = transformed if len(todo) == count else transform(run, rows.take(prepared, todo))
        limit = found.gamma_limit[todo]
        prior = stochastic_em(run, some, limit)
        outcome = trial.try_out(run, some, prior)
        rows.fill(found, todo, Fit(prior, outcome.weights, limit))
        horizons[todo] = outcome.horizons

        # Only the trial decides this, so the real chains are never selected by how they behave.
        again = outcome.too_slow & np.isnan(given.gamma[todo]).any(axis=1) & (limit > 1)
        todo = todo[again]
        found.gamma_limit[todo] = _weaker(np.minimum(prior.gamma.max(axis=1), limit)[again])
    return Fitted(prepared, found, horizons)
