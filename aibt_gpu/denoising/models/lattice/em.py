"""Stochastic EM on the pseudo-likelihood: a sweep, then an M-step, in turn."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.fitting import Free, Stepper, estimates, pack_fitting, weights_for_bins
from aibt_gpu.backends.packing import weigh
from aibt_gpu.backends.records import Posteriors, Span
from aibt_gpu.denoising.models.lattice.basis import Basis
from aibt_gpu.denoising.models.lattice.binned import CHAINS, Binned, empty_chains
from aibt_gpu.model.hyperprior import GAMMA_START
from aibt_gpu.model.prior import Parameters
from aibt_gpu.sampler.chains import advance

_STEPS, _WARM_UP = 8, 2


def _filled(given: Parameters, values: Parameters) -> Parameters:
    return rows.each(lambda fixed, value: np.where(np.isnan(fixed), value, fixed), given, values)


def stochastic_em(basis: Basis, binned: Binned, gamma_limit: np.ndarray) -> Parameters:
    """Fit what was not given of each model's prior."""
    backend, (models, sites, binning) = basis.run.backend, binned
    given, sizes = basis.given_prior(models), basis.prepared.by_level[models]
    fixed = given.in_units_of(sizes)
    free = Free(
        lam=np.isnan(fixed.lam[:, 0]),
        tau=np.isnan(fixed.tau[:, 0]),
        gamma=np.isnan(fixed.gamma),
    )
    if not np.any(free):
        return given

    chains = empty_chains(basis, binned, "fit")
    gamma = np.where(free.gamma, np.minimum(GAMMA_START, gamma_limit), fixed.gamma)
    weights = weights_for_bins(backend, binning, fixed._replace(gamma=gamma))
    backend.start_fit(weights, sites.places, binning)
    fitting = pack_fitting(backend, free, gamma_limit)
    stepper = Stepper(backend, sites, weights, fitting)
    everyone = np.arange(len(sizes) * CHAINS)
    for step in range(_STEPS):
        span = Span(_STEPS - step + (0 if step else _WARM_UP), _STEPS - step - 1, fresh=False)
        advance(backend, Posteriors(sites, weigh(backend, weights)), chains, everyone, span)
        stepper.learn(chains)

    found = estimates(backend, weights)
    return _filled(given, found._replace(tau=found.tau * sizes))
