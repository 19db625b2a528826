"""Finishing chains locally, and lattices that are cut to a window, against the references."""

from dataclasses import replace

import numpy as np
import pytest

from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.kernels import FinishLocally
from aibt_gpu.backends.layout import LOWER_BIT, UPPER_BIT
from aibt_gpu.model.shifts import circular_shifts
from aibt_gpu.sampler.chains import Coupling, realised
from aibt_gpu.sampler.rounds import Rounds
from aibt_gpu.verification import FALSE_ALARM, agreement
from cpu_reference import heat_bath
from cpu_reference.enumeration import enumerate_posterior
from tests.patches import chains_for, finish_in_patches, small_problem
from tests.support import assert_identical

PRIORS = [(3.0, 1.5), (2.0, 0.7), (0.7, 0.1), (0.85, 0.3)]
"""Gamma and lam."""


class Counting(CpuBackend):
    """It counts the chains that are finished locally."""

    finished = 0

    def run(self, call):
        super().run(call)
        if isinstance(call, FinishLocally):
            self.finished += np.count_nonzero(call.undecided == 0)


@pytest.fixture(autouse=True)
def patches_on_any_lattice(monkeypatch):
    monkeypatch.setattr("aibt_gpu.sampler.chains.FEWEST_SITES_FOR_PATCHES", 0)
    monkeypatch.setattr("aibt_gpu.sampler.chains._SITES_PER_UNDECIDED", 256)


def coalesce(backend, posteriors, chains, first, last, locally=True):
    coupling = Coupling(backend, posteriors, chains, patches_until=last * locally)
    return Rounds(coupling, np.full(len(chains.states), first), last).go_back()


@pytest.mark.parametrize("neighbourhood", ["full", "small"])
@pytest.mark.parametrize(("gamma", "lam"), PRIORS)
def test_draws_finished_locally_are_the_scalar_references_bit_for_bit(gamma, lam, neighbourhood):
    problem, backend = small_problem(gamma, 4095, lam, neighbourhood), Counting(2)
    posteriors, chains = chains_for(backend, problem, 50)
    horizons = coalesce(backend, posteriors, chains, 1, 1 << 14)
    expected = heat_bath.sample(problem, 50)
    assert_identical(realised(backend, posteriors, chains), expected[:2])
    assert backend.finished >= 10 and np.all(horizons >= expected.sweeps)

    # The estimate reads each site's c, so that must be right too.
    _, whole = chains_for(backend, problem, 50)
    coalesce(backend, posteriors, whole, 1, 1 << 14, locally=False)
    assert np.array_equal(chains.states, whole.states)


@pytest.mark.parametrize("sites", [1, 3, 15, 127, 1023])
@pytest.mark.parametrize(("gamma", "lam"), PRIORS)
def test_a_patch_that_is_too_small_decides_less_but_nothing_wrongly(gamma, lam, sites):
    problem = small_problem(gamma, sites, lam)
    occupied = heat_bath.sample(problem, 40).counts > 0
    seen = finish_in_patches(CpuBackend(2), problem, 40, first=1)
    for states, undecided in seen:
        lower, upper = (states[:, :sites] & bit > 0 for bit in (LOWER_BIT, UPPER_BIT))
        assert np.all(lower <= occupied) and np.all(occupied <= upper)
        assert np.array_equal(undecided, (lower != upper).sum(axis=1))
    assert sites == 1 or seen[-1][1].sum() < seen[0][1].sum()


def test_a_chain_fails_only_if_its_whole_lattice_would():
    problem, backend = small_problem(3.0, 4095, 1.5), CpuBackend(2)
    needed = heat_bath.sample(problem, 50).sweeps
    last = int(np.quantile(needed, 0.2, method="lower"))
    horizons = coalesce(backend, *chains_for(backend, problem, 50), 1, last)
    assert np.array_equal(horizons > 0, needed <= last) and 0 < np.count_nonzero(horizons) < 50


@pytest.mark.parametrize("gamma", [2.0, 0.7])
@pytest.mark.parametrize(("error", "accepted"), [(1.0, True), (1.1, False)])
def test_a_window_gives_the_posterior_in_which_the_other_sites_are_empty(gamma, error, accepted):
    problem, backend = small_problem(gamma, 15, 0.4), CpuBackend(2)
    window = ((0, 1), (0, 2), (1, 4), (2, 7), (0, 16))
    shifts = replace(circular_shifts(4, 1), window=window)
    posteriors, chains = chains_for(backend, replace(problem, gamma=gamma * error), 100_000, shifts)
    assert coalesce(backend, posteriors, chains, 2, 1 << 14).all()
    exact = enumerate_posterior(problem, empty=[3, 7, 8, 14])
    assert (agreement(*realised(backend, posteriors, chains), problem, exact) > FALSE_ALARM) == accepted
