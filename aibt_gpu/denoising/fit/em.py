"""Stochastic EM on the pseudo-likelihood: a sweep, then an M-step, in turn."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.packing import take_tallies
from aibt_gpu.backends.records import Span, Tallies
from aibt_gpu.denoising.fit.binned import CHAINS, Binned, bin_models, by_model, posteriors
from aibt_gpu.denoising.fit.m_step import Estimates, Free, m_step
from aibt_gpu.denoising.records import Run, Transformed
from aibt_gpu.model.hyperprior import GAMMA_START, MIN_ODDS, ODDS_START
from aibt_gpu.model.lattice import MAX_MEMBERS
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import Shifts
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.sampler.chains import advance

_STEPS, _STEPS_WITH_SIGMA, _WARM_UP = 8, 6, 2
_CLEAR = 3.0  # Times the noise: the coefficients that give tau and lam their starting values.
_CLEAR_IN_NOISE = 0.0027  # The share of pure noise that is so large.


def _filled(given: Parameters, values: Parameters) -> Parameters:
    return rows.each(lambda fixed, value: np.where(np.isnan(fixed), value, fixed), given, values)


def _starting_values(
    given: Parameters, binned: Binned, shifts: Shifts, gamma_limit: np.ndarray
) -> Parameters:
    """Fill in `given` from the coefficients that stand clear of the noise."""
    gamma = np.where(np.isnan(given.gamma), np.minimum(GAMMA_START, gamma_limit), given.gamma)
    clear, slots = binned.magnitudes > _CLEAR, np.diff(shifts.starts)
    half_site = slots / (2 << np.arange(shifts.levels))  # Of a whole level, as a share of these slots.
    found = binned.members.sum(axis=2, where=clear) + half_site
    squares = (binned.members * binned.magnitudes**2).sum(axis=2, where=clear)
    tau = np.sqrt((squares + half_site * _CLEAR**2) / found)
    # EM empties a level slowly, so a lone site must not start out likelier than the data suggest.
    share = np.maximum(found - _CLEAR_IN_NOISE * slots, half_site) / slots
    odds = np.log(2 * share) + MAX_MEMBERS * np.log(gamma)[:, None]
    lam = np.log1p(np.exp(np.clip(odds, MIN_ODDS, ODDS_START)))
    return _filled(given, Parameters(lam, tau, gamma, given.z))


def _for_whole_levels(seen: Tallies, shifts: Shifts) -> Tallies:
    """As if every site had been tallied, so that the levels and the weak priors keep their balance."""
    kept = np.diff(shifts.tallied[:-1]) / 2.0 ** np.arange(shifts.levels)[:, None]
    return rows.each(lambda sums: sums / kept, seen)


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

    sites, chains, _, magnitudes = binned = bin_models(run, transformed, noise, "fit")
    start = _starting_values(fixed, binned, shifts, gamma_limit)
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
        seen = take_tallies(backend, sites, current.weights, chains)
        now = m_step(now, _for_whole_levels(seen, shifts), free, gamma_limit)

    found = rows.each(lambda array: array.reshape(count, wavelets, *array.shape[1:]), now.prior)
    prior = _filled(given, found._replace(tau=found.tau * noise.by_level))
    return prior, noise._replace(sigma=noise.sigma * now.sigma[::wavelets, None])
