"""The CUDA backend: for each kernel, its working memory and the shape of its launch."""

import math
from typing import Any

import numpy as np

from aibt_gpu.backends.cuda.launcher import Launcher
from aibt_gpu.backends.cuda.shapes import Grid, sweep_block, synthesis_steps
from aibt_gpu.backends.cuda.source import PIECE
from aibt_gpu.backends.cuda.stream import BRIEF
from aibt_gpu.backends.layout import BINS, THRESHOLDS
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

BYTES_PER_SITE = 3


class CudaBackend(Launcher):
    """`Backend` says what each method does."""

    name = "cuda"
    cut_bytes = 9 * THRESHOLDS

    def new_cuts(self, models: int, entries: int) -> Cuts:
        cuts = self.empty((models, THRESHOLDS, 4, -(-entries // 4)), np.uint8)
        return Cuts(cuts, self.empty((models, entries, THRESHOLDS), np.int64))

    def analyse(
        self, bank: Bank, places: Places, signals: Buffer, sources: Buffer, *, values: Buffer
    ) -> None:
        models, length, (shifts, levels, _) = values.shape[0], signals.shape[1], places.slots.shape
        others = {
            "signals": signals,
            "sources": sources,
            "values": values,
            "scratch": self.empty((models, 2, length)),
        }
        for level in reversed(range(levels)):
            grid = self._over(models, min(length, shifts << level))
            self._launch("analyse", grid, bank, places, level=level, **others)

    def analyse_cosines(
        self, frames: Frames, places: Places, signals: Buffer, sources: Buffer, *, values: Buffer
    ) -> None:
        lines, others = (
            math.prod(frames.frame_starts.shape),
            {"signals": signals, "sources": sources, "values": values},
        )
        scratch = self.empty((lines, 3, signals.shape[1]))
        self._launch("analyse_cosines", self._blocks(lines), frames, places, scratch=scratch, **others)

    def standardise(self, places: Places, sizing: Sizing, scored: Scored) -> None:
        self._launch("standardise", self._over(*scored.values.shape), places, sizing, scored)

    def sort_into_bins(self, places: Places, scores: Buffer, *, out: Binning) -> None:
        pieces = -(-scores.shape[1] // PIECE)
        grid = self._blocks(math.prod(out.largest.shape) * pieces, 4 * BINS)
        self._launch("sort_into_bins", grid, places, out, scores=scores, pieces=pieces)

    def score_bins(self, binning: Binning, magnitudes: Buffer, *, scores: Buffer) -> None:
        grid = self._over(*scores.shape)
        self._launch("score_bins", grid, binning, magnitudes=magnitudes, scores=scores)

    def cache_terms(self, weights: Weights) -> None:
        self._launch("cache_terms", self._over(*weights.terms.shape[:3]), weights)

    def tabulate(self, weights: Weights) -> None:
        self._launch("tabulate", self._over(*weights.table.shape[:2]), weights)

    def sweep(
        self, posteriors: Posteriors, chains: Chains, todo: Buffer, span: Span, *, undecided: Buffer
    ) -> None:
        self._run_chains(
            "sweep", posteriors, chains, todo, span.start - span.stop, undecided=undecided, **span._asdict()
        )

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
        others = {"horizon": horizon, "reach": reach, "undecided": undecided}
        self._run_chains("finish_locally", posteriors, chains, todo, horizon, **others)

    def realise(self, posteriors: Posteriors, chains: Chains, *, out: Draws) -> None:
        self._launch("realise", self._over(*out.coefficients.shape), posteriors, chains, out)

    def expect(self, posteriors: Posteriors, chains: Chains, *, out: Expectations) -> None:
        self._launch("expect", self._over(*out.means.shape), posteriors, chains, out)

    def median(self, posteriors: Posteriors, chains: Buffer, inclusion: Buffer, *, medians: Buffer) -> None:
        grid = self._over(*medians.shape)
        self._launch("median", grid, posteriors, chains=chains, inclusion=inclusion, medians=medians)

    def start_fit(self, weights: Weights, places: Places, binning: Binning) -> None:
        self._launch("start_fit", self._over(*binning.largest.shape), weights, places, binning)

    def histogram(self, sites: Sites, chains: Chains, *, counts: Buffer) -> None:
        levels = sites.places.slots.shape[1]
        pieces = -(-(1 << levels - 1) // PIECE)
        grid = self._blocks(counts.shape[0] * levels * pieces, 4 * BINS * THRESHOLDS)
        self._launch("histogram", grid, sites, chains, counts=counts, pieces=pieces)

    def tally(self, weights: Weights, counts: Buffer, repeats: int, *, tallies: Buffer) -> None:
        grid = self._over(*tallies.shape[:3])
        self._launch("tally", grid, weights, counts=counts, repeats=repeats, tallies=tallies)

    def m_step(self, weights: Weights, fitting: Fitting, places: Places, tallies: Buffer) -> None:
        grid = self._over(tallies.shape[0])
        self._launch("m_step", grid, weights, fitting, places, tallies=tallies)

    def synthesise(self, synthesis: Synthesis, chains: Buffer, *, curves: Buffer) -> None:
        count, length = curves.shape
        others = {"chains": chains, "curves": curves, "scratch": self.empty((count, 2 * length))}
        for first, stop, pieces in synthesis_steps(length.bit_length() - 1):
            grid = self._blocks(count * pieces)
            self._launch("synthesise", grid, synthesis, first=first, stop=stop, pieces=pieces, **others)

    def synthesise_cosines(self, synthesis: CosineSynthesis, chains: Buffer, *, curves: Buffer) -> None:
        count, length = curves.shape
        others = {"chains": chains, "curves": curves, "scratch": self.empty((count, 2, length))}
        self._launch("synthesise_cosines", self._blocks(count), synthesis, **others)

    def add_up(self, rows: Buffer, groups: Buffer, *, totals: Buffer) -> None:
        self._launch(
            "add_up", self._over_groups(groups, *totals.shape), rows=rows, groups=groups, totals=totals
        )

    def accumulate(self, curves: Curves, *, moments: Moments) -> None:
        self._launch("accumulate", self._over_groups(curves.groups, *moments.sums.shape), curves, moments)

    def describe(self, moments: Moments, count: int, *, means: Buffer, sds: Buffer) -> None:
        self._launch("describe", self._over(*means.shape), moments, count=count, means=means, sds=sds)

    def keep_extremes(self, curves: Curves, *, extremes: Extremes) -> None:
        self._launch(
            "keep_extremes", self._over_groups(curves.groups, *extremes.tails.shape[:3]), curves, extremes
        )

    def deviate(self, extremes: Extremes, centre: Buffer, scale: Buffer, *, deviations: Buffer) -> None:
        grid = self._over(*extremes.tails.shape[:3])
        self._launch("deviate", grid, extremes, centre=centre, scale=scale, deviations=deviations)

    def quantiles(self, extremes: Extremes, ranks: Buffer, *, bands: Buffer) -> None:
        self._launch("quantiles", self._over(*bands.shape), extremes, ranks=ranks, bands=bands)

    def _run_chains(
        self, kernel: str, posteriors: Posteriors, chains: Chains, todo: Buffer, sweeps: int, **others: Any
    ) -> None:
        """A block for each chain."""
        count, lattice, needed = (
            todo.shape[0],
            posteriors.sites.lattice,
            BYTES_PER_SITE * chains.states.shape[1],
        )
        fits = needed <= self.device.shared_memory
        grid = Grid(
            count, self._block or sweep_block(lattice.colour_sizes), shared_bytes=needed if fits else 0
        )
        scratch, updates = (
            None if fits else self.empty((count, needed), np.uint8),
            sweeps * lattice.order.shape[0],
        )
        work = max(count * updates / self.updates_per_call(), updates / self.updates_per_chain(), BRIEF)
        self._launch(kernel, grid, posteriors, chains, todo=todo, scratch=scratch, work=work, **others)

    def _over_groups(self, groups: Buffer, count: int, *shape: int) -> Grid:
        """The same for summaries.cu, which needs only the groups that some rows belong to."""
        return self._over(min(groups.shape[0], count), *shape)
