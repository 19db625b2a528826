"""The fourth stage: exact draws under each wavelet and shift, added to running summaries."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.packing import bytes_per_entry, new_chains
from aibt_gpu.backends.records import (
    Chains,
    Curves,
    Draws,
    Expectations,
    Extremes,
    Moments,
    Posteriors,
    Synthesis,
)
from aibt_gpu.denoising.medians import Medians
from aibt_gpu.denoising.models import Models, coefficients_of, curve_batches, scored, synthesis_of
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Drawn, Fitted, Run
from aibt_gpu.model import streams
from aibt_gpu.model.streams import ChainPlan
from aibt_gpu.sampler.chains import exact_posteriors
from aibt_gpu.sampler.finishing import Coupling
from aibt_gpu.sampler.rounds import require_coalescence

_FEWEST_CHAINS = 64


class _Plan(NamedTuple):
    """A row for each chain."""

    chains: ChainPlan
    signal: np.ndarray
    horizon: np.ndarray


def _allocate(weights: np.ndarray, options: Options) -> np.ndarray:
    """Each signal's draws for each wavelet. The paper's estimator takes all from the best wavelet."""
    if options.estimator == "sample_median":
        weights = np.eye(weights.shape[1])[weights.argmax(axis=1)]
    return np.diff(np.rint(np.cumsum(weights, axis=1) * options.draws).astype(np.int64), prepend=0)


def _plan(options: Options, drawn: Drawn) -> tuple[Models, _Plan]:
    """The models that have any draws, and their chains, model by model."""
    prepared, (count, wavelets) = drawn.fitted.prepared, drawn.allocation.shape
    signal, number = np.divmod(np.arange(count * options.draws), options.draws)
    wavelet = np.repeat(np.tile(np.arange(wavelets), count), drawn.allocation.ravel())
    owners = Models(signal, wavelet)
    opens_a_model = np.diff(owners, prepend=-1).any(axis=0)
    model = np.cumsum(opens_a_model) - 1
    # Chains with the same shift read the same weights, so they run side by side. Draw 0 stays first.
    number = number[np.lexsort((number % options.transform.shift_count, model))]
    keys = streams.keys(prepared.inputs.addresses)
    plan = _Plan(ChainPlan(model, number, keys[signal]), signal, drawn.fitted.horizons[signal, wavelet])
    return rows.take(owners, np.flatnonzero(opens_a_model)), plan


def _nothing_drawn(run: Run, fitted: Fitted) -> Drawn:
    backend, options = run.backend, run.options
    count, n = fitted.prepared.values.shape
    # Curves are summed as departures from the data, so that their squares lose no precision.
    origin, heaps = backend.upload(fitted.prepared.values), (count, 2, n, options.tail)
    return Drawn(
        fitted=fitted,
        allocation=_allocate(fitted.fit.weights, options),
        estimates=Moments(backend.zeros((count, n)), backend.zeros((count, n)), origin),
        spread=Moments(backend.zeros((count, n)), backend.zeros((count, n)), origin),
        extremes=Extremes(backend.empty(heaps), backend.empty(heaps, np.int32)),
        inclusion=backend.zeros((count, options.transform.length - 1)),
        sweeps=np.zeros((count, options.draws), np.int64),
        curves=np.empty((count, options.kept_draws, n)),
    )


def _load(run: Run, fitted: Fitted, models: Models) -> tuple[Posteriors, Synthesis]:
    """Put some models on the backend."""
    options, shifts = run.options, run.options.transform.shifts
    prepared = fitted.prepared
    prior = rows.each(lambda array: array[models.signal, models.wavelet], fitted.fit.prior)
    posteriors = exact_posteriors(
        run.backend,
        scored(run, shifts, coefficients_of(run, shifts, prepared.values, models), prepared, models),
        prior.in_units_of(prepared.by_level[models.signal, models.wavelet]),
        shifts,
        options.neighbourhood,
        options.approximate,
    )
    return posteriors, synthesis_of(run, shifts, prepared, models)


class _Sampler:
    """Runs the chains of some models, and adds them to `drawn`."""

    def __init__(self, run: Run, drawn: Drawn, models: Models, plan: _Plan) -> None:
        self._run, self._drawn, self._models, self._plan = run, drawn, models, plan
        self._posteriors, self._synthesis = _load(run, drawn.fitted, models)
        self._medians = None if run.options.estimator == "mean" else Medians(run, plan.chains)

    def run(self) -> None:
        run = self._run
        size = max(_FEWEST_CHAINS, run.budget // 4 // run.options.transform.length)
        for start in range(0, len(self._plan.signal), size):
            plan = rows.take(self._plan, slice(start, start + size))
            self._absorb(self._coalesce(plan), plan, start)
            if run.progress:
                run.progress.advance(len(plan.signal) / run.options.draws)
        if self._medians:
            medians = self._medians.curves(self._posteriors, self._synthesis, self._models.signal)
            run.backend.accumulate(medians, moments=self._drawn.estimates)

    def _coalesce(self, plan: _Plan) -> Chains:
        backend, limit = self._run.backend, self._run.options.max_sweeps
        chains = new_chains(backend, self._posteriors.sites, plan.chains)
        horizons = Coupling(backend, self._posteriors, chains, plan.horizon, limit).go_back()
        self._drawn.sweeps[plan.signal, plan.chains.draw] = require_coalescence(horizons, limit)
        return chains

    def _absorb(self, all_chains: Chains, plan: _Plan, start: int) -> None:
        """Add the estimates and draws of coalesced chains, which are those of the plan from `start`."""
        backend, drawn, n = self._run.backend, self._drawn, self._run.options.transform.n
        signals, numbers = (backend.upload(each.astype(np.int32)) for each in (plan.signal, plan.chains.draw))
        ones = backend.upload(np.ones(signals.shape))
        for some, curves, inclusion in curve_batches(self._run, len(plan.signal)):
            chains, each = (
                rows.take(all_chains, some),
                Curves(curves, signals[some], numbers[some], ones[some]),
            )

            backend.expect(self._posteriors, chains, out=Expectations(curves, inclusion))
            backend.add_up(inclusion, each.groups, totals=drawn.inclusion)
            if not self._medians:
                backend.synthesise(self._synthesis, chains.chains, curves=curves)
                backend.accumulate(each, moments=drawn.estimates)

            backend.realise(self._posteriors, chains, out=Draws(curves))
            if self._medians:
                self._medians.add(inclusion, curves, start + some.start)
            backend.synthesise(self._synthesis, chains.chains, curves=curves)
            backend.accumulate(each, moments=drawn.spread)
            backend.keep_extremes(each, extremes=drawn.extremes)
            if self._run.options.keep_draws:
                drawn.curves[plan.signal[some], plan.chains.draw[some]] = backend.download(curves)[:, :n]


def draw(run: Run, fitted: Fitted) -> Drawn:
    """Run each wavelet's share of the chains."""
    drawn = _nothing_drawn(run, fitted)
    models, plan = _plan(run.options, drawn)
    table_bytes = int(run.options.transform.shifts.starts[-1]) * bytes_per_entry(run.backend)
    size = max(1, run.budget // 2 // table_bytes)
    for first in range(0, len(models.signal), size):
        part = rows.take(plan, slice(*np.searchsorted(plan.chains.model, [first, first + size])))
        part = part._replace(chains=part.chains._replace(model=part.chains.model - first))
        _Sampler(run, drawn, rows.take(models, slice(first, first + size)), part).run()
    return drawn
