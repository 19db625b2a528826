"""Fit the shortlisted models, and weigh them by Stein's unbiased estimate of their squared error (SURE).

SURE is the residual sum of squares plus twice the covariance of the estimate with the data, up to a constant.
"""

from functools import partial

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.models.catalogue import FAMILIES, by_family, family_of
from aibt_gpu.denoising.models.family import Family, akaike_weights
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Fits, Fitted, Models, Readings, Run
from aibt_gpu.sampler.batches import take_turns

# The families' shares pay this many sigma^2 times their sum of squares. So estimates that are alike stay
# about even, and the bands still allow for a faint feature that only one family would see.
_EVENNESS = 6.0
_LEAST_SHARE = 0.02  # A family with less would cost as much to draw from as any other, and change nothing.
_SHORTEST_SIDE_BY_SIDE = 4096  # A shorter signal's fit is mostly Python, which threads cannot share.


def _within_a_family(risks: np.ndarray, draws: int) -> np.ndarray:
    weights = akaike_weights(risks - risks.min(), draws)
    return weights / weights.sum()


def between_families(residuals: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Give the shares that minimise the SURE of the average of some estimates, in units of the noise.

    Families err in different ways, so two that are nearly as good are better together, and they share the
    draws even if their risks differ by much more than sigma^2.
    """
    products = np.einsum("an,bn->ab", residuals, residuals) + _EVENNESS * np.eye(len(residuals))
    shares, used = np.zeros(len(residuals)), np.arange(len(residuals))
    while len(used) > 1:
        # At the minimum, the slope of SURE is the same along every share, and they add up to 1.
        system = np.ones((len(used) + 1, len(used) + 1))
        system[:-1, :-1], system[-1, -1] = 2 * products[used[:, None], used], 0
        best = np.linalg.solve(system, np.append(-penalties[used], 1))[:-1]
        if best.min() >= _LEAST_SHARE:
            shares[used] = best / best.sum()
            return shares
        used = np.delete(used, best.argmin())
    shares[used] = 1
    return shares


def _weights(readings: Readings, fits: Fits, families: np.ndarray, draws: int) -> np.ndarray:
    """Weigh the models of one reading. Each has the number of its family."""
    reading = fits.models.reading[0]
    sigma, transfer = readings.noise.sigma[reading], readings.transfer[reading]
    risks = ((fits.residuals**2).sum(axis=1) + 2 * fits.covariance) / sigma**2
    within, residuals, penalties = [], [], []
    for number in sorted(set(families.tolist())):
        family = FAMILIES[number]
        weights = _within_a_family(np.where(families == number, risks, np.inf), draws)
        mixed = (weights[:, None] * fits.residuals).sum(axis=0)
        if transfer and family.is_mirrored:  # Where there are no samples, it has only followed a spline.
            mixed = transfer.on_grid(transfer.residuals(readings.values[reading] - mixed))
        within.append(weights)
        residuals.append(mixed / sigma)
        penalties.append(2 * (weights * fits.covariance).sum() / sigma**2 + family.optimism)
    return (between_families(np.array(residuals), np.array(penalties))[:, None] * within).sum(axis=0)


def _fits(run: Run, readings: Readings, models: Models) -> Fits:
    """A fit has too few chains to share among threads, so long signals' families go side by side."""
    families = [(type(family), rows.take(models, own)) for family, own in by_family(run, readings, models)]
    found: dict[type, Fits] = {}

    def fit_one(family: type[Family], its_own: Models, team: Backend) -> None:
        found[family] = family(run._replace(backend=team), readings).fit(its_own)

    is_long = run.options.transform.n >= _SHORTEST_SIDE_BY_SIDE
    teams = run.backend.teams(len(families), cost=1) if is_long else [run.backend]
    take_turns(teams, [partial(fit_one, *each) for each in families])
    return rows.join([found[family] for family, _ in families])


def _allocate(readings: Readings, weights: np.ndarray, options: Options) -> np.ndarray:
    """Share a signal's draws among its readings and then their models, or give them all to the best model.

    The paper's estimator does the latter.
    """
    if options.estimator == "sample_median":
        weights = np.eye(weights.shape[1])[weights.argmax(axis=1)]
    counts, firsts = np.floor(readings.weight * options.draws), readings.firsts
    counts[firsts] += options.draws - np.add.reduceat(counts, firsts)
    return np.diff(np.rint(np.cumsum(weights, axis=1) * counts[:, None]).astype(np.int64), prepend=0)


def fit(run: Run, readings: Readings, models: Models) -> Fitted:
    """Complete what the user gave of each model's prior, and give the model its share of the draws."""
    fits = _fits(run, readings, models)
    families = np.array([FAMILIES.index(family_of(name)) for name in run.options.transform.names])
    weights = np.zeros(readings.offered.shape)
    for reading in range(len(weights)):
        its_own = rows.take(fits, np.flatnonzero(fits.models.reading == reading))
        weights[its_own.models] = _weights(
            readings, its_own, families[its_own.models.choice], run.options.draws
        )
    fits = fits._replace(residuals=np.empty((len(fits.covariance), 0)))
    return Fitted(readings, fits, _allocate(readings, weights, run.options))
