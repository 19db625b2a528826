"""Trial chains show how far back the real ones should start, and how well each model does."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.kernels import (
    Accumulate,
    Expect,
)
from aibt_gpu.backends.packing import weigh
from aibt_gpu.backends.records import Chains, Curves, Moments, Pools, Posteriors
from aibt_gpu.denoising.models.family import akaike_weights
from aibt_gpu.denoising.models.lattice.basis import FIT_SHIFTS, Basis, curve_batches, room_for_curves
from aibt_gpu.denoising.models.lattice.binned import Binned, empty_chains
from aibt_gpu.denoising.records import Models, Run
from aibt_gpu.model.prior import Parameters
from aibt_gpu.sampler.chains import Coupling
from aibt_gpu.sampler.rounds import Rounds

CHAINS = FIT_SHIFTS
"""Each model is tried by one chain on each shift."""
TRIAL_SWEEPS = 256
"""A fitted gamma is lowered if a trial chain needs more than this."""

_SWEEPS_TO_A_TENTH = 4  # Under a fitted prior, so many sweeps leave a tenth of the undecided sites.
_NEARLY_DECIDED = 0.02  # With this share of the sites undecided, the lower chain shows a wavelet's risk.


class TrialOutcome(NamedTuple):
    """Each field has a row for each model. The first two are as in `Fits`."""

    residuals: np.ndarray
    covariance: np.ndarray
    horizons: np.ndarray
    """How far back the real chains should start."""
    too_slow: np.ndarray


def first_horizon(run: Run) -> int:
    """Go far enough back that few sites are left. On a long lattice that is worth a few more sweeps."""
    return 8 if run.options.transform.n < 512 else 12


def _performance(basis: Basis, models: Models, tried: Posteriors, chains: Chains) -> tuple[np.ndarray, ...]:
    """Give the residuals, and the covariance of the estimate with the data.

    For a posterior mean, that covariance is the posterior variance.
    """
    backend, plan, count = basis.run.backend, basis.plan, len(models.reading)
    synthesise = basis.synthesiser(basis.fit_shifts(), models)
    numbers = np.arange(count * CHAINS, dtype=np.int32)
    model, ones = backend.upload(numbers // CHAINS), backend.upload(np.ones(len(numbers)))
    alone = Pools(chains.chains, backend.upload(numbers), backend.upload(np.ones_like(numbers)))
    values = backend.upload(basis.readings.values[models.reading])
    excess = Moments(backend.zeros(values.shape), backend.zeros(values.shape), origin=values)
    variances = backend.zeros((count, plan.length - 1))
    for some, means in curve_batches(room_for_curves(basis.run, len(numbers)), len(numbers)):
        these = rows.take(alone, some)
        backend.run(Expect(tried, chains.states, these, means, model[some], variances=variances))
        synthesise(these.chains, means)
        backend.run(Accumulate(Curves(means, model[some], these.firsts, ones[some]), excess))
    sums, variances = backend.download_all(excess.sums, variances)
    covariance = [
        (row * basis.share_over_data(choice)).sum()
        for row, choice in zip(variances, models.choice, strict=True)
    ]
    return -sums / CHAINS, np.array(covariance) / CHAINS


def _may_be_used(basis: Basis, models: Models, risks: np.ndarray) -> np.ndarray:
    """Say which models are near enough to their signal's best in this family to get any draws."""
    best = np.full(len(basis.readings.values), np.inf)
    np.minimum.at(best, models.reading, risks)
    excess = (risks - best[models.reading]) / basis.readings.noise.sigma[models.reading] ** 2
    return akaike_weights(excess, basis.run.options.draws) > 0


def _typical(by_chain: np.ndarray) -> np.ndarray:
    """Give, for each model, what all but an eighth of its chains do not exceed."""
    return np.sort(by_chain.reshape(-1, CHAINS))[:, CHAINS * 7 // 8 - 1]


def try_out(basis: Basis, binned: Binned, prior: Parameters) -> TrialOutcome:
    """Run some chains of each model under its fitted prior; and those of the better ones to the end."""
    backend, first, (models, sites, scores) = basis.run.backend, first_horizon(basis.run), binned
    table = scores.new_weights(backend, prior.in_units_of(basis.readings.by_level[models]))
    tried, chains = Posteriors(sites, weigh(backend, table)), empty_chains(basis, binned, "trial", CHAINS)
    coupling = Coupling(backend, tried, chains, patches_until=TRIAL_SWEEPS)
    rounds = Rounds(coupling, np.full(len(models.reading) * CHAINS, first), TRIAL_SWEEPS)
    tenths = np.ceil(np.log10(1 + _typical(rounds.undecided))).astype(int)

    residuals, covariance = np.zeros((len(tenths), basis.plan.n)), np.zeros(len(tenths))
    if len(basis.plan.names) > 1:
        rounds.go_back(allowed=_NEARLY_DECIDED * coupling.sites)
        residuals, covariance = _performance(basis, models, tried, chains)
    in_use = _may_be_used(basis, models, (residuals**2).sum(axis=1) + 2 * covariance).repeat(CHAINS)
    failed = in_use & (rounds.go_back(in_use) == 0)
    horizons = np.maximum(first + _SWEEPS_TO_A_TENTH * tenths, _typical(coupling.whole) // 2)
    return TrialOutcome(residuals, covariance, horizons, failed.reshape(-1, CHAINS).any(axis=1))
