"""The `Family` of models that put the paper's prior on a transform's coefficients."""

from collections.abc import Iterator

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.models.lattice import trial
from aibt_gpu.denoising.models.lattice.basis import Basis
from aibt_gpu.denoising.models.lattice.binned import bin_models
from aibt_gpu.denoising.models.lattice.draw import draw_lattices
from aibt_gpu.denoising.models.lattice.em import stochastic_em
from aibt_gpu.denoising.models.lattice.quick import quick_risks
from aibt_gpu.denoising.records import Allotment, DrawBlock, Fits, Means, Models


def _weaker(gamma: np.ndarray) -> np.ndarray:
    return np.where(gamma > 1.3, gamma**0.6, 1.0)


class LatticeFamily(Basis):
    """A subclass gives the transform, and this does the rest. `Family` says what each method does."""

    is_mirrored = True

    def quick_risks(self, models: Models) -> np.ndarray:
        return quick_risks(self, models)

    def fit(self, models: Models) -> Fits:
        """Fit, try the fit out, and weaken it if its chains are too slow."""
        given = self.given_prior(models)
        fits = Fits.blank(models, given, self.plan.n)
        fits.state[:] = trial.first_horizon(self.run)
        unknown = np.isnan(given.lam[:, 0] + given.tau[:, 0] + given.gamma)
        todo = np.flatnonzero(unknown | (len(self.plan.names) > 1))
        while len(todo):
            binned, limit = bin_models(self, rows.take(models, todo)), fits.gamma_limit[todo]
            prior = stochastic_em(self, binned, limit)
            outcome = trial.try_out(self, binned, prior)
            found = Fits(binned.models, prior, limit, outcome.residuals, outcome.covariance, outcome.horizons)
            rows.fill(fits, todo, found)

            # Only the trial decides this, so the real chains are never selected by how they behave.
            again = outcome.too_slow & np.isnan(given.gamma[todo]) & (limit > 1)
            todo = todo[again]
            fits.gamma_limit[todo] = _weaker(np.minimum(prior.gamma, limit)[again])
        return fits

    def draw(self, fits: Fits, allotment: Allotment, means: Means | None) -> Iterator[DrawBlock]:
        return draw_lattices(self, fits, allotment, means)
