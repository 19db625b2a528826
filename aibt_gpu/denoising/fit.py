"""Choosing sigma, the prior and the wavelets' weights from the data: empirical Bayes.

Nothing here needs to be exact, since the draws are exact given whatever it returns. So it works on few
shifts and on binned magnitudes, and its random streams are never those of the draws.
"""

from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising import noise
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.synthesis import Synthesis, curve_batches
from aibt_gpu.denoising.wavelets import analyse
from aibt_gpu.model import streams
from aibt_gpu.model.hyperprior import GAMMA_START, MAX_GAMMA, MIN_ODDS, ODDS_START
from aibt_gpu.model.lattice import Shifts, circular_shifts
from aibt_gpu.model.layout import BINS, GAMMA, LAM, SIGMA, TALLIES, TAU, THRESHOLDS
from aibt_gpu.sampler.posterior import Chains, Posteriors
from aibt_gpu.sampler.rounds import run_rounds

CHAINS = 16
TRIAL_SWEEPS = 256
"""A fitted gamma is lowered if a trial chain needs more than this."""

_FIRST_HORIZON = 8
_STEPS, _STEPS_WITH_SIGMA, _WARM_UP = 8, 6, 2
_CLEAR = 3.0  # Times sigma: the coefficients that give tau and lam their starting values.
_CLEAR_IN_NOISE = 0.0027  # The share of pure noise that is so large.
_TEMPERATURE = 2.0  # A wavelet's weight is exp(-SURE / (2 sigma^2)), as in Akaike weights.


class Fit(NamedTuple):
    """For each signal."""

    parameters: np.ndarray
    """(signals, wavelets, levels, PARAMETERS)"""
    weights: np.ndarray
    """(signals, wavelets)"""
    gamma_limit: np.ndarray
    """Below MAX_GAMMA where the prior had to be weakened."""
    horizons: np.ndarray
    """(signals, wavelets): where the real chains start, as far back as most trial ones had to."""


def _bin(values: np.ndarray, sigma: np.ndarray, shifts: Shifts) -> tuple[np.ndarray, np.ndarray]:
    """Each value's bin, a sixth of sigma wide near zero and 8% wide far out; and each bin's magnitude."""
    models, levels = sigma.shape
    bins, magnitudes = np.empty(values.shape, np.uint16), np.empty((models, levels, BINS))
    offsets = BINS * np.arange(models)[:, None]
    for level in range(levels):
        here = slice(*shifts.starts[level : level + 2])
        size = np.abs(values[:, here])
        index = np.minimum(12 * np.arcsinh(size / (2 * sigma[:, level, None])), BINS - 1).astype(np.intp)
        bins[:, here] = index + level * BINS
        flat = (index + offsets).ravel()
        with np.errstate(invalid="ignore"):  # An empty bin is NaN, which the kernels skip.
            squares = np.bincount(flat, (size**2).ravel(), models * BINS) / np.bincount(
                flat, None, models * BINS
            )
        magnitudes[:, level] = np.sqrt(squares).reshape(models, BINS)
    return bins, magnitudes.reshape(models, -1)


def _starting_values(
    given: np.ndarray, values: np.ndarray, shifts: Shifts, gamma_limit: np.ndarray
) -> np.ndarray:
    """Fill in what is missing from `given`, which has sigma."""
    start = np.empty_like(given)
    start[..., GAMMA] = np.minimum(GAMMA_START, gamma_limit)[:, None]
    log_gamma = np.log(np.where(np.isnan(given), start, given)[:, 0, GAMMA])
    for level in range(given.shape[1]):
        squares = values[:, slice(*shifts.starts[level : level + 2])] ** 2
        floor = (_CLEAR * given[:, level, SIGMA]) ** 2
        clear, half_site = squares > floor[:, None], squares.shape[1] / (2 << level)
        found = clear.sum(axis=1) + half_site
        start[:, level, TAU] = np.sqrt(((squares * clear).sum(axis=1) + half_site * floor) / found)
        # EM empties a level slowly, so a lone site must not start out likelier than the data suggest.
        share = np.maximum(found - _CLEAR_IN_NOISE * squares.shape[1], half_site) / squares.shape[1]
        odds = np.log(2 * share) + (THRESHOLDS - 1) * log_gamma
        start[:, level, LAM] = np.log1p(np.exp(np.clip(odds, MIN_ODDS, ODDS_START)))
    return np.where(np.isnan(given), start, given)


class _Fitter:
    """The fit of some signals, with one model for each signal and wavelet."""

    def __init__(
        self, backend: Backend, signals: np.ndarray, addresses: np.ndarray, options: Options
    ) -> None:
        self.backend, self.signals, self.addresses, self.options = backend, signals, addresses, options
        self.shape = len(signals), len(options.wavelets)
        self.shifts = circular_shifts(options.levels, min(options.shifts, CHAINS))
        self.values = np.empty((*self.shape, self.shifts.starts[-1]))
        for index, name in enumerate(options.wavelets):
            self.values[:, index] = analyse(signals, name, self.shifts)
        self.values = self.values.reshape(-1, self.values.shape[-1])

    def _chains(self, parameters: np.ndarray, purpose: str) -> Chains:
        bins, magnitudes = _bin(self.values, parameters[..., SIGMA], self.shifts)
        posteriors = Posteriors(
            self.backend, magnitudes, parameters, self.shifts, self.options.neighbourhood, bins=bins
        )
        keys = streams.keys(
            (*address, purpose, name) for address in self.addresses for name in self.options.wavelets
        )
        return Chains(posteriors, streams.chain_grid(keys, CHAINS))

    def _common_sigma(self, sigma: np.ndarray) -> np.ndarray:
        """A wavelet that suits the signal badly mistakes some of it for noise, so the least is the best."""
        return np.repeat(sigma.reshape(*self.shape, -1).min(axis=1), self.shape[1], axis=0)

    def estimate(self, given: np.ndarray, first_sigma: np.ndarray, gamma_limit: np.ndarray) -> np.ndarray:
        """Stochastic EM for the parameters that are NaN in `given`: a sweep, then an M-step, in turn."""
        backend, parameters = self.backend, given.reshape(-1, *given.shape[2:]).copy()
        first_sigma, gamma_limit = (
            np.repeat(first_sigma, self.shape[1]),
            np.repeat(gamma_limit, self.shape[1]),
        )
        free = np.isnan(parameters[:, 0]).astype(float)
        free[:, GAMMA] *= gamma_limit
        free[:, SIGMA] *= first_sigma
        sigma = np.broadcast_to(first_sigma[:, None], parameters.shape[:2])
        if self.options.coloured:
            by_level = np.array([noise.sigma_by_level(values, self.shifts.starts) for values in self.values])
            typical = np.quantile(by_level.reshape(*self.shape, -1), 0.5, axis=1, method="lower")
            sigma, free[:, SIGMA] = np.maximum(typical.repeat(self.shape[1], axis=0), 1e-3 * sigma), 0
        parameters[..., SIGMA] = np.where(np.isnan(parameters[..., SIGMA]), sigma, parameters[..., SIGMA])
        if not free.any():
            return parameters

        chains = self._chains(_starting_values(parameters, self.values, self.shifts, gamma_limit), "fit")
        p, everyone, free_now = chains.posteriors, np.arange(chains.count), backend.upload(free)
        counts = backend.zeros((len(free), self.options.levels * BINS, THRESHOLDS), np.int32)
        tallies = backend.empty((len(free), self.options.levels, THRESHOLDS, TALLIES))
        for step in range(_STEPS):
            if step == _STEPS_WITH_SIGMA:
                parameters = backend.download(p.parameters)
                parameters[..., SIGMA], free[:, SIGMA] = self._common_sigma(parameters[..., SIGMA]), 0
                p.parameters, free_now = backend.upload(parameters), backend.upload(free)
            if step:
                p.weigh()
            chains.sweep(everyone, _STEPS - step + (0 if step else _WARM_UP), _STEPS - step - 1, fresh=False)
            backend.run("histogram", counts, chains.states, p.slots, p.bins)
            backend.run("tally", tallies, counts, p.values, p.table, p.parameters, CHAINS)
            backend.run("maximise", p.parameters, tallies, free_now)
        p.check()
        return backend.download(p.parameters)

    def trial(self, parameters: np.ndarray, budget: int) -> tuple[np.ndarray, np.ndarray]:
        """Each signal's wavelet weights, and its trial chains' horizons, 0 where they took too long."""
        chains = self._chains(parameters, "trial")
        limit = min(TRIAL_SWEEPS, max(1, self.options.max_sweeps // 8))
        horizons = run_rounds(chains.couple, chains.count, _FIRST_HORIZON, limit).reshape(*self.shape, CHAINS)
        if self.shape[1] == 1:
            return np.ones(self.shape), horizons
        risk = self._risk(chains, parameters[..., SIGMA], budget)
        weights = np.exp((risk.min(axis=1, keepdims=True) - risk) / _TEMPERATURE)
        return weights / weights.sum(axis=1, keepdims=True), horizons

    def _risk(self, chains: Chains, sigma: np.ndarray, budget: int) -> np.ndarray:
        """SURE over sigma^2, up to a constant. A posterior mean's divergence is its variance over sigma^2."""
        backend, p, options, models = self.backend, chains.posteriors, self.options, len(self.values)
        means = np.repeat(self.signals.mean(axis=1), self.shape[1])
        synthesise = Synthesis(backend, options.wavelets * self.shape[0], means, self.shifts, options.n)
        values, groups = (
            backend.upload(self.values),
            backend.upload(np.arange(chains.count, dtype=np.int32) // CHAINS),
        )
        curves, variances = backend.zeros((models, 2, options.n)), backend.zeros((models, 2, options.length))
        plain = groups, backend.empty((0,)), backend.empty((0, 0))
        for first, shape in curve_batches(chains.count, options.length, budget):
            mean, variance = backend.empty(shape), backend.empty(shape)
            reads = chains.states, chains.rows, p.slots, p.bins, values, p.table, p.parameters
            backend.run("expect", mean, variance, *reads, first, 1)
            synthesise(mean, chains.rows, first)
            backend.run("accumulate", mean, curves, *plain, first)
            backend.run("accumulate", variance, variances, *plain, first)
        residuals = backend.download(curves)[:, 0] / CHAINS - np.repeat(
            self.signals[:, : options.n], self.shape[1], 0
        )
        by_site = backend.download(variances)[:, 0, :-1] / CHAINS
        noise_variance = np.repeat(sigma**2, 1 << np.arange(options.levels), axis=1)
        penalty = 2 * (by_site * noise_variance).sum(axis=1) * options.n / options.length
        return (((residuals**2).sum(axis=1) + penalty) / noise_variance.mean(axis=1)).reshape(self.shape)


def fit(
    backend: Backend,
    signals: np.ndarray,
    given: np.ndarray,
    first_sigma: np.ndarray,
    addresses: np.ndarray,
    options: Options,
    budget: int,
) -> Fit:
    """Complete `given`, (signals, wavelets, levels, PARAMETERS), for extended signals."""
    shape = given.shape[:2]
    result = Fit(
        given.copy(), np.ones(shape), np.full(len(signals), MAX_GAMMA), np.full(shape, _FIRST_HORIZON)
    )
    if len(options.wavelets) == 1 and not np.isnan(given).any():
        return result
    rows = np.arange(len(signals))
    while len(rows):
        fitter = _Fitter(backend, signals[rows], addresses[rows], options)
        parameters = fitter.estimate(given[rows], first_sigma[rows], result.gamma_limit[rows])
        result.parameters[rows] = parameters.reshape(-1, *given.shape[1:])
        result.weights[rows], horizons = fitter.trial(parameters, budget)
        result.horizons[rows] = np.sort(np.where(horizons, horizons, TRIAL_SWEEPS))[..., CHAINS * 5 // 8]
        # Only the trial decides this, so the real chains are never selected by how they behave.
        slow = ~horizons.all(axis=(1, 2))
        rows = rows[slow & np.isnan(given[rows, :, 0, GAMMA]).any(axis=1) & (result.gamma_limit[rows] > 1)]
        reached = np.minimum(result.parameters[rows, :, 0, GAMMA].max(axis=1), result.gamma_limit[rows])
        result.gamma_limit[rows] = np.where(reached > 1.3, reached**0.6, 1.0)
    return result
