"""Fit the models, and weigh them against each other."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.models.catalogue import by_family
from aibt_gpu.denoising.records import Fits, Fitted, Models, Prepared, Run

_NO_DRAWS = 0.05  # A model that would get less of a draw gets none.
_TEMPERATURE = 2.0  # A model's weight is exp(-SURE / (2 sigma^2)), as in Akaike weights.


def _weights(run: Run, prepared: Prepared, fits: Fits) -> np.ndarray:
    risk = np.full(prepared.by_level.shape[:2], np.inf)
    risk[fits.models] = (fits.residuals**2).sum(axis=1) + 2 * fits.covariance
    risk /= prepared.noise.sigma[:, None] ** 2
    weights = np.exp((risk.min(axis=1, keepdims=True) - risk) / _TEMPERATURE)
    weights[weights * run.options.draws < _NO_DRAWS] = 0
    return weights / weights.sum(axis=1, keepdims=True)


def fit(run: Run, prepared: Prepared, models: Models) -> Fitted:
    """Complete what the user gave of each model's prior."""
    fits = rows.join([family.fit(rows.take(models, own)) for family, own in by_family(run, prepared, models)])
    return Fitted(prepared, fits, _weights(run, prepared, fits))
