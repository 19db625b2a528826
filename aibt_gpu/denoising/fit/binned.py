"""Cheap posteriors for the fit, in which coefficients of about the same size share one site weight."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.packing import BINS, bin_scores, new_chains, pack_sites, weigh
from aibt_gpu.backends.records import Chains, Posteriors, Sites
from aibt_gpu.denoising.models import Models, scored
from aibt_gpu.denoising.records import Run, Transformed
from aibt_gpu.model import streams
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.transform.plan import FIT_SHIFTS

CHAINS = FIT_SHIFTS
"""For each model: one on each shift."""


class Binned(NamedTuple):
    """A model for each signal and wavelet, with its chains."""

    sites: Sites
    chains: Chains
    members: np.ndarray
    """(models, levels, BINS): the number of coefficients in each bin."""
    magnitudes: np.ndarray
    """Their size, in units of the noise. NaN if there are none."""


def by_model(prior: Parameters) -> Parameters:
    """From (signals, wavelets, ...) to (models, ...)."""
    return rows.each(lambda array: array.reshape(-1, *array.shape[2:]), prior)


def bin_models(run: Run, transformed: Transformed, noise: NoiseFit, purpose: str) -> Binned:
    """`purpose` names the chains' random streams."""
    backend, plan, addresses = run.backend, run.options.transform, transformed.prepared.inputs.addresses
    models = Models.every(len(addresses), len(plan.wavelets))
    values, sizes, scores = scored(run, plan.fit_shifts, transformed.coefficients, noise, models)
    bins, members, magnitudes = bin_scores(backend, scores, plan.fit_shifts)
    sites = pack_sites(backend, values, sizes, plan.fit_shifts, run.options.neighbourhood, bins)
    keys = streams.keys((*address, purpose, name) for address in addresses for name in plan.wavelets)
    return Binned(sites, new_chains(backend, sites, streams.first_draws(keys, CHAINS)), members, magnitudes)


def posteriors(backend: Backend, sites: Sites, magnitudes: np.ndarray, prior: Parameters) -> Posteriors:
    """The magnitudes and the prior's tau are in units of the noise."""
    scores = backend.upload(magnitudes.reshape(len(magnitudes), -1))
    starts = backend.upload(BINS * np.arange(magnitudes.shape[1] + 1, dtype=np.int32))
    return Posteriors(sites, weigh(backend, scores, starts, prior, for_fit=True))
