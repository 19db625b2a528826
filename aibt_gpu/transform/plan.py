"""How the signals of one call are transformed."""

from dataclasses import dataclass

import numpy as np

from aibt_gpu.model.lattice import Shifts, circular_shifts
from aibt_gpu.transform.boundary import extend, extended_length
from aibt_gpu.transform.wavelets import analyse

FIT_SHIFTS = 16


@dataclass(frozen=True)
class Transform:
    """For signals of `n` samples."""

    n: int
    wavelets: tuple[str, ...]
    boundary: str
    shift_count: int

    @property
    def length(self) -> int:
        """The length after extension."""
        return extended_length(self.n, self.boundary)

    @property
    def levels(self) -> int:
        """The number of detail levels."""
        return self.length.bit_length() - 1

    @property
    def shifts(self) -> Shifts:
        """Those that the draws are spread over."""
        return circular_shifts(self.levels, self.shift_count)

    @property
    def fit_shifts(self) -> Shifts:
        """The few that are enough for fitting."""
        return circular_shifts(self.levels, min(self.shift_count, FIT_SHIFTS))

    def fit_coefficients(self, extended: np.ndarray) -> np.ndarray:
        """(signals, wavelets, slots): each extended signal under every wavelet, at `fit_shifts`."""
        values = np.empty((len(extended), len(self.wavelets), self.fit_shifts.starts[-1]))
        for index, name in enumerate(self.wavelets):
            values[:, index] = analyse(extended, name, self.fit_shifts)
        return values

    def variances(self, by_sample: np.ndarray, wavelet: int, shifts: Shifts) -> np.ndarray:
        """(signals, slots): the variances of the coefficients of independent samples with these variances.

        This is exact for Haar's wavelet and at the finest level. Otherwise it leaves out the slight
        correlation that a changing variance gives to each level's smooth.
        """
        return analyse(extend(by_sample, self.boundary), self.wavelets[wavelet], shifts, power=2)
