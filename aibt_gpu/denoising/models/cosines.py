"""The family of lapped cosines, which suit tones, speech, heartbeats and seasons."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.kernels import (
    AnalyseCosines,
    SynthesiseCosines,
)
from aibt_gpu.backends.packing import pack_frames, pack_places
from aibt_gpu.backends.records import Frames
from aibt_gpu.denoising.models.lattice.basis import Synthesiser
from aibt_gpu.denoising.models.lattice.family import LatticeFamily
from aibt_gpu.denoising.records import Models
from aibt_gpu.denoising.sizes import level_powers
from aibt_gpu.model.shifts import Shifts, separate_shifts
from aibt_gpu.noise import spectra
from aibt_gpu.transform import cosines
from aibt_gpu.transform.wavelets import filters

_MOST_SHIFTS = 8  # Shifts share no coefficients, so these take as much room as 64 of a wavelet.
_MOST_AT_ONCE = 1 << 16  # The variances of so many coefficients stay in the processor's cache.
_FEWEST_FRAMES = 8  # A width is tried unasked if the extended signal holds so many of its frames.


@cache
def _widths(names: tuple[str, ...], length: int) -> np.ndarray:
    """Give each choice's width, or 0 if it is no cosine. A short signal must still have two frames."""
    return np.minimum([cosines.WIDTHS.get(name, 0) for name in names], length // 2)


class _Correlation(NamedTuple):
    """Correlated noise of unit size."""

    autocovariance: np.ndarray
    least: float
    by_level: np.ndarray

    @classmethod
    def of(cls, spectrum: np.ndarray, levels: int) -> "_Correlation":
        return cls(
            spectra.autocovariance(spectrum), spectrum.min(), level_powers(spectrum, "cosines", levels)
        )

    def multiply(self, slots: np.ndarray, width: int, shifts: Shifts) -> None:
        """Multiply each bin's variance by the power at its own frequency, over that of its level."""
        by_bin = np.maximum(cosines.bin_variances(self.autocovariance, width), self.least)
        for depth in range(1, width.bit_length()):
            octave = by_bin[width >> depth : 2 * width >> depth] / self.by_level[-depth]
            level = shifts.levels - depth
            sites = np.arange(*shifts.window[level])
            by_shift = slots[shifts.starts[level] : shifts.starts[level + 1]].reshape(-1, len(sites))
            by_shift *= octave[sites % len(octave)]


class Cosines(LatticeFamily):
    """`Family` and `Basis` say what each method does."""

    optimism = 24.0
    quick_shifts = 2
    resolves_frequencies = True

    @staticmethod
    def has(name: str) -> bool:
        return name in cosines.WIDTHS

    @staticmethod
    def automatic(length: int) -> tuple[str, ...]:
        return tuple(name for name, width in cosines.WIDTHS.items() if _FEWEST_FRAMES * width <= length)

    @staticmethod
    def in_words(name: str) -> str:
        return f"cosines over {cosines.WIDTHS[name]} samples"

    @property
    def widths(self) -> np.ndarray:
        """Give the width of each choice."""
        return _widths(self.plan.names, self.plan.length)

    def shifts(self, most: int, whole: bool = False) -> Shifts:
        plan, taps = self.plan, filters(cosines.COARSE_WAVELET).shape[1]
        n = plan.length if whole else plan.n
        return separate_shifts(n, plan.levels, min(most, _MOST_SHIFTS), taps, int(self.widths.max()))

    def coefficients(self, shifts: Shifts, extended: np.ndarray, models: Models) -> Buffer:
        backend, frames = self.run.backend, self._frames(shifts, models)
        values = backend.empty((len(models.reading), int(shifts.starts[-1])))
        signals, sources = backend.upload(extended), backend.upload(models.reading.astype(np.int32))
        backend.run(AnalyseCosines(frames, pack_places(backend, shifts), signals, sources, values))
        return values

    def variances(self, shifts: Shifts, extended: np.ndarray, spectrum: np.ndarray, models: Models) -> Buffer:
        widths, changes = self.widths[models.choice], np.ptp(extended, axis=1)[models.reading] > 0
        found = np.repeat(extended[models.reading, :1], int(shifts.starts[-1]), axis=1)
        windows = [slice(*each) for each in shifts.window[:-1]]
        for width in np.unique(widths[changes]).tolist():
            starts = cosines.frame_starts(np.array([width]), shifts.origins)[0]
            alike = np.flatnonzero(changes & (widths == width))
            for some in rows.in_runs(alike, _MOST_AT_ONCE // found.shape[1]):
                levels = cosines.site_variances(extended[models.reading[some]], width, starts, shifts.offsets)
                used = (level[..., window] for level, window in zip(levels, windows, strict=True))
                found[some] = np.concatenate([level.reshape(len(some), -1) for level in used], axis=1)
        for reading in np.flatnonzero(np.ptp(spectrum, axis=1) > 0).tolist():
            correlation = _Correlation.of(spectrum[reading], self.plan.levels)
            for row in np.flatnonzero(models.reading == reading).tolist():
                correlation.multiply(found[row], int(widths[row]), shifts)
        return self.run.backend.upload(found)

    def synthesiser(self, shifts: Shifts, models: Models) -> Synthesiser:
        backend = self.run.backend
        frames = self._frames(shifts, models)
        places = pack_places(backend, shifts)
        averages = self.averages(models)
        return lambda chains, curves: backend.run(SynthesiseCosines(frames, places, averages, chains, curves))

    def share_over_data(self, choice: int) -> np.ndarray:
        return self._by_frame(super().share_over_data(choice).copy(), choice, np.mean)

    def by_scale_and_time(self, inclusion: np.ndarray, choice: int) -> np.ndarray:
        """One tone is enough to say that an octave of a frame holds signal."""
        return self._by_frame(inclusion, choice, np.max)

    def _by_frame(self, by_site: np.ndarray, choice: int, summary: Callable[..., np.ndarray]) -> np.ndarray:
        """Give all the sites of one frame and octave their `summary`, in place."""
        frames = sites = self.plan.length // int(self.widths[choice])
        while sites < self.plan.length:
            octaves = by_site[sites - 1 : 2 * sites - 1].reshape(frames, -1)
            octaves[:], sites = summary(octaves, axis=1, keepdims=True), 2 * sites
        return by_site

    def _frames(self, shifts: Shifts, models: Models) -> Frames:
        widths = self.widths[models.choice]
        starts = cosines.frame_starts(widths, shifts.origins)
        return pack_frames(self.run.backend, widths, starts, filters(cosines.COARSE_WAVELET))
