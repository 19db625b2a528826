"""Trial chains: how far back the real ones should start, and how well each wavelet does."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.fitting import weights_for_bins
from aibt_gpu.backends.packing import weigh
from aibt_gpu.backends.records import Chains, Expectations, Posteriors
from aibt_gpu.denoising.fit.binned import CHAINS, bin_models, by_model
from aibt_gpu.denoising.models import Models, curve_batches, synthesis_of
from aibt_gpu.denoising.records import Prepared, Run, Transformed
from aibt_gpu.model.prior import Parameters
from aibt_gpu.sampler.finishing import Coupling

TRIAL_SWEEPS = 256
"""A fitted gamma is lowered if a trial chain needs more than this."""

_SWEEPS_TO_A_TENTH = 4  # Of the undecided sites, under a fitted prior.
_NEARLY_DECIDED = 0.02  # With this share of the sites undecided, the lower chain shows a wavelet's risk.
_NO_DRAWS = 0.05  # A wavelet that would get less of a draw gets none.
_TEMPERATURE = 2.0  # A wavelet's weight is exp(-SURE / (2 sigma^2)), as in Akaike weights.


class Trial(NamedTuple):
    """For each signal."""

    weights: np.ndarray
    """(signals, wavelets)"""
    horizons: np.ndarray
    """(signals, wavelets): where the real chains should start."""
    too_slow: np.ndarray


def first_horizon(run: Run) -> int:
    """Far enough back that few sites are left. On a long lattice that is worth a few more sweeps."""
    return 8 if run.options.transform.n < 512 else 12


def _share_over_data(n: int, levels: int) -> np.ndarray:
    """For each site of the unshifted signal, how much of it lies over the first n samples."""
    return np.concatenate([np.clip(n / (1 << levels - j) - np.arange(1 << j), 0, 1) for j in range(levels)])


def _risk(run: Run, prepared: Prepared, tried: Posteriors, chains: Chains) -> np.ndarray:
    """(signals, wavelets): Stein's unbiased estimate of the squared error, up to a constant.

    It is the residual sum of squares plus twice the covariance of the estimate with the data. For a
    posterior mean, that covariance is the posterior variance.
    """
    backend, plan, data = run.backend, run.options.transform, prepared.values
    models = Models.every(len(data), len(plan.wavelets))
    count, synthesis = len(models.signal), synthesis_of(run, plan.fit_shifts, prepared, models)
    model = backend.upload(np.arange(count, dtype=np.int32).repeat(CHAINS))
    curves, variances = backend.zeros((count, plan.n)), backend.zeros((count, plan.length - 1))
    for some, means, each_variance in curve_batches(run, count * CHAINS):
        these = rows.take(chains, some)
        backend.expect(tried, these, out=Expectations(means, variances=each_variance))
        backend.synthesise(synthesis, these.chains, curves=means)
        backend.add_up(means, model[some], totals=curves)
        backend.add_up(each_variance, model[some], totals=variances)
    curves, variances = backend.download_all(curves, variances)
    residuals = curves.reshape(len(data), -1, plan.n) / CHAINS - data[:, None]
    covariance = (variances * _share_over_data(plan.n, plan.levels)).sum(axis=1) / CHAINS
    return (residuals**2).sum(axis=2) + 2 * covariance.reshape(len(data), -1)


def _weights(risk: np.ndarray, draws: int) -> np.ndarray:
    weights = np.exp((risk.min(axis=1, keepdims=True) - risk) / _TEMPERATURE)
    weights[weights * draws < _NO_DRAWS] = 0
    return weights / weights.sum(axis=1, keepdims=True)


def _typical(by_chain: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each signal and wavelet, what all but an eighth of its chains do not exceed."""
    return np.sort(by_chain.reshape(*shape, CHAINS))[..., CHAINS * 7 // 8 - 1]


def try_out(run: Run, transformed: Transformed, prior: Parameters) -> Trial:
    """Run chains under a fit: all far enough back to weigh their wavelets, and those in use to the end."""
    backend, shape, first = run.backend, prior.gamma.shape, first_horizon(run)
    prepared, (sites, chains, binning) = transformed.prepared, bin_models(run, transformed, "trial")
    table = weights_for_bins(backend, binning, by_model(prior.in_units_of(prepared.by_level)))
    tried = Posteriors(sites, weigh(backend, table))
    coupling = Coupling(backend, tried, chains, first, TRIAL_SWEEPS)
    tenths = np.ceil(np.log10(1 + _typical(coupling.undecided, shape))).astype(int)

    weights = np.ones(shape)
    if shape[1] > 1:
        coupling.go_back(share=_NEARLY_DECIDED)
        risk = _risk(run, prepared, tried, chains)
        weights = _weights(risk / prepared.noise.sigma[:, None] ** 2, run.options.draws)
    in_use = np.repeat(weights > 0, CHAINS)
    failed = in_use & (coupling.go_back(in_use) == 0)
    return Trial(
        weights=weights,
        horizons=np.maximum(first + _SWEEPS_TO_A_TENTH * tenths, _typical(coupling.whole, shape) // 2),
        too_slow=failed.reshape(shape[0], -1).any(axis=1),
    )
