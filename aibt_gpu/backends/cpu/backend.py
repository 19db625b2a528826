"""The CPU backend: for each kernel, its working memory and the threads that are worth waking."""

import numpy as np

from aibt_gpu.backends.cpu.cosines import cosine_room
from aibt_gpu.backends.cpu.group import scratch_bytes
from aibt_gpu.backends.cpu.patch import patch_bytes
from aibt_gpu.backends.cpu.runner import Runner, threads_for
from aibt_gpu.backends.cpu.simd import LANES
from aibt_gpu.backends.cpu.transforms import transform_room
from aibt_gpu.backends.layout import CUT_BYTES
from aibt_gpu.backends.records import (
    Bank,
    Binning,
    Buffer,
    Chains,
    CosineSynthesis,
    Curves,
    Cuts,
    Draws,
    Expectations,
    Extremes,
    Fitting,
    Frames,
    Moments,
    Places,
    Posteriors,
    Scored,
    Sites,
    Sizing,
    Span,
    Synthesis,
    Weights,
)

_ADDITIONS_PER_THREAD = 1 << 17  # The same, for kernels that do little but add.


class CpuBackend(Runner):
    """`Backend` says what each method does."""

    name = "cpu"
    cut_bytes = CUT_BYTES

    def new_cuts(self, models: int, entries: int) -> Cuts:
        return Cuts(self.empty((models, entries, CUT_BYTES), np.uint8), thresholds=None)

    def analyse(
        self, bank: Bank, places: Places, signals: Buffer, sources: Buffer, *, values: Buffer
    ) -> None:
        threads = min(len(values), threads_for(values, _ADDITIONS_PER_THREAD // 4))
        scratch = self._smooths(threads, signals, bank)
        self._run(
            "analyse", threads, bank, places, signals=signals, sources=sources, values=values, scratch=scratch
        )

    def analyse_cosines(
        self, frames: Frames, places: Places, signals: Buffer, sources: Buffer, *, values: Buffer
    ) -> None:
        threads = min(frames.frame_starts.size, threads_for(values, _ADDITIONS_PER_THREAD // 4))
        others = {"signals": signals, "sources": sources, "values": values}
        self._run("analyse_cosines", threads, frames, places, scratch=self._lines(threads, signals), **others)

    def standardise(self, places: Places, sizing: Sizing, scored: Scored) -> None:
        threads = min(len(scored.values), threads_for(scored.values, _ADDITIONS_PER_THREAD))
        self._run("standardise", threads, places, sizing, scored)

    def sort_into_bins(self, places: Places, scores: Buffer, *, out: Binning) -> None:
        threads = min(len(scores), threads_for(scores, _ADDITIONS_PER_THREAD))
        self._run("sort_into_bins", threads, places, out, scores=scores)

    def score_bins(self, binning: Binning, magnitudes: Buffer, *, scores: Buffer) -> None:
        threads = threads_for(scores, _ADDITIONS_PER_THREAD)
        self._run("score_bins", threads, binning, magnitudes=magnitudes, scores=scores)

    def cache_terms(self, weights: Weights) -> None:
        self._run("cache_terms", threads_for(weights.terms), weights)

    def tabulate(self, weights: Weights) -> None:
        self._run("tabulate", threads_for(weights.table), weights)

    def sweep(
        self, posteriors: Posteriors, chains: Chains, todo: Buffer, span: Span, *, undecided: Buffer
    ) -> None:
        groups = -(-len(todo) // LANES)
        room = self._room(groups, scratch_bytes(chains.states.shape[1], len(posteriors.sites.lattice.order)))
        self._run("sweep", groups, posteriors, chains, span, todo=todo, undecided=undecided, **room)

    def finish_locally(
        self,
        posteriors: Posteriors,
        chains: Chains,
        todo: Buffer,
        horizon: int,
        reach: int,
        *,
        undecided: Buffer,
    ) -> None:
        room = self._room(len(todo), patch_bytes(chains.states.shape[1]))
        others = {"todo": todo, "horizon": horizon, "reach": reach, "undecided": undecided}
        self._run("finish_locally", len(todo), posteriors, chains, **others, **room)

    def realise(self, posteriors: Posteriors, chains: Chains, *, out: Draws) -> None:
        self._run("realise", threads_for(out.coefficients), posteriors, chains, out)

    def expect(self, posteriors: Posteriors, chains: Chains, *, out: Expectations) -> None:
        self._run("expect", threads_for(out.means), posteriors, chains, out)

    def median(self, posteriors: Posteriors, chains: Buffer, inclusion: Buffer, *, medians: Buffer) -> None:
        threads = threads_for(medians)
        self._run("median", threads, posteriors, chains=chains, inclusion=inclusion, medians=medians)

    def start_fit(self, weights: Weights, places: Places, binning: Binning) -> None:
        self._run("start_fit", 1, weights, places, binning)

    def histogram(self, sites: Sites, chains: Chains, *, counts: Buffer) -> None:
        self._run(
            "histogram", threads_for(chains.states, _ADDITIONS_PER_THREAD), sites, chains, counts=counts
        )

    def tally(self, weights: Weights, counts: Buffer, repeats: int, *, tallies: Buffer) -> None:
        self._run("tally", threads_for(tallies), weights, counts=counts, repeats=repeats, tallies=tallies)

    def m_step(self, weights: Weights, fitting: Fitting, places: Places, tallies: Buffer) -> None:
        self._run("m_step", 1, weights, fitting, places, tallies=tallies)

    def synthesise(self, synthesis: Synthesis, chains: Buffer, *, curves: Buffer) -> None:
        threads = min(len(curves), threads_for(curves, _ADDITIONS_PER_THREAD // 4))
        scratch = self._smooths(threads, curves, synthesis.bank)
        self._run("synthesise", threads, synthesis, chains=chains, curves=curves, scratch=scratch)

    def synthesise_cosines(self, synthesis: CosineSynthesis, chains: Buffer, *, curves: Buffer) -> None:
        threads = min(len(curves), threads_for(curves, _ADDITIONS_PER_THREAD // 4))
        scratch = self._lines(threads, curves)
        self._run("synthesise_cosines", threads, synthesis, chains=chains, curves=curves, scratch=scratch)

    def add_up(self, rows: Buffer, groups: Buffer, *, totals: Buffer) -> None:
        self._run("add_up", threads_for(rows, _ADDITIONS_PER_THREAD), rows=rows, groups=groups, totals=totals)

    def accumulate(self, curves: Curves, *, moments: Moments) -> None:
        self._run("accumulate", threads_for(curves.curves, _ADDITIONS_PER_THREAD), curves, moments)

    def describe(self, moments: Moments, count: int, *, means: Buffer, sds: Buffer) -> None:
        threads = threads_for(means, _ADDITIONS_PER_THREAD)
        self._run("describe", threads, moments, count=count, means=means, sds=sds)

    def keep_extremes(self, curves: Curves, *, extremes: Extremes) -> None:
        self._run("keep_extremes", threads_for(curves.curves), curves, extremes)

    def deviate(self, extremes: Extremes, centre: Buffer, scale: Buffer, *, deviations: Buffer) -> None:
        threads = threads_for(deviations)
        self._run("deviate", threads, extremes, centre=centre, scale=scale, deviations=deviations)

    def quantiles(self, extremes: Extremes, ranks: Buffer, *, bands: Buffer) -> None:
        self._run("quantiles", threads_for(bands), extremes, ranks=ranks, bands=bands)

    def _smooths(self, threads: int, curves: np.ndarray, bank: Bank) -> np.ndarray:
        """Zeros, because vectors run past the ends of short levels, and junk can be slow to multiply."""
        return self.zeros(
            (max(1, min(self.threads, threads)), transform_room(curves.shape[1], bank.filters.shape[2]))
        )

    def _lines(self, threads: int, curves: np.ndarray) -> np.ndarray:
        """Make the same for the cosines, where a short line leaves some lanes unused."""
        return self.zeros((max(1, min(self.threads, threads)), cosine_room(curves.shape[1])))

    def _room(self, pieces: int, size: int) -> dict[str, np.ndarray]:
        """For threads that take pieces of work as they come free, and each need `size` bytes."""
        # NumPy asks for huge pages and numba does not, which on a large lattice saves many page faults.
        return {
            "scratch": self.empty((min(self.threads, pieces), size), np.uint8),
            "tickets": np.zeros(1, np.int64),
        }
