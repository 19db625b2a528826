"""The family of orthonormal wavelets, which suit steps, peaks and other brief features."""

from functools import lru_cache

import numpy as np

from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.kernels import (
    Analyse,
    Synthesise,
)
from aibt_gpu.backends.packing import pack_places
from aibt_gpu.backends.records import Bank
from aibt_gpu.denoising.models.lattice.basis import Synthesiser
from aibt_gpu.denoising.models.lattice.family import LatticeFamily
from aibt_gpu.denoising.records import Models
from aibt_gpu.model.shifts import Shifts, circular_shifts, shifts_over
from aibt_gpu.transform.wavelets import AUTO, filters, is_wavelet


@lru_cache(maxsize=16)
def _filters(names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Give a row of filters for each name, and the number of its taps, which is 0 if it is no wavelet."""
    banks = [filters(name) if is_wavelet(name) else np.empty((2, 0)) for name in names]
    taps = np.array([bank.shape[1] for bank in banks], np.int32)
    return np.array([np.pad(bank, [(0, 0), (0, taps.max() - bank.shape[1])]) for bank in banks]), taps


class Wavelets(LatticeFamily):
    """`Family` and `Basis` say what each method does."""

    optimism = 8.0
    quick_shifts = 4
    resolves_frequencies = False

    @staticmethod
    def has(name: str) -> bool:
        return is_wavelet(name)

    @staticmethod
    def automatic(length: int) -> tuple[str, ...]:
        return AUTO

    @staticmethod
    def in_words(name: str) -> str:
        return f"the wavelet {name}"

    def shifts(self, most: int, whole: bool = False) -> Shifts:
        if whole:
            return circular_shifts(self.plan.levels, most)
        return shifts_over(self.plan.n, self.plan.levels, most, int(_filters(self.plan.names)[1].max()))

    def coefficients(self, shifts: Shifts, extended: np.ndarray, models: Models, power: int = 1) -> Buffer:
        backend = self.run.backend
        values = backend.empty((len(models.reading), int(shifts.starts[-1])))
        signals, sources = backend.upload(extended), backend.upload(models.reading.astype(np.int32))
        backend.run(
            Analyse(self._bank(models, power), pack_places(backend, shifts), signals, sources, values)
        )
        return values

    def variances(self, shifts: Shifts, extended: np.ndarray, spectrum: np.ndarray, models: Models) -> Buffer:
        """Squared filters are exact for Haar's wavelet and at the finest level.

        Otherwise they leave out the slight correlation that a changing variance gives to each level's smooth.
        """
        return self.coefficients(shifts, extended, models, power=2)

    def synthesiser(self, shifts: Shifts, models: Models) -> Synthesiser:
        backend = self.run.backend
        bank, places, averages = self._bank(models), pack_places(backend, shifts), self.averages(models)
        return lambda chains, curves: backend.run(Synthesise(bank, places, averages, chains, curves))

    def _bank(self, models: Models, power: int = 1) -> Bank:
        (banks, taps), upload = _filters(self.plan.names), self.run.backend.upload
        return Bank(upload(banks[models.choice] ** power), upload(taps[models.choice]))
