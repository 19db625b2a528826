"""The fit uses cheap posteriors, in which coefficients of about the same size share one site weight."""

from typing import NamedTuple

from aibt_gpu.backends.fitting import BinnedScores, bin_scores
from aibt_gpu.backends.packing import new_chains, pack_sites
from aibt_gpu.backends.records import Chains, Sites
from aibt_gpu.denoising.models.lattice.basis import Basis
from aibt_gpu.denoising.records import Models
from aibt_gpu.model import streams


class Binned(NamedTuple):
    """Some models, with their coefficients sorted into bins."""

    models: Models
    sites: Sites
    scores: BinnedScores


def bin_models(basis: Basis, models: Models) -> Binned:
    """Transform the signals at the fit's shifts, and bin their scores."""
    (backend, options, *_), shifts = basis.run, basis.fit_shifts()
    values, sizes, scores = basis.scored(shifts, models)
    binning = bin_scores(backend, scores, shifts)
    return Binned(
        models,
        pack_sites(backend, values, sizes, shifts, options.neighbourhood, binning.bins),
        BinnedScores.of(backend, binning),
    )


def empty_chains(basis: Basis, binned: Binned, purpose: str, count: int) -> Chains:
    """Start `count` chains for each model, one to a shift. `purpose` names their random streams."""
    addresses, names = basis.readings.addresses, basis.plan.names
    keys = streams.keys(
        (*addresses[row], purpose, names[choice]) for row, choice in zip(*binned.models, strict=True)
    )
    return new_chains(basis.run.backend, binned.sites, streams.first_draws(keys, count))
