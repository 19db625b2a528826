"""Chains on a reference problem, with their lattice cut to a window or finished in patches."""

import numpy as np

import aibt_gpu as aibt
from aibt_gpu import rows
from aibt_gpu.backends.kernels import FinishLocally
from aibt_gpu.backends.packing import new_chains
from aibt_gpu.backends.records import Span
from aibt_gpu.model import streams
from aibt_gpu.model.shifts import circular_shifts
from aibt_gpu.sampler.chains import advance, exact_posteriors, uploaded
from cpu_reference.model import Problem


def small_problem(gamma, sites=127, lam=0.7, neighbourhood="full"):
    return Problem(4 * np.sin(np.arange(float(sites)) ** 2) ** 5, 1.0, lam, gamma, 2.0, 1.0, neighbourhood)


def chains_for(backend, problem, draws, shifts=None):
    """Those of `sample`'s first draws, for a sigma of 1."""
    x, levels = problem.coefficients[None], len(problem.coefficients).bit_length()
    prior = rows.stack([aibt.Prior(problem.lam, problem.gamma, problem.tau, problem.z).by_level(levels)])
    scored, shifts = uploaded(backend, x, np.ones(x.shape)), shifts or circular_shifts(levels, 1)
    posteriors = exact_posteriors(backend, scored, prior, shifts, problem.neighbourhood)
    return posteriors, new_chains(
        backend, posteriors.sites, streams.first_draws(streams.keys([(0, 0)]), draws)
    )


def finish_in_patches(backend, problem, draws, first=3, rounds=((8, 2), (32, 3))):
    """The states and the counts of undecided sites: after a first round, and after each (horizon, radius)."""
    posteriors, chains = chains_for(backend, problem, draws)
    everyone = np.arange(draws)
    (undecided,) = advance(backend, posteriors, chains, everyone, Span(first, 0, fresh=True))
    seen = [[array.copy() for array in backend.download_all(chains.states, undecided)]]
    for horizon, radius in rounds:
        backend.run(FinishLocally(posteriors, chains, backend.upload(everyone), horizon, radius, undecided))
        seen.append([array.copy() for array in backend.download_all(chains.states, undecided)])
    return seen
