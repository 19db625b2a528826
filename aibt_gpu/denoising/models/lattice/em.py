"""Stochastic EM climbs the pseudo-likelihood by a sweep and an M-step in turn."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.fitting import BinnedScores, EmSteps, Free, estimates
from aibt_gpu.backends.packing import weigh
from aibt_gpu.backends.records import Posteriors, Span
from aibt_gpu.denoising.models.lattice.basis import Basis
from aibt_gpu.denoising.models.lattice.binned import Binned, empty_chains
from aibt_gpu.model import hyperprior as hyper
from aibt_gpu.model.lattice import MAX_MEMBERS
from aibt_gpu.model.prior import Parameters
from aibt_gpu.sampler.chains import advance

_STEPS, _WARM_UP = 8, 2


def _chains(n: int) -> int:
    """Give the number of chains for EM. It fits a few dozen parameters, so a long signal needs fewer."""
    return 8 if n < 2048 else 4


def _filled(given: Parameters, values: Parameters) -> Parameters:
    return rows.each(lambda fixed, value: np.where(np.isnan(fixed), value, fixed), given, values)


def _starting_values(binned: BinnedScores, gamma: np.ndarray, z: np.ndarray) -> Parameters:
    """Guess each level's lam and tau from the scores that stand clear of the noise."""
    slots, is_clear = binned.members.sum(axis=-1), binned.scores > hyper.CLEAR
    half_site = slots / (2 << np.arange(slots.shape[1]))  # Shifts give each site several slots.
    clear = half_site + (binned.members * is_clear).sum(axis=-1)
    squares = half_site * hyper.CLEAR**2 + np.where(is_clear, binned.members * binned.scores**2, 0).sum(
        axis=-1
    )
    # EM empties a level slowly, so a lone site must not start out likelier than the data suggest.
    occupied = np.maximum(clear - hyper.CLEAR_IN_NOISE * slots, half_site) / slots
    # A lone site pays a factor of gamma for each member of its neighbourhood.
    log_odds = np.log(2 * occupied) + MAX_MEMBERS * np.log(gamma)[:, None]
    lam = np.log1p(np.exp(np.clip(log_odds, hyper.MIN_ODDS, hyper.ODDS_START)))
    return Parameters(lam, np.sqrt(squares / clear), gamma, z)


def stochastic_em(basis: Basis, binned: Binned, gamma_limit: np.ndarray) -> Parameters:
    """Fit what was not given of each model's prior."""
    backend, (models, sites, scores) = basis.run.backend, binned
    given, sizes = basis.given_prior(models), basis.readings.by_level[models]
    fixed = given.in_units_of(sizes)
    free = Free(
        lam=np.isnan(fixed.lam[:, 0]),
        tau=np.isnan(fixed.tau[:, 0]),
        gamma=np.isnan(fixed.gamma),
    )
    if not np.any(free):
        return given

    count = _chains(basis.plan.n)
    chains = empty_chains(basis, binned, "fit", count)
    gamma = np.where(free.gamma, np.minimum(hyper.GAMMA_START, gamma_limit), fixed.gamma)
    weights = scores.new_weights(backend, _filled(fixed, _starting_values(scores, gamma, fixed.z)))
    steps = EmSteps(backend, sites, weights, free, gamma_limit)
    everyone = np.arange(len(sizes) * count)
    for step in range(_STEPS):
        span = Span(_STEPS - step + (0 if step else _WARM_UP), _STEPS - step - 1, fresh=False)
        advance(backend, Posteriors(sites, weigh(backend, weights)), chains, everyone, span)
        steps.learn(chains)

    found = estimates(backend, weights)
    return _filled(given, found._replace(tau=found.tau * sizes))
