"""Stochastic EM on the pseudo-likelihood: a sweep, then an M-step, in turn."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.fitting import Free, Stepper, estimates, pack_fitting, scores_beyond, weigh_bins
from aibt_gpu.backends.records import Binning, Posteriors, Span
from aibt_gpu.denoising.fit.binned import CHAINS, bin_models, by_model
from aibt_gpu.denoising.records import Run, Transformed
from aibt_gpu.model.hyperprior import GAMMA_START, MIN_ODDS, ODDS_START
from aibt_gpu.model.lattice import MAX_MEMBERS
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.sampler.chains import advance

_STEPS, _STEPS_WITH_SIGMA, _WARM_UP = 8, 6, 2
_CLEAR = 3.0  # Times the noise: the coefficients that give tau and lam their starting values.
_CLEAR_IN_NOISE = 0.0027  # The share of pure noise that is so large.


def _filled(given: Parameters, values: Parameters) -> Parameters:
    return rows.each(lambda fixed, value: np.where(np.isnan(fixed), value, fixed), given, values)


def _starting_values(run: Run, given: Parameters, binning: Binning, gamma_limit: np.ndarray) -> Parameters:
    """Fill in `given` from the coefficients that stand clear of the noise."""
    gamma = np.where(np.isnan(given.gamma), np.minimum(GAMMA_START, gamma_limit), given.gamma)
    shifts = run.options.transform.fit_shifts
    (found, squares), slots = scores_beyond(run.backend, binning, _CLEAR), np.diff(shifts.starts)
    half_site = slots / (2 << np.arange(shifts.levels))  # Of a whole level, as a share of these slots.
    found = found + half_site
    tau = np.sqrt((squares + half_site * _CLEAR**2) / found)
    # EM empties a level slowly, so a lone site must not start out likelier than the data suggest.
    share = np.maximum(found - _CLEAR_IN_NOISE * slots, half_site) / slots
    odds = np.log(2 * share) + MAX_MEMBERS * np.log(gamma)[:, None]
    lam = np.log1p(np.exp(np.clip(odds, MIN_ODDS, ODDS_START)))
    return _filled(given, Parameters(lam, tau, gamma, given.z))


def stochastic_em(run: Run, transformed: Transformed, gamma_limit: np.ndarray) -> tuple[Parameters, NoiseFit]:
    """Each signal's priors, one for each wavelet, and its noise at the size that fits best."""
    backend, given, noise = run.backend, transformed.prepared.inputs.prior, transformed.prepared.noise
    count, wavelets = given.gamma.shape
    fixed, gamma_limit = by_model(given.in_units_of(noise.by_level)), gamma_limit.repeat(wavelets)
    free = Free(
        lam=np.isnan(fixed.lam[:, 0]),
        tau=np.isnan(fixed.tau[:, 0]),
        gamma=np.isnan(fixed.gamma),
        sigma=np.repeat(noise.provisional, wavelets),
    )
    if not np.any(free):
        return given, noise

    sites, chains, binning = bin_models(run, transformed, noise, "fit")
    weights = weigh_bins(backend, binning, _starting_values(run, fixed, binning, gamma_limit))
    fitting, everyone = (
        pack_fitting(backend, free, gamma_limit, wavelets),
        np.arange(count * wavelets * CHAINS),
    )
    stepper = Stepper(backend, sites, binning, weights, fitting)
    for step in range(_STEPS):
        if step:
            stepper.weigh_again()
        span = Span(_STEPS - step + (0 if step else _WARM_UP), _STEPS - step - 1, fresh=False)
        advance(backend, Posteriors(sites, weights), chains, everyone, span)
        # A wavelet that suits the signal badly mistakes some of it for noise, so the least sigma is the best.
        stepper.learn(chains, settle=step + 1 == _STEPS_WITH_SIGMA)

    now = estimates(backend, weights, fitting)
    found = rows.each(lambda array: array.reshape(count, wavelets, *array.shape[1:]), now.prior)
    prior = _filled(given, found._replace(tau=found.tau * noise.by_level))
    return prior, noise._replace(sigma=noise.sigma * now.sigma[::wavelets, None])
