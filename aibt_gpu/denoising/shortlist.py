"""Pick, by a quick risk, the few models that are worth fitting."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.models.catalogue import by_family
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.denoising.records import Models, Readings, Run

MOST_PLACES = 3
_CLOSE = 0.1  # The last place goes only to a model whose quick risk is within this share of the least.


def shortlist(run: Run, readings: Readings) -> Models:
    """Give the models to fit: the best wavelet, the best other lattice, and a third if it is close.

    A wavelet is always among them, since it errs in another way than the cosines that may beat it. Models
    that the user named, or gave a prior for, are all fitted, as are those that have no quick risk.
    """
    offered, choosing = readings.offered, readings.shortlisted[:, None]
    ranked, risks = Models(*np.nonzero(offered & choosing)), np.full(offered.shape, np.nan)
    for family, own in by_family(run, readings, ranked):
        models = rows.take(ranked, own)
        risks[models] = (
            family.quick_risks(models) + family.optimism * readings.noise.sigma[models.reading] ** 2
        )
    unranked = np.isnan(risks)
    risks[unranked] = np.inf
    least = risks.min(axis=1, keepdims=True)
    close = risks <= least + _CLOSE * np.abs(least)

    is_wavelet = [Wavelets.has(name) for name in run.options.transform.names]
    risks[np.arange(len(risks)), np.where(is_wavelet, risks, np.inf).argmin(axis=1)] = -np.inf
    place = np.argsort(np.argsort(risks, axis=1, kind="stable"), axis=1)
    return Models(*np.nonzero(offered & (unranked | (place < MOST_PLACES - ~close))))
