"""What the lattice's fit and draws ask of a transform."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.arrays import NO_REALS, Buffer
from aibt_gpu.backends.kernels import (
    Standardise,
)
from aibt_gpu.backends.packing import pack_places, pack_sizing
from aibt_gpu.backends.records import Averages, Scored
from aibt_gpu.denoising.records import Models, Readings, Run
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import Shifts
from aibt_gpu.transform.boundary import extend

FIT_SHIFTS = 16
_FEWEST_CURVES = 4  # Each batch of curves reads all the running summaries.
_QUIETEST = 1e-4  # No sample's noise is taken as less than this share of the typical size.

Synthesiser = Callable[[Buffer, Buffer], None]
"""A function of some chains and their coefficients, which replaces the coefficients by curves."""


@lru_cache(maxsize=1)
def _share_over_data(n: int, levels: int) -> np.ndarray:
    return np.concatenate([np.clip(n / (1 << levels - j) - np.arange(1 << j), 0, 1) for j in range(levels)])


class Basis(ABC):
    """A kind of orthonormal transform whose coefficients lie on a binary tree."""

    quick_shifts: int
    """How many shifts are enough to rank its models."""
    resolves_frequencies: bool
    """Whether correlated noise differs in size between the sites of one level."""

    def __init__(self, run: Run, readings: Readings) -> None:
        self.run, self.readings, self.plan = run, readings, run.options.transform

    @abstractmethod
    def shifts(self, most: int, whole: bool = False) -> Shifts:
        """Lay out at most so many shifts, on the sites that reach the data or else on the `whole` circle."""

    @abstractmethod
    def coefficients(self, shifts: Shifts, extended: np.ndarray, models: Models) -> Buffer:
        """Give (models, slots), from some extended signals."""

    @abstractmethod
    def variances(self, shifts: Shifts, extended: np.ndarray, spectrum: np.ndarray, models: Models) -> Buffer:
        """Do the same for samples' variances and a `spectrum` for each row, over each level's power."""

    @abstractmethod
    def synthesiser(self, shifts: Shifts, models: Models) -> Synthesiser:
        """Give the inverse transform for chains of these models."""

    def share_over_data(self, choice: int) -> np.ndarray:
        """Give, for each site of the unshifted signal, how much of it lies over the data."""
        return _share_over_data(self.plan.n, self.plan.levels)

    def by_scale_and_time(self, inclusion: np.ndarray, choice: int) -> np.ndarray:
        """Make each site's inclusion probability that of its scale and its time."""
        return inclusion

    def fit_shifts(self) -> Shifts:
        """Lay out the few shifts that are enough for fitting."""
        return self.shifts(min(self.plan.shift_count, FIT_SHIFTS))

    def extended(self, models: Models) -> tuple[np.ndarray, Models]:
        """Give the signals of some models, continued beyond their ends, and the models on those rows."""
        used, source = np.unique(models.reading, return_inverse=True)
        return self.readings.extended[used], models._replace(reading=source)

    def averages(self, models: Models) -> Averages:
        """Give each model's mean and its error. However long the extension, the mean rests on n samples."""
        extended, (source, _) = self.extended(models)
        errors = self.readings.by_level[models][:, 0] / np.sqrt(self.plan.n)
        return Averages(*map(self.run.backend.upload, (extended.mean(axis=1)[source], errors)))

    def given_prior(self, models: Models) -> Parameters:
        """Give what the user said of each model's prior."""
        return rows.each(lambda array: array[models], self.readings.prior)

    def scored(self, shifts: Shifts, models: Models, only_scores: bool = False) -> Scored:
        """Give the coefficients with the size of their noise, which is all that the sampler is told of it.

        With `only_scores`, the scores take the coefficients' place, and there are no sizes.
        """
        backend, readings, noise = self.run.backend, self.readings, self.readings.noise
        # Each signal has two rows of variances to transform: its profile's, and its imputation's.
        uneven = (noise.profile != 1).any(axis=1) | self.resolves_frequencies & (
            np.ptp(noise.spectrum, axis=1) > 0
        )
        needed = np.array([uneven, readings.imputation_sd.any(axis=1)])[:, models.reading]
        variances = backend.empty((0, int(shifts.starts[-1])))
        if needed.any():
            which, model = np.nonzero(needed)
            imputation = noise.sigma[:, None] ** 2 * readings.imputation_sd**2
            by_sample = np.concatenate([np.maximum(noise.profile, _QUIETEST) ** 2, imputation])
            used, source = np.unique(which * len(imputation) + models.reading[model], return_inverse=True)
            extended = extend(by_sample[used], self.plan.boundary)
            spectrum = np.concatenate([noise.spectrum, np.ones(noise.spectrum.shape)])[used]
            variances = self.variances(shifts, extended, spectrum, Models(source, models.choice[model]))
        profile, imputation = np.where(needed, np.cumsum(needed).reshape(needed.shape) - 1, -1)

        # One count adds about 2^(-depth / 2) to a coefficient, however rare counts are.
        floors = noise.step[models.reading, None] ** 2 * 0.5 ** np.arange(shifts.levels, 0, -1)
        sizing = pack_sizing(backend, readings.by_level[models], floors, profile, imputation, variances)
        values = self.coefficients(shifts, *self.extended(models))
        out = Scored(values, NO_REALS, values)
        if not only_scores:
            out = Scored(values, backend.empty(values.shape), backend.empty(values.shape))
        backend.run(Standardise(pack_places(backend, shifts).slot_starts, sizing, out))
        return out


def room_for_curves(run: Run, count: int) -> Buffer:
    """Give room for as many of `count` curves as are worth making at once."""
    length = run.options.transform.length
    return run.backend.empty((min(count, max(_FEWEST_CURVES, run.budget // 32 // (8 * length))), length))


def curve_batches(room: Buffer, count: int) -> Iterator[tuple[slice, Buffer]]:
    """Yield runs of `count` rows, each with its part of the `room`."""
    for first in range(0, count, room.shape[0]):
        yield slice(first, first + room.shape[0]), room[: count - first]
