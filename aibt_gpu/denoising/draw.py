"""The fourth stage: exact draws under each wavelet and shift, added to running summaries."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.packing import BYTES_PER_ENTRY, new_chains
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
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Drawn, Fitted, Run
from aibt_gpu.denoising.synthesis import curve_batches, synthesis_of
from aibt_gpu.model import streams
from aibt_gpu.model.streams import ChainPlan
from aibt_gpu.sampler.chains import coupling, exact_posteriors
from aibt_gpu.sampler.rounds import require_coalescence, run_rounds
from aibt_gpu.transform.boundary import extend
from aibt_gpu.transform.wavelets import analyse

_FEWEST_CHAINS = 64


class _Models(NamedTuple):
    """A model is one signal under one wavelet."""

    signal: np.ndarray
    wavelet: np.ndarray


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


def _plan(options: Options, drawn: Drawn) -> tuple[_Models, _Plan]:
    """The models that have any draws, and their chains, model by model."""
    prepared, (count, wavelets) = drawn.fitted.prepared, drawn.allocation.shape
    signal, number = np.divmod(np.arange(count * options.draws), options.draws)
    wavelet = np.repeat(np.tile(np.arange(wavelets), count), drawn.allocation.ravel())
    owners = _Models(signal, wavelet)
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


def _load(run: Run, fitted: Fitted, models: _Models) -> tuple[Posteriors, Synthesis]:
    """Put some models on the backend."""
    options, plan = run.options, run.options.transform
    data = extend(fitted.prepared.values[models.signal], plan.boundary)
    noise = rows.take(fitted.fit.noise, models.signal)
    prior = rows.each(lambda array: array[models.signal, models.wavelet], fitted.fit.prior)
    values, sizes = np.empty((2, len(data), plan.shifts.starts[-1]))
    for index in np.unique(models.wavelet):
        these = models.wavelet == index
        values[these] = analyse(data[these], plan.wavelets[index], plan.shifts)
        sizes[these] = rows.take(noise, these).sizes(plan, index, plan.shifts)
    posteriors = exact_posteriors(
        run.backend,
        values,
        sizes,
        prior.in_units_of(noise.by_level[np.arange(len(data)), models.wavelet]),
        plan.shifts,
        options.neighbourhood,
        options.approximate,
    )
    return posteriors, synthesis_of(run, plan.shifts, models.wavelet, data.mean(axis=1), noise)


class _Sampler:
    """Runs the chains of some models, and adds them to `drawn`."""

    def __init__(self, run: Run, drawn: Drawn, models: _Models, plan: _Plan) -> None:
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
        couple = coupling(backend, self._posteriors, chains)
        horizons = run_rounds(couple, len(plan.signal), plan.horizon, limit)
        self._drawn.sweeps[plan.signal, plan.chains.draw] = require_coalescence(horizons, limit)
        return chains

    def _absorb(self, all_chains: Chains, plan: _Plan, start: int) -> None:
        """Add the estimates and draws of coalesced chains, which are those of the plan from `start`."""
        backend, drawn, transform = self._run.backend, self._drawn, self._run.options.transform
        n, length = transform.n, transform.length
        signals = backend.upload(plan.signal.astype(np.int32))
        places, ones = (
            backend.upload(plan.chains.draw.astype(np.int32)),
            backend.upload(np.ones(signals.shape)),
        )
        for some, size in curve_batches(self._run, len(plan.signal)):
            chains = rows.take(all_chains, some)
            law = Expectations(backend.empty((size, length)), inclusion=backend.empty((size, length - 1)))
            draws = Curves(backend.empty((size, length)), signals[some], places[some], ones[some])
            backend.expect(self._posteriors, chains, out=law)
            backend.realise(self._posteriors, chains, out=Draws(draws.curves))
            backend.add_up(law.inclusion, draws.groups, totals=drawn.inclusion)
            if self._medians:
                self._medians.add(law.inclusion, draws.curves, start + some.start)
            else:
                backend.synthesise(self._synthesis, chains.chains, curves=law.means)
                backend.accumulate(draws._replace(curves=law.means), moments=drawn.estimates)
            backend.synthesise(self._synthesis, chains.chains, curves=draws.curves)
            backend.accumulate(draws, moments=drawn.spread)
            backend.keep_extremes(draws, extremes=drawn.extremes)
            if self._run.options.keep_draws:
                drawn.curves[plan.signal[some], plan.chains.draw[some]] = backend.download(draws.curves)[
                    :, :n
                ]


def draw(run: Run, fitted: Fitted) -> Drawn:
    """Run each wavelet's share of the chains."""
    drawn = _nothing_drawn(run, fitted)
    models, plan = _plan(run.options, drawn)
    size = max(1, run.budget // 2 // (int(run.options.transform.shifts.starts[-1]) * BYTES_PER_ENTRY))
    for first in range(0, len(models.signal), size):
        part = rows.take(plan, slice(*np.searchsorted(plan.chains.model, [first, first + size])))
        part = part._replace(chains=part.chains._replace(model=part.chains.model - first))
        _Sampler(run, drawn, rows.take(models, slice(first, first + size)), part).run()
    return drawn
