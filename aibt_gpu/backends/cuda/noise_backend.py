"""For each kernel that looks for the noise, its working memory and the shape of its launch."""

import math

from aibt_gpu.backends.cuda.launcher import Launcher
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

_BITS = 64  # `hear` counts once for each bit of an energy.


class CudaNoiseKernels(Launcher):
    """`NoiseKernels` says what each method does."""

    def measure_frames(self, framing: Framing, values: Buffer, *, out: Frames) -> None:
        self._launch("measure_frames", self._over(*out.low_power.shape), framing, out, values=values)

    def weigh_states(self, readings: Readings, states: States, *, out: Likelihoods) -> None:
        self._launch("weigh_states", self._over(*out.likelihoods.shape[:2]), readings, states, out)

    def follow(self, states: States, likelihoods: Likelihoods, moves: Moves, *, out: Followed) -> None:
        chains, (_, blocks, most) = math.prod(out.evidence.shape), likelihoods.likelihoods.shape
        grid, room = self._blocks(chains), self.empty((chains, most + 2 * blocks, most))
        self._launch("follow", grid, states, likelihoods, moves, out, scratch=room)

    def sum_energies(self, probes: Probes, heard: Heard, *, thirds: Buffer) -> None:
        self._launch("sum_energies", self._over(*thirds.shape), probes, heard, thirds=thirds)

    def hear(self, probes: Probes, hearing: Hearing, thirds: Buffer, *, out: Testimony) -> None:
        grid = self._blocks(math.prod(out.lowest.shape), shared_bytes=4 * (_BITS + out.curves.shape[2]))
        self._launch("hear", grid, probes, hearing, out, thirds=thirds, scratch=self.empty(out.curves.shape))

    def try_spectra(
        self, testimony: Testimony, candidates: Candidates, floors: Buffer, *, out: Finalists
    ) -> None:
        count = floors.shape[0]
        room = self.empty((count, 2, candidates.costs.shape[0]))
        self._launch(
            "try_spectra", self._blocks(count), testimony, candidates, out, floors=floors, scratch=room
        )

    def threshold(self, cascade: Cascade, noisy: Noisy, *, out: Dropped) -> None:
        (signals, wavelets, levels), length = noisy.colours.shape, cascade.mirrored.shape[0]
        grid = self._over(signals, wavelets, length)
        room = self.empty((signals * wavelets, 3, levels + 2, length))
        for step in range(2 * levels + 2):
            self._launch("threshold", grid, cascade, noisy, out, scratch=room, step=step)
