"""Trial chains: how far back the real ones should start, and how well each wavelet does."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.records import Chains, Expectations, Posteriors
from aibt_gpu.denoising.fit.binned import CHAINS, bin_models, by_model, noise_sizes, posteriors
from aibt_gpu.denoising.records import Run, Transformed
from aibt_gpu.denoising.synthesis import curve_batches, synthesis_of
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.sampler.chains import coupling
from aibt_gpu.sampler.rounds import run_rounds
from aibt_gpu.transform.boundary import extend

FIRST_HORIZON = 8
TRIAL_SWEEPS = 256
"""A fitted gamma is lowered if a trial chain needs more than this."""

_TEMPERATURE = 2.0  # A wavelet's weight is exp(-SURE / (2 sigma^2)), as in Akaike weights.


class Trial(NamedTuple):
    """For each signal."""

    weights: np.ndarray
    """(signals, wavelets)"""
    horizons: np.ndarray
    """(signals, wavelets): as far back as most chains had to start."""
    too_slow: np.ndarray


def _risk(run: Run, data: np.ndarray, noise: NoiseFit, tried: Posteriors, chains: Chains) -> np.ndarray:
    """(signals, wavelets): Stein's unbiased estimate of the squared error, up to a constant.

    It is the residual sum of squares plus twice the covariance of the estimate with the data. For a
    posterior mean, that covariance is the posterior variance.
    """
    backend, plan = run.backend, run.options.transform
    count, wavelets = len(data), len(plan.wavelets)
    signal, wavelet = np.divmod(np.arange(count * wavelets), wavelets)
    averages = extend(data, plan.boundary).mean(axis=1)
    synthesis = synthesis_of(run, plan.fit_shifts, wavelet, averages[signal], rows.take(noise, signal))
    model = backend.upload(np.arange(len(signal), dtype=np.int32).repeat(CHAINS))
    curves, variances = backend.zeros((len(signal), plan.n)), backend.zeros((len(signal), plan.length - 1))
    for some, size in curve_batches(run, model.shape[0]):
        these = rows.take(chains, some)
        law = Expectations(
            backend.empty((size, plan.length)), variances=backend.empty((size, plan.length - 1))
        )
        backend.expect(tried, these, out=law)
        backend.synthesise(synthesis, these.chains, curves=law.means)
        backend.add_up(law.means, model[some], totals=curves)
        backend.add_up(law.variances, model[some], totals=variances)
    residuals = backend.download(curves) / CHAINS - data[signal]
    covariance = backend.download(variances).sum(axis=1) / CHAINS * plan.n / plan.length
    return ((residuals**2).sum(axis=1) + 2 * covariance).reshape(count, wavelets)


def try_out(run: Run, transformed: Transformed, prior: Parameters, noise: NoiseFit) -> Trial:
    """Run exact chains under a fit."""
    backend, shape = run.backend, prior.gamma.shape
    sites, chains, magnitudes = bin_models(run, transformed, noise_sizes(run, noise), "trial")
    tried = posteriors(backend, sites, magnitudes, by_model(prior.in_units_of(noise.by_level)))
    couple = coupling(backend, tried, chains)
    horizons = run_rounds(couple, prior.gamma.size * CHAINS, FIRST_HORIZON, TRIAL_SWEEPS).reshape(*shape, -1)

    weights = np.ones(shape)
    if shape[1] > 1:
        risk = _risk(run, transformed.prepared.values, noise, tried, chains) / noise.variance[:, None]
        weights = np.exp((risk.min(axis=1, keepdims=True) - risk) / _TEMPERATURE)
    return Trial(
        weights=weights / weights.sum(axis=1, keepdims=True),
        horizons=np.sort(np.where(horizons, horizons, TRIAL_SWEEPS))[..., CHAINS * 5 // 8],
        too_slow=horizons.min(axis=(1, 2)) == 0,
    )
