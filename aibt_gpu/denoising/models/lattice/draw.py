"""Exact draws of some lattices under each shift, with the estimates that their chains give."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.kernels import (
    Accumulate,
    Expect,
    Realise,
)
from aibt_gpu.backends.packing import bytes_per_entry, new_chains, pack_pools
from aibt_gpu.backends.records import Chains, Curves
from aibt_gpu.denoising.models.lattice.basis import Basis, curve_batches, room_for_curves
from aibt_gpu.denoising.models.lattice.medians import Medians
from aibt_gpu.denoising.records import Allotment, DrawBlock, Fits, Means
from aibt_gpu.model import streams
from aibt_gpu.model.streams import ChainPlan
from aibt_gpu.sampler.chains import Coupling, exact_posteriors
from aibt_gpu.sampler.rounds import Rounds, require_coalescence

_FEWEST_CHAINS = 64
_POOL = 8  # At most so many chains of one shift share one inverse transform of their means.


class _Plan(NamedTuple):
    """Each field has a row for each chain."""

    chains: ChainPlan
    reading: np.ndarray
    horizon: np.ndarray
    starts_pool: np.ndarray


def _plan(basis: Basis, fits: Fits, allotment: Allotment, shifts: int) -> _Plan:
    """List the chains, model by model."""
    first, counts, wanted = allotment
    model = np.arange(len(counts)).repeat(counts)
    number = np.arange(len(model)) + (first - np.cumsum(counts) + counts)[model]
    model, number = model[wanted[number]], number[wanted[number]]
    # Chains with the same shift read the same weights, so they run side by side. Draw 0 stays first.
    number = number[np.lexsort((number % shifts, model))]
    keys = streams.keys(basis.readings.addresses[fits.models.reading])
    reading = fits.models.reading[model]
    alike = model * shifts + number % shifts
    starts_pool = (np.arange(len(alike)) - np.searchsorted(alike, alike)) % _POOL == 0
    return _Plan(
        ChainPlan(model, number, keys[model]), reading, fits.state.astype(np.int64)[model], starts_pool
    )


def _batches(plan: _Plan, size: int) -> Iterator[slice]:
    """Yield runs of at most `size` chains. None splits a pool, since that would change the sums' rounding."""
    start, edges = 0, np.flatnonzero(np.append(plan.starts_pool, True))
    while start < edges[-1]:
        stop = edges[np.searchsorted(edges, start + size, "right") - 1]
        yield slice(start, stop)
        start = stop


class _Sampler:
    """Runs the chains of some models."""

    def __init__(self, basis: Basis, fits: Fits, allotment: Allotment, means: Means | None) -> None:
        (backend, options, *_), models, shifts = basis.run, fits.models, basis.shifts(basis.plan.shift_count)
        self._run, self._basis, self._means, self._models = basis.run, basis, means, models
        self._signal_of = basis.readings.signal
        self._plan = _plan(basis, fits, allotment, len(shifts.offsets))
        prior = fits.prior.in_units_of(basis.readings.by_level[models])
        self._posteriors = exact_posteriors(
            backend, basis.scored(shifts, models), prior, shifts, options.neighbourhood, options.approximate
        )
        self._synthesise = basis.synthesiser(shifts, models)
        self._inclusion, self._scatter = (
            backend.zeros((len(models.reading), basis.plan.length - 1)) for _ in range(2)
        )
        self._room, self._medians = room_for_curves(basis.run, len(self._plan.reading)), None
        if means and options.estimator != "mean":
            self._medians = Medians(basis.run, self._plan.chains, len(shifts.offsets))

    def draws(self) -> Iterator[DrawBlock]:
        run, means = self._run, self._means
        size = max(_FEWEST_CHAINS, run.budget // 4 // run.options.transform.length)
        for some in _batches(self._plan, size):
            plan = rows.take(self._plan, some)
            chains, sweeps = self._coalesce(plan)
            if means:
                means.sweeps[self._signal_of[plan.reading], plan.chains.draw] = sweeps
                self._add_estimates(means, chains, plan, some.start)
            yield from self._curves(chains, plan, some.start)
            del chains  # Otherwise two batches of them would be held at once.
            if run.progress:
                run.progress.advance(len(plan.reading) / run.options.draws)
        if means:
            self._add_totals(means)

    def _coalesce(self, plan: _Plan) -> tuple[Chains, np.ndarray]:
        backend, limit = self._run.backend, self._run.options.max_sweeps
        chains = new_chains(backend, self._posteriors.sites, plan.chains)
        horizons = Rounds(
            Coupling(backend, self._posteriors, chains, patches_until=limit), plan.horizon, limit
        ).go_back()
        return chains, require_coalescence(horizons, limit)

    def _add_estimates(self, means: Means, chains: Chains, plan: _Plan, start: int) -> None:
        """Add the estimates of coalesced chains, which are those of the plan from `start`."""
        backend, firsts = self._run.backend, np.flatnonzero(plan.starts_pool)
        pools, leaders = pack_pools(backend, plan.chains, firsts), rows.take(plan, firsts)
        signals, numbers, models = (
            backend.upload(each.astype(np.int32))
            for each in (self._signal_of[leaders.reading], leaders.chains.draw, leaders.chains.model)
        )
        counts = backend.upload(np.diff(firsts, append=len(plan.reading)) * means.emphasis[leaders.reading])
        for some, curves in curve_batches(self._room, len(firsts)):
            these = rows.take(pools, some)
            call = Expect(self._posteriors, chains.states, these, curves, models[some])
            backend.run(call._replace(inclusion=self._inclusion, scatter=self._scatter))
            if self._medians:
                self._medians.add_inclusion(call, start + firsts[some])
            else:
                self._synthesise(these.chains, curves)
                each = Curves(curves, signals[some], numbers[some], counts[some])
                backend.run(Accumulate(each, means.estimates))

    def _curves(self, chains: Chains, plan: _Plan, start: int) -> Iterator[DrawBlock]:
        """Yield the draws of coalesced chains."""
        for some, curves in curve_batches(self._room, len(plan.reading)):
            these = rows.take(chains, some)
            self._run.backend.run(Realise(self._posteriors, these, curves))
            if self._medians:
                self._medians.add_draws(curves, start + some.start)
            self._synthesise(these.chains, curves)
            yield DrawBlock(curves, self._signal_of[plan.reading[some]], plan.chains.draw[some])

    def _add_totals(self, means: Means) -> None:
        """Add what is known only once every chain has run."""
        backend, (readings, choices) = self._run.backend, self._models
        signals = self._signal_of[readings]
        if self._medians:
            emphasis = means.emphasis[readings]
            medians = self._medians.curves(self._posteriors, self._synthesise, signals, emphasis)
            backend.run(Accumulate(medians, means.estimates))
        totals = backend.download_all(self._inclusion, self._scatter)
        for signal, choice, inclusion, scatter in zip(signals, choices, *totals, strict=True):
            means.inclusion[signal] += self._basis.by_scale_and_time(inclusion, choice)
            means.scatter[signal] += (scatter * self._basis.share_over_data(choice)).sum()


def draw_lattices(basis: Basis, fits: Fits, allotment: Allotment, means: Means | None) -> Iterator[DrawBlock]:
    """Do as `Family.draw` says, for as many models at a time as there is room for."""
    slots = int(basis.shifts(basis.plan.shift_count).starts[-1])
    size = max(1, basis.run.budget // 2 // (slots * bytes_per_entry(basis.run.backend)))
    for start in range(0, len(allotment.counts), size):
        some = slice(start, start + size)
        theirs = Allotment(allotment.first[some], allotment.counts[some], allotment.wanted)
        yield from _Sampler(basis, rows.take(fits, some), theirs, means).draws()
