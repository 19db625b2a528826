"""Cheap posteriors for the fit, in which coefficients of about the same size share one site weight."""

from typing import NamedTuple

from aibt_gpu import rows
from aibt_gpu.backends.fitting import bin_scores
from aibt_gpu.backends.packing import new_chains, pack_sites
from aibt_gpu.backends.records import Binning, Chains, Sites
from aibt_gpu.denoising.models import Models, scored
from aibt_gpu.denoising.records import Run, Transformed
from aibt_gpu.model import streams
from aibt_gpu.model.prior import Parameters
from aibt_gpu.transform.plan import FIT_SHIFTS

CHAINS = FIT_SHIFTS
"""For each model: one on each shift."""


class Binned(NamedTuple):
    """A model for each signal and wavelet, with its chains."""

    sites: Sites
    chains: Chains
    binning: Binning


def by_model(prior: Parameters) -> Parameters:
    """From (signals, wavelets, ...) to (models, ...)."""
    return rows.each(lambda array: array.reshape(-1, *array.shape[2:]), prior)


def bin_models(run: Run, transformed: Transformed, purpose: str) -> Binned:
    """`purpose` names the chains' random streams."""
    backend, plan, addresses = run.backend, run.options.transform, transformed.prepared.inputs.addresses
    models = Models.every(len(addresses), len(plan.wavelets))
    values, sizes, scores = scored(
        run, plan.fit_shifts, transformed.coefficients, transformed.prepared, models
    )
    binning = bin_scores(backend, scores, plan.fit_shifts)
    sites = pack_sites(backend, values, sizes, plan.fit_shifts, run.options.neighbourhood, binning.bins)
    keys = streams.keys((*address, purpose, name) for address in addresses for name in plan.wavelets)
    return Binned(sites, new_chains(backend, sites, streams.first_draws(keys, CHAINS)), binning)
