"""This module makes exact draws of some lattices under each shift, and adds them to the running summaries."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.kernels import (
    Accumulate,
    AddUp,
    Expect,
    Realise,
)
from aibt_gpu.backends.packing import bytes_per_entry, new_chains
from aibt_gpu.backends.records import Chains, Curves
from aibt_gpu.denoising.models.lattice.basis import Basis, curve_batches
from aibt_gpu.denoising.models.lattice.medians import Medians
from aibt_gpu.denoising.records import Drawn, Fits
from aibt_gpu.model import streams
from aibt_gpu.model.streams import ChainPlan
from aibt_gpu.sampler.chains import Coupling, exact_posteriors
from aibt_gpu.sampler.rounds import Rounds, require_coalescence

_FEWEST_CHAINS = 64


class _Plan(NamedTuple):
    """Each field has a row for each chain."""

    chains: ChainPlan
    signal: np.ndarray
    horizon: np.ndarray


def _plan(basis: Basis, fits: Fits, first: np.ndarray, counts: np.ndarray, shifts: int) -> _Plan:
    """List the chains, model by model."""
    model = np.arange(len(counts)).repeat(counts)
    number = np.arange(len(model)) + (first - np.cumsum(counts) + counts)[model]
    # Chains with the same shift read the same weights, so they run side by side. Draw 0 stays first.
    number = number[np.lexsort((number % shifts, model))]
    keys = streams.keys(basis.prepared.inputs.addresses[fits.models.signal])
    signal = fits.models.signal[model]
    return _Plan(ChainPlan(model, number, keys[model]), signal, fits.state.astype(np.int64)[model])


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
        self._inclusion = backend.zeros((len(counts), basis.plan.length - 1))
        self._medians = None
        if options.estimator != "mean":
            self._medians = Medians(basis.run, self._plan.chains, len(shifts.offsets))

    def run(self) -> None:
        run = self._run
        size = max(_FEWEST_CHAINS, run.budget // 4 // run.options.transform.length)
        for start in range(0, len(self._plan.signal), size):
            plan = rows.take(self._plan, slice(start, start + size))
            self._absorb(self._coalesce(plan), plan, start)
            if run.progress:
                run.progress.advance(len(plan.signal) / run.options.draws)
        if self._medians:
            medians = self._medians.curves(self._posteriors, self._synthesise, self._models.signal)
            run.backend.run(Accumulate(medians, self._drawn.estimates))
        for signal, choice, inclusion in zip(
            *self._models, run.backend.download(self._inclusion), strict=True
        ):
            self._drawn.inclusion[signal] += self._basis.by_scale_and_time(inclusion, choice)

    def _coalesce(self, plan: _Plan) -> Chains:
        backend, limit = self._run.backend, self._run.options.max_sweeps
        chains = new_chains(backend, self._posteriors.sites, plan.chains)
        horizons = Rounds(
            Coupling(backend, self._posteriors, chains, patches_until=limit), plan.horizon, limit
        ).go_back()
        self._drawn.sweeps[plan.signal, plan.chains.draw] = require_coalescence(horizons, limit)
        return chains

    def _absorb(self, all_chains: Chains, plan: _Plan, start: int) -> None:
        """Add the estimates and draws of coalesced chains, which are those of the plan from `start`."""
        backend, drawn = self._run.backend, self._drawn
        signals, numbers, models = (
            backend.upload(each.astype(np.int32))
            for each in (plan.signal, plan.chains.draw, plan.chains.model)
        )
        ones = backend.upload(np.ones(signals.shape))
        for some, curves, inclusion in curve_batches(self._run, len(plan.signal)):
            chains = rows.take(all_chains, some)
            each = Curves(curves, signals[some], numbers[some], ones[some])

            backend.run(Expect(self._posteriors, chains, curves, inclusion))
            backend.run(AddUp(inclusion, models[some], self._inclusion))
            if not self._medians:
                self._synthesise(chains.chains, curves)
                backend.run(Accumulate(each, drawn.estimates))

            backend.run(Realise(self._posteriors, chains, curves))
            if self._medians:
                self._medians.add(inclusion, curves, start + some.start)
            self._synthesise(chains.chains, curves)
            drawn.add(backend, each, plan.signal[some], plan.chains.draw[some])


def draw_lattices(basis: Basis, fits: Fits, first: np.ndarray, counts: np.ndarray, drawn: Drawn) -> None:
    """Do as `Family.draw` says, for as many models at a time as there is room for."""
    slots = int(basis.shifts(basis.plan.shift_count).starts[-1])
    size = max(1, basis.run.budget // 2 // (slots * bytes_per_entry(basis.run.backend)))
    for start in range(0, len(counts), size):
        some = slice(start, start + size)
        _Sampler(basis, rows.take(fits, some), first[some], counts[some], drawn).run()
