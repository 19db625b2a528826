"""What the noise models ask of a backend, beside its memory."""

from typing import Protocol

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

LISTENING = ("measure_frames", "weigh_states", "follow", "sum_energies", "hear", "try_spectra", "threshold")
"""The names of these kernels."""


class NoiseKernels(Protocol):
    """A signal's results do not depend on the others beside it."""

    def measure_frames(self, framing: Framing, values: Buffer, *, out: Frames) -> None:
        """Measure each frame of each signal."""

    def weigh_states(self, readings: Readings, states: States, *, out: Likelihoods) -> None:
        """Sum the weighted log likelihoods of each block's readings. A law goes on straight at its ends."""

    def follow(self, states: States, likelihoods: Likelihoods, moves: Moves, *, out: Followed) -> None:
        """Filter each hidden chain forwards and backwards. A drift is reflected at the ends of the states."""

    def sum_energies(self, probes: Probes, heard: Heard, *, thirds: Buffer) -> None:
        """Sum each probe's squared outputs, `hop` at a time."""

    def hear(self, probes: Probes, hearing: Hearing, thirds: Buffer, *, out: Testimony) -> None:
        """Fill all but the bands' `lowest`. A probe's grid is centred on the lower quartile of its energies.

        At each log variance, it is granted the share of signal that suits that best.
        """

    def try_spectra(
        self, testimony: Testimony, candidates: Candidates, floors: Buffer, *, out: Finalists
    ) -> None:
        """No log variance is heard below a signal's floor. A spectrum is tried only if it could beat white.

        Its first size puts it through the lowest sixth of the witnesses' own estimates.
        """

    def threshold(self, cascade: Cascade, noisy: Noisy, *, out: Dropped) -> None:
        """Keep each coefficient as far as it and its neighbours stand above their noise."""
