"""Cheap posteriors for the fit, in which coefficients of about the same size share one site weight."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.packing import BINS, new_chains, pack_sites, weigh
from aibt_gpu.backends.records import Chains, Posteriors, Sites
from aibt_gpu.denoising.records import Run, Transformed
from aibt_gpu.model import streams
from aibt_gpu.model.lattice import Shifts
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.transform.plan import FIT_SHIFTS

CHAINS = FIT_SHIFTS
"""For each model: one on each shift."""


class Binned(NamedTuple):
    """A model for each signal and wavelet, with its chains."""

    sites: Sites
    chains: Chains
    magnitudes: np.ndarray
    """(models, levels, BINS): each bin's root mean square, in units of the noise. NaN if it is empty."""


def by_model(prior: Parameters) -> Parameters:
    """From (signals, wavelets, ...) to (models, ...)."""
    return rows.each(lambda array: array.reshape(-1, *array.shape[2:]), prior)


def _bin(values: np.ndarray, sizes: np.ndarray, shifts: Shifts) -> tuple[np.ndarray, np.ndarray]:
    """Each value's bin, a sixth of the noise wide near zero and 8% wide far out; and the bins' magnitudes."""
    models = len(values)
    bins, magnitudes = np.empty(values.shape, np.uint16), np.empty((models, shifts.levels, BINS))
    offsets = BINS * np.arange(models)[:, None]
    for level in range(shifts.levels):
        here = slice(*shifts.starts[level : level + 2])
        scores = np.abs(values[:, here]) / sizes[:, here]
        index = np.minimum(12 * np.arcsinh(scores / 2), BINS - 1).astype(np.intp)
        bins[:, here] = index + level * BINS
        flat = (index + offsets).ravel()
        squares, members = (np.bincount(flat, each, models * BINS) for each in ((scores**2).ravel(), None))
        with np.errstate(invalid="ignore"):
            magnitudes[:, level] = np.sqrt(squares / members).reshape(models, BINS)
    return bins, magnitudes


def noise_sizes(run: Run, noise: NoiseFit) -> np.ndarray:
    """(models, slots): the noise in each of the fit's coefficients."""
    plan = run.options.transform
    sizes = np.empty((len(noise.sigma), len(plan.wavelets), plan.fit_shifts.starts[-1]))
    for wavelet in range(len(plan.wavelets)):
        sizes[:, wavelet] = noise.sizes(plan, wavelet, plan.fit_shifts)
    return sizes.reshape(-1, sizes.shape[-1])


def bin_models(run: Run, transformed: Transformed, sizes: np.ndarray, purpose: str) -> Binned:
    """`purpose` names the chains' random streams."""
    plan, values = run.options.transform, transformed.coefficients.reshape(sizes.shape)
    bins, magnitudes = _bin(values, sizes, plan.fit_shifts)
    sites = pack_sites(run.backend, values, sizes, plan.fit_shifts, run.options.neighbourhood, bins)
    addresses = transformed.prepared.inputs.addresses
    keys = streams.keys((*address, purpose, name) for address in addresses for name in plan.wavelets)
    return Binned(sites, new_chains(run.backend, sites, streams.first_draws(keys, CHAINS)), magnitudes)


def posteriors(backend: Backend, sites: Sites, magnitudes: np.ndarray, prior: Parameters) -> Posteriors:
    """The magnitudes and the prior's tau are in units of the noise."""
    starts = BINS * np.arange(magnitudes.shape[1] + 1)
    return Posteriors(sites, weigh(backend, magnitudes.reshape(len(magnitudes), -1), starts, prior))
