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


def between_families(residuals: np.ndarray, penalties: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Give the shares that minimise the SURE of the average of some estimates, in units of the noise.

    Families err in different ways, so two that are nearly as good are better together, and they share the
    draws even if their risks differ by much more than sigma^2. The axes are readings, families and points.
    """
    (count, families), used = used.shape, used.copy()
    products = np.einsum("ran,rbn->rab", residuals, residuals) + _EVENNESS * np.eye(families)
    system, wanted = np.zeros((count, families + 1, families + 1)), np.ones((count, families + 1, 1))
    while True:
        # At the minimum, the slope of SURE is the same along every share that is used, and they add up to 1.
        system[:, :-1, :-1] = np.where(used[:, None] & used[..., None], 2 * products, np.eye(families))
        system[:, :-1, -1], system[:, -1, :-1], wanted[:, :-1, 0] = used, used, -penalties * used
        shares = np.linalg.solve(system, wanted)[:, :-1, 0]
        contending = np.where(used & (used.sum(axis=1, keepdims=True) > 1), shares, np.inf)
        if not (too_small := contending.min(axis=1) < _LEAST_SHARE).any():
            return shares / shares.sum(axis=1, keepdims=True)
        used[too_small, contending.argmin(axis=1)[too_small]] = False


def _weights(run: Run, readings: Readings, fits: Fits) -> np.ndarray:
    """Weigh the models within each family, and then the families. Give (readings, choices)."""
    weights, sigma = np.zeros(readings.offered.shape), readings.noise.sigma
    families = np.array([FAMILIES.index(family_of(name)) for name in run.options.transform.names])
    residuals = np.zeros((len(sigma), len(FAMILIES), fits.residuals.shape[1]))
    penalties, used = np.zeros(residuals.shape[:2]), np.zeros(residuals.shape[:2], bool)
    for number, family in enumerate(FAMILIES):
        if not (is_its := families[fits.models.choice] == number).any():
            continue
        models = rows.take(fits.models, is_its)
        errors = fits.residuals[is_its]
        covariance = fits.covariance[is_its]
        its, firsts, which = np.unique(models.reading, return_index=True, return_inverse=True)
        risks = ((errors**2).sum(axis=1) + 2 * covariance) / sigma[models.reading] ** 2
        within = akaike_weights(risks - np.minimum.reduceat(risks, firsts)[which], run.options.draws)
        weights[models] = within = within / np.add.reduceat(within, firsts)[which]

        mixed = np.add.reduceat(within[:, None] * errors, firsts)
        for at in np.flatnonzero(readings.transfer[its].astype(bool) & family.is_mirrored).tolist():
            # Where there are no samples, it has only followed a spline.
            transfer = readings.transfer[its[at]]
            mixed[at] = transfer.on_grid(transfer.residuals(readings.values[its[at]] - mixed[at]))
        residuals[its, number], used[its, number] = mixed / sigma[its, None], True
        penalties[its, number] = (
            2 * np.add.reduceat(within * covariance, firsts) / sigma[its] ** 2 + family.optimism
        )
    return weights * between_families(residuals, penalties, used)[:, families]


def _fits(run: Run, readings: Readings, models: Models) -> Fits:
    """Fit each family's models.

    A fit has too few chains to share among threads, so a long signal's families go side by side.
    """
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
    counts = np.floor(readings.weight * options.draws)
    # The main reading takes what is left over, so that it has a draw however few there are.
    counts[readings.mains] += options.draws - np.add.reduceat(counts, readings.firsts)
    return np.diff(np.rint(np.cumsum(weights, axis=1) * counts[:, None]).astype(np.int64), prepend=0)


def fit(run: Run, readings: Readings, models: Models) -> Fitted:
    """Complete what the user gave of each model's prior, and give the model its share of the draws."""
    fits = _fits(run, readings, models)
    weights = _weights(run, readings, fits)
    fits = fits._replace(residuals=np.empty((len(fits.covariance), 0)))
    return Fitted(readings, fits, _allocate(readings, weights, run.options))
