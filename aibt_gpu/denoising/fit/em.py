"""Stochastic EM on the pseudo-likelihood: a sweep, then an M-step, in turn."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.packing import take_tallies
from aibt_gpu.backends.records import Span
from aibt_gpu.denoising.fit.binned import CHAINS, bin_models, by_model, noise_sizes, posteriors
from aibt_gpu.denoising.fit.m_step import Estimates, Free, m_step
from aibt_gpu.denoising.records import Run, Transformed
from aibt_gpu.model.hyperprior import GAMMA_START, MIN_ODDS, ODDS_START
from aibt_gpu.model.lattice import MAX_MEMBERS, Shifts
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.sampler.chains import advance

_STEPS, _STEPS_WITH_SIGMA, _WARM_UP = 8, 6, 2
_CLEAR = 3.0  # Times the noise: the coefficients that give tau and lam their starting values.
_CLEAR_IN_NOISE = 0.0027  # The share of pure noise that is so large.


def _filled(given: Parameters, values: Parameters) -> Parameters:
    return rows.each(lambda fixed, value: np.where(np.isnan(fixed), value, fixed), given, values)


def _starting_values(
    given: Parameters, values: np.ndarray, sizes: np.ndarray, shifts: Shifts, gamma_limit: np.ndarray
) -> Parameters:
    """Fill in `given` from the coefficients that stand clear of the noise."""
    gamma = np.where(np.isnan(given.gamma), np.minimum(GAMMA_START, gamma_limit), given.gamma)
    lam, tau = np.empty((2, *given.lam.shape))
    for level in range(shifts.levels):
        here = slice(*shifts.starts[level : level + 2])
        squares = (values[:, here] / sizes[:, here]) ** 2
        clear, half_site = squares > _CLEAR**2, squares.shape[1] / (2 << level)
        found = clear.sum(axis=1) + half_site
        tau[:, level] = np.sqrt(((squares * clear).sum(axis=1) + half_site * _CLEAR**2) / found)
        # EM empties a level slowly, so a lone site must not start out likelier than the data suggest.
        share = np.maximum(found - _CLEAR_IN_NOISE * squares.shape[1], half_site) / squares.shape[1]
        odds = np.log(2 * share) + MAX_MEMBERS * np.log(gamma)
        lam[:, level] = np.log1p(np.exp(np.clip(odds, MIN_ODDS, ODDS_START)))
    return _filled(given, Parameters(lam, tau, gamma, given.z))


def stochastic_em(run: Run, transformed: Transformed, gamma_limit: np.ndarray) -> tuple[Parameters, NoiseFit]:
    """Each signal's priors, one for each wavelet, and its noise at the size that fits best."""
    backend, shifts = run.backend, run.options.transform.fit_shifts
    given, noise = transformed.prepared.inputs.prior, transformed.prepared.noise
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

    sizes = noise_sizes(run, noise)
    sites, chains, magnitudes = bin_models(run, transformed, sizes, "fit")
    start = _starting_values(fixed, transformed.coefficients.reshape(sizes.shape), sizes, shifts, gamma_limit)
    now, everyone = Estimates(start, np.ones(count * wavelets)), np.arange(count * wavelets * CHAINS)
    for step in range(_STEPS):
        if step == _STEPS_WITH_SIGMA:
            # A wavelet that suits the signal badly mistakes some of it for noise, so the least is the best.
            now = now._replace(sigma=now.sigma.reshape(count, wavelets).min(axis=1).repeat(wavelets))
            free = free._replace(sigma=np.zeros_like(free.sigma))
        sigma = now.sigma[:, None]
        current = posteriors(backend, sites, magnitudes / sigma[:, None], now.prior.in_units_of(sigma))
        span = Span(_STEPS - step + (0 if step else _WARM_UP), _STEPS - step - 1, fresh=False)
        advance(backend, current, chains, everyone, span)
        now = m_step(now, take_tallies(backend, sites, current.weights, chains), free, gamma_limit)

    found = rows.each(lambda array: array.reshape(count, wavelets, *array.shape[1:]), now.prior)
    prior = _filled(given, found._replace(tau=found.tau * noise.by_level))
    return prior, noise._replace(sigma=noise.sigma * now.sigma[::wavelets, None])
