"""This module makes exact draws of some lattices under each shift, and adds them to the running summaries."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.kernels import (
    Accumulate,
    Expect,
    Realise,
)
from aibt_gpu.backends.packing import bytes_per_entry, new_chains, pack_pools
from aibt_gpu.backends.records import Chains, Curves
from aibt_gpu.denoising.models.lattice.basis import Basis, curve_batches, room_for_curves
from aibt_gpu.denoising.models.lattice.medians import Medians
from aibt_gpu.denoising.records import Drawn, Fits
from aibt_gpu.model import streams
from aibt_gpu.model.streams import ChainPlan
from aibt_gpu.sampler.chains import Coupling, exact_posteriors
from aibt_gpu.sampler.rounds import Rounds, require_coalescence

_FEWEST_CHAINS = 64
_POOL = 8  # At most so many chains of one shift share one inverse transform of their means.


class _Plan(NamedTuple):
    """Each field has a row for each chain."""

    chains: ChainPlan
    signal: np.ndarray
    horizon: np.ndarray
    starts_pool: np.ndarray


def _plan(basis: Basis, fits: Fits, first: np.ndarray, counts: np.ndarray, shifts: int) -> _Plan:
    """List the chains, model by model."""
    model = np.arange(len(counts)).repeat(counts)
    number = np.arange(len(model)) + (first - np.cumsum(counts) + counts)[model]
    # Chains with the same shift read the same weights, so they run side by side. Draw 0 stays first.
    number = number[np.lexsort((number % shifts, model))]
    keys = streams.keys(basis.prepared.inputs.addresses[fits.models.signal])
    signal = fits.models.signal[model]
    alike = model * shifts + number % shifts
    starts_pool = (np.arange(len(alike)) - np.searchsorted(alike, alike)) % _POOL == 0
    return _Plan(
        ChainPlan(model, number, keys[model]), signal, fits.state.astype(np.int64)[model], starts_pool
    )


def _batches(plan: _Plan, size: int) -> Iterator[slice]:
    """Yield runs of at most `size` chains. None splits a pool, since that would change the sums' rounding."""
    start, edges = 0, np.flatnonzero(np.append(plan.starts_pool, True))
    while start < edges[-1]:
        stop = edges[np.searchsorted(edges, start + size, "right") - 1]
        yield slice(start, stop)
        start = stop


class _Sampler:
    """This runs the chains of some models, and adds them to `drawn`."""

    def __init__(self, basis: Basis, fits: Fits, first: np.ndarray, counts: np.ndarray, drawn: Drawn) -> None:
        (backend, options, *_), models, shifts = basis.run, fits.models, basis.shifts(basis.plan.shift_count)
        self._run, self._basis, self._drawn, self._models = basis.run, basis, drawn, models
        self._plan = _plan(basis, fits, first, counts, len(shifts.offsets))
        prior = fits.prior.in_units_of(basis.prepared.by_level[models])
        self._posteriors = exact_posteriors(
            backend, basis.scored(shifts, models), prior, shifts, options.neighbourhood, options.approximate
        )
        self._synthesise = basis.synthesiser(shifts, models)
        self._inclusion, self._scatter = (
            backend.zeros((len(counts), basis.plan.length - 1)) for _ in range(2)
        )
        self._room, self._medians = room_for_curves(basis.run, len(self._plan.signal)), None
        if options.estimator != "mean":
            self._medians = Medians(basis.run, self._plan.chains, len(shifts.offsets))

    def run(self) -> None:
        run = self._run
        size = max(_FEWEST_CHAINS, run.budget // 4 // run.options.transform.length)
        for some in _batches(self._plan, size):
            self._run_batch(rows.take(self._plan, some), some.start)
        if self._medians:
            medians = self._medians.curves(self._posteriors, self._synthesise, self._models.signal)
            run.backend.run(Accumulate(medians, self._drawn.estimates))
        totals = run.backend.download_all(self._inclusion, self._scatter)
        for signal, choice, inclusion, scatter in zip(*self._models, *totals, strict=True):
            self._drawn.inclusion[signal] += self._basis.by_scale_and_time(inclusion, choice)
            self._drawn.scatter[signal] += (scatter * self._basis.share_over_data(choice)).sum()

    def _run_batch(self, plan: _Plan, start: int) -> None:
        chains = self._coalesce(plan)
        self._add_means(chains, plan, start)
        self._add_draws(chains, plan, start)
        if self._run.progress:
            self._run.progress.advance(len(plan.signal) / self._run.options.draws)

    def _coalesce(self, plan: _Plan) -> Chains:
        backend, limit = self._run.backend, self._run.options.max_sweeps
        chains = new_chains(backend, self._posteriors.sites, plan.chains)
        horizons = Rounds(
            Coupling(backend, self._posteriors, chains, patches_until=limit), plan.horizon, limit
        ).go_back()
        self._drawn.sweeps[plan.signal, plan.chains.draw] = require_coalescence(horizons, limit)
        return chains

    def _add_means(self, chains: Chains, plan: _Plan, start: int) -> None:
        """Add the estimates of coalesced chains, which are those of the plan from `start`."""
        backend, firsts = self._run.backend, np.flatnonzero(plan.starts_pool)
        pools, leaders = pack_pools(backend, plan.chains, firsts), rows.take(plan, firsts)
        signals, numbers, models = self._uploaded(leaders.signal, leaders.chains.draw, leaders.chains.model)
        counts = backend.upload(np.diff(firsts, append=len(plan.signal)).astype(float))
        for some, means in curve_batches(self._room, len(firsts)):
            these = rows.take(pools, some)
            call = Expect(self._posteriors, chains.states, these, means, models[some])
            backend.run(call._replace(inclusion=self._inclusion, scatter=self._scatter))
            if self._medians:
                self._medians.add_inclusion(call, start + firsts[some])
            else:
                self._synthesise(these.chains, means)
                each = Curves(means, signals[some], numbers[some], counts[some])
                backend.run(Accumulate(each, self._drawn.estimates))

    def _add_draws(self, chains: Chains, plan: _Plan, start: int) -> None:
        """Add their draws."""
        backend = self._run.backend
        signals, numbers = self._uploaded(plan.signal, plan.chains.draw)
        ones = backend.upload(np.ones(signals.shape))
        for some, curves in curve_batches(self._room, len(plan.signal)):
            these = rows.take(chains, some)
            backend.run(Realise(self._posteriors, these, curves))
            if self._medians:
                self._medians.add_draws(curves, start + some.start)
            self._synthesise(these.chains, curves)
            each = Curves(curves, signals[some], numbers[some], ones[some])
            self._drawn.add(backend, each, plan.signal[some], plan.chains.draw[some])

    def _uploaded(self, *numbers: np.ndarray) -> list[Buffer]:
        return [self._run.backend.upload(each.astype(np.int32)) for each in numbers]


def draw_lattices(basis: Basis, fits: Fits, first: np.ndarray, counts: np.ndarray, drawn: Drawn) -> None:
    """Do as `Family.draw` says, for as many models at a time as there is room for."""
    slots = int(basis.shifts(basis.plan.shift_count).starts[-1])
    size = max(1, basis.run.budget // 2 // (slots * bytes_per_entry(basis.run.backend)))
    for start in range(0, len(counts), size):
        some = slice(start, start + size)
        _Sampler(basis, rows.take(fits, some), first[some], counts[some], drawn).run()
