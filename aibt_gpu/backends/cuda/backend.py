"""The CUDA backend gives each kernel its working memory and the shape of its launch."""

import math
from typing import assert_never

import numpy as np

from aibt_gpu.backends import kernels
from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.cuda.launcher import Launcher
from aibt_gpu.backends.cuda.shapes import WARP, LaunchShape, sweep_block, synthesis_steps
from aibt_gpu.backends.cuda.source import PIECE
from aibt_gpu.backends.cuda.stream import BRIEF
from aibt_gpu.backends.layout import BINS, THRESHOLDS
from aibt_gpu.backends.records import Cuts

BYTES_PER_SITE = 3
_BYTES_PER_LEVEL = 8 * 6  # `m_step` shares the five sums of a regression, and tau.


class CudaBackend(Launcher):
    """`Backend` says what each method does."""

    name = "cuda"
    cut_bytes = 9 * THRESHOLDS

    def new_cuts(self, models: int, entries: int) -> Cuts:
        cuts = self.empty((models, THRESHOLDS, 4, -(-entries // 4)), np.uint8)
        return Cuts(cuts, self.empty((models, entries, THRESHOLDS), np.int64))

    def run(self, call: kernels.Kernel) -> None:
        match call:
            case kernels.Analyse():
                self._analyse(call)
            case kernels.AnalyseCosines():
                lines = math.prod(call.frames.frame_starts.shape)
                self._launch(call, self._blocks(lines), scratch=self.empty((lines, 3, call.signals.shape[1])))
            case kernels.Standardise():
                self._launch(call, self._over(*call.scored.values.shape))
            case kernels.SortIntoBins():
                pieces = -(-call.scores.shape[1] // PIECE)
                blocks = math.prod(call.binning.largest.shape) * pieces
                self._launch(call, self._blocks(blocks, 4 * BINS), pieces=pieces)
            case kernels.CacheTerms():
                self._launch(call, self._over(*call.terms.shape[:3]))
            case kernels.Tabulate():
                self._launch(call, self._over(*call.weights.table.shape[:2]))
            case kernels.Sweep():
                self._run_chains(call, call.span.start - call.span.stop)
            case kernels.FinishLocally():
                self._run_chains(call, call.horizon)
            case kernels.Realise():
                pieces = -(-math.prod(call.coefficients.shape) // PIECE)
                self._launch(call, self._blocks(pieces, 4 * (PIECE + 1)))
            case kernels.Expect():
                groups = max(call.inclusion.shape[0], call.variances.shape[0])
                self._launch(call, self._over_groups(call.groups, groups, call.means.shape[1]))
            case kernels.Describe():
                self._launch(call, self._over(*call.means.shape))
            case kernels.Median():
                self._launch(call, self._over(*call.medians.shape))
            case kernels.Histogram():
                levels = call.sites.places.slots.shape[1]
                pieces = -(-(1 << levels - 1) // PIECE)
                grid = self._blocks(call.counts.shape[0] * levels * pieces, 4 * BINS * THRESHOLDS)
                self._launch(call, grid, pieces=pieces)
            case kernels.Tally():
                self._launch(call, self._over(*call.tallies.shape[:3]))
            case kernels.MStep():
                models, levels, _ = call.parameters.shape
                self._launch(call, LaunchShape(models, self._block or WARP, _BYTES_PER_LEVEL * levels))
            case kernels.Synthesise():
                self._synthesise(call)
            case kernels.SynthesiseCosines():
                count, length = call.curves.shape
                self._launch(call, self._blocks(count), scratch=self.empty((count, 2, length)))
            case kernels.Accumulate():
                self._launch(call, self._over_groups(call.curves.groups, *call.moments.sums.shape))
            case kernels.KeepExtremes():
                self._launch(call, self._over_groups(call.curves.groups, *call.extremes.tails.shape[:3]))
            case kernels.Deviate() | kernels.Quantiles():
                self._launch(call, self._over(*call.extremes.tails.shape[:3]))
            case _:
                assert_never(call)

    def _analyse(self, call: kernels.Analyse) -> None:
        """Each level has a launch, since it reads the whole of the level before."""
        models = call.values.shape[0]
        length = call.signals.shape[1]
        (shifts, levels, _) = call.places.slots.shape
        scratch = self.empty((models, 2, length))
        for level in reversed(range(levels)):
            self._launch(call, self._over(models, min(length, shifts << level)), level=level, scratch=scratch)

    def _synthesise(self, call: kernels.Synthesise) -> None:
        count, length = call.curves.shape
        scratch = self.empty((count, 2 * length))
        for first, stop, pieces in synthesis_steps(length.bit_length() - 1):
            self._launch(
                call, self._blocks(count * pieces), first=first, stop=stop, pieces=pieces, scratch=scratch
            )

    def _run_chains(self, call: kernels.Sweep | kernels.FinishLocally, sweeps: int) -> None:
        """Each chain has a block, and keeps its bounds in shared memory if they fit."""
        count, lattice = call.todo.shape[0], call.posteriors.sites.lattice
        needed, updates = BYTES_PER_SITE * call.chains.states.shape[1], sweeps * lattice.order.shape[0]
        fits = needed <= self.device.shared_memory
        grid = LaunchShape(count, self._block or sweep_block(lattice.set_sizes), needed if fits else 0)
        work = max(count * updates / self.updates_per_call(), updates / self.updates_per_chain(), BRIEF)
        self._launch(call, grid, work, scratch=None if fits else self.empty((count, needed), np.uint8))

    def _over_groups(self, groups: Buffer, count: int, *shape: int) -> LaunchShape:
        """Give a thread to each point of only those groups that some rows can belong to."""
        return self._over(min(groups.shape[0], count), *shape)
