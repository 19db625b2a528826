"""Exact draws under each wavelet and shift, pooled into one estimate with bands."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.bands import Bands, Tails
from aibt_gpu.denoising.fit import Fit
from aibt_gpu.denoising.medians import Medians
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.synthesis import Synthesis, curve_batches
from aibt_gpu.denoising.wavelets import analyse
from aibt_gpu.model import streams
from aibt_gpu.model.lattice import circular_shifts
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.posterior import BYTES_PER_ENTRY, Chains, Posteriors
from aibt_gpu.sampler.rounds import require_coalescence, run_rounds

_FEWEST_CHAINS = 64


class Pooled(NamedTuple):
    """For each signal."""

    estimate: np.ndarray
    bands: Bands
    inclusion: np.ndarray
    weights: np.ndarray
    monte_carlo_error: np.ndarray
    sweeps: np.ndarray
    curves: np.ndarray
    """(signals, draws, n), with no draws unless they were asked for."""


def _allocate(weights: np.ndarray, options: Options) -> np.ndarray:
    """Each signal's draws for each wavelet. The paper's estimator takes all from the best wavelet."""
    if options.estimator == "sample_median":
        weights = np.eye(weights.shape[1])[weights.argmax(axis=1)]
    return np.diff(np.rint(np.cumsum(weights, axis=1) * options.draws).astype(np.int64), prepend=0)


class Pool:
    """Running summaries of the chains of some signals.

    Args:
        signals: (signals, copies, length). A signal with gaps has several completed copies.
        fitted: The priors and the wavelets' weights.
        keys: Each signal's Philox key.
    """

    def __init__(
        self,
        backend: Backend,
        signals: np.ndarray,
        fitted: Fit,
        keys: np.ndarray,
        options: Options,
        budget: int,
    ) -> None:
        self.backend, self.signals, self.fitted, self.keys = backend, signals, fitted, keys
        self.options, self.budget = options, budget
        self.shifts = circular_shifts(options.levels, options.shifts)
        count = len(signals)
        # Curves are summed as departures from the data, so that their squares lose no precision.
        self.data = np.ascontiguousarray(signals[:, 0, : options.n])
        self.origin, self.no_origin = backend.upload(self.data), backend.empty((0, 0))
        self.no_weights = backend.empty((0,))
        self.estimates = backend.zeros((count, 2, options.n))
        self.included = backend.zeros((count, 2, options.length))
        self.tails = Tails(backend, self.origin, options)
        self.sweeps = np.zeros((count, options.draws), np.int64)
        self.curves = np.empty((count, options.draws if options.keep_draws else 0, options.n))

    def run(self, progress: Progress | None = None) -> Pooled:
        """Run each wavelet's share of the chains, and summarise them."""
        allocation = _allocate(self.fitted.weights, self.options)
        options, (count, copies, _) = self.options, self.signals.shape
        signal, draw = np.divmod(np.arange(count * options.draws), options.draws)
        wavelet = np.repeat(np.tile(np.arange(allocation.shape[1]), count), allocation.ravel())
        kinds = np.column_stack([signal, wavelet, draw * copies // options.draws])
        changes = np.concatenate([[True], np.diff(kinds, axis=0).any(axis=1)])
        model, models = np.cumsum(changes) - 1, kinds[changes]
        # Chains with the same shift read the same weights, so they run side by side. Draw 0 stays
        # first, which `Tails` needs.
        draw = draw[np.lexsort((draw % options.shifts, model))]
        size = max(1, self.budget // 2 // (int(self.shifts.starts[-1]) * BYTES_PER_ENTRY))
        for start in range(0, len(models), size):
            chains = slice(*np.searchsorted(model, [start, start + size]))
            self._run_models(models[start : start + size], model[chains] - start, draw[chains], progress)

        mean, square = self.backend.download(self.estimates).swapaxes(0, 1) / options.draws
        estimate = self.data + mean
        bands = self.tails.bands(estimate)
        # The spread between chains includes that between shifts, so this errs on the high side.
        spread = np.maximum(square - mean**2, 0) if options.estimator == "mean" else np.pi / 2 * bands.sd**2
        error = np.sqrt(spread.mean(axis=1) / max(options.draws - 1, 1))
        inclusion = self.backend.download(self.included)[:, 0, :-1] / options.draws
        return Pooled(estimate, bands, inclusion, allocation / options.draws, error, self.sweeps, self.curves)

    def _run_models(
        self, models: np.ndarray, model: np.ndarray, draw: np.ndarray, progress: Progress | None
    ) -> None:
        """`models` has rows of (signal, wavelet, copy). Chain i is draw `draw[i]` of `models[model[i]]`."""
        backend, options = self.backend, self.options
        signal, wavelet, copy = models.T
        data, values = self.signals[signal, copy], np.empty((len(models), self.shifts.starts[-1]))
        for index in np.unique(wavelet):
            values[wavelet == index] = analyse(data[wavelet == index], options.wavelets[index], self.shifts)
        parameters = self.fitted.parameters[signal, wavelet]
        posteriors = Posteriors(
            backend, values, parameters, self.shifts, options.neighbourhood, approximate=options.approximate
        )
        synthesise = Synthesis(
            backend, [options.wavelets[index] for index in wavelet], data.mean(axis=1), self.shifts, options.n
        )
        medians = None if options.estimator == "mean" else Medians(posteriors, model, draw, options)

        size = max(_FEWEST_CHAINS, self.budget // 4 // options.length)
        for start in range(0, len(model), size):
            some = slice(start, start + size)
            chains = Chains(posteriors, streams.chains(self.keys[signal], model[some], draw[some]))
            first = self.fitted.horizons[signal, wavelet][model[some]]
            horizons = run_rounds(chains.couple, chains.count, first, options.max_sweeps)
            self.sweeps[signal[model[some]], draw[some]] = require_coalescence(horizons, options.max_sweeps)
            self._absorb(chains, synthesise, signal[model[some]], draw[some], medians, start)
            if progress:
                progress.advance(chains.count / options.draws)
        if medians:
            curves, totals = medians.curves(synthesise)
            groups = backend.upload(signal[medians.models].astype(np.int32))
            backend.run("accumulate", curves, self.estimates, groups, totals, self.origin, 0)

    def _absorb(
        self,
        chains: Chains,
        synthesise: Synthesis,
        signal: np.ndarray,
        draw: np.ndarray,
        medians: Medians | None,
        start: int,
    ) -> None:
        backend, p = self.backend, chains.posteriors
        groups, places = backend.upload(signal.astype(np.int32)), backend.upload(draw.astype(np.int32))
        for first, shape in curve_batches(chains.count, self.options.length, self.budget):
            means, included, curves = (backend.empty(shape) for _ in range(3))
            reads = chains.states, chains.rows, p.slots, p.bins, p.values, p.table, p.parameters
            backend.run("expect", means, included, *reads, first, 0)
            backend.run("accumulate", included, self.included, groups, self.no_weights, self.no_origin, first)
            chains.realise(curves, first=first)
            if medians:
                medians.add(included, curves, start + first)
            else:
                synthesise(means, chains.rows, first)
                backend.run("accumulate", means, self.estimates, groups, self.no_weights, self.origin, first)
            synthesise(curves, chains.rows, first)
            self.tails.add(curves, groups, places, first)
            if self.options.keep_draws:
                rows = slice(first, first + shape[0])
                self.curves[signal[rows], draw[rows]] = backend.download(curves)[:, : self.options.n]
