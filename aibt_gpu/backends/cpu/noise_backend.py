"""For each kernel that looks for the noise, its working memory and the threads that are worth waking."""

import numpy as np

from aibt_gpu.backends.cpu.pilot import thresholding_rows
from aibt_gpu.backends.cpu.probes import CHUNK
from aibt_gpu.backends.cpu.runner import Runner, threads_for
from aibt_gpu.backends.noise_records import (
    Candidates,
    Cascade,
    Dropped,
    Finalists,
    Followed,
    Frames,
    Framing,
    Heard,
    Hearing,
    Likelihoods,
    Moves,
    Noisy,
    Probes,
    Readings,
    States,
    Testimony,
)
from aibt_gpu.backends.records import Buffer
from aibt_gpu.model.noise_constants import FRAME_BINS, FRAME_DETAILS, MOST_RANKED

_FRAMES_PER_THREAD, _SAMPLES_PER_THREAD = 1 << 9, 1 << 11


class CpuNoiseKernels(Runner):
    """`NoiseKernels` says what each method does."""

    def measure_frames(self, framing: Framing, values: Buffer, *, out: Frames) -> None:
        room = self._rows(threads_for(out.low_power, _FRAMES_PER_THREAD), 2 * FRAME_BINS + FRAME_DETAILS)
        self._run("measure_frames", len(room), framing, out, values=values, scratch=room)

    def weigh_states(self, readings: Readings, states: States, *, out: Likelihoods) -> None:
        self._run("weigh_states", threads_for(out.likelihoods), readings, states, out)

    def follow(self, states: States, likelihoods: Likelihoods, moves: Moves, *, out: Followed) -> None:
        _, blocks, most = likelihoods.likelihoods.shape
        threads = min(out.evidence.size, threads_for(likelihoods.likelihoods))
        room = self._rows(threads, (most + 2 * blocks + 2) * most)
        self._run("follow", threads, states, likelihoods, moves, out, scratch=room)

    def sum_energies(self, probes: Probes, heard: Heard, *, thirds: Buffer) -> None:
        room = self._rows(threads_for(thirds), 2 * CHUNK)
        self._run("sum_energies", len(room), probes, heard, thirds=thirds, scratch=room)

    def hear(self, probes: Probes, hearing: Hearing, thirds: Buffer, *, out: Testimony) -> None:
        room = self._rows(threads_for(out.curves), MOST_RANKED + 2 * out.curves.shape[2])
        self._run("hear", len(room), probes, hearing, out, thirds=thirds, scratch=room)

    def try_spectra(
        self, testimony: Testimony, candidates: Candidates, floors: Buffer, *, out: Finalists
    ) -> None:
        room = self._rows(len(floors) // 4, 2 * len(candidates.costs) + testimony.lowest.shape[1])
        self._run("try_spectra", len(room), testimony, candidates, out, floors=floors, scratch=room)

    def threshold(self, cascade: Cascade, noisy: Noisy, *, out: Dropped) -> None:
        length, levels, widest = len(cascade.mirrored), noisy.colours.shape[2], cascade.filters.shape[3]
        threads = min(
            len(noisy.values) * len(cascade.lengths), threads_for(out.residuals, _SAMPLES_PER_THREAD)
        )
        room = self._rows(threads, thresholding_rows(length, levels, widest), length)
        self._run("threshold", len(room), cascade, noisy, out, scratch=room)

    def _rows(self, threads: int, *shape: int) -> np.ndarray:
        """Scratch of this shape for each thread that will run."""
        return self.empty((max(1, min(self.threads, threads)), *shape))
