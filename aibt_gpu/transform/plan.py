"""How the signals of one call are transformed."""

from dataclasses import dataclass

from aibt_gpu.model.shifts import Shifts, shifts_over
from aibt_gpu.transform.boundary import extended_length
from aibt_gpu.transform.wavelets import filters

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
        return self._shifts(self.shift_count)

    @property
    def fit_shifts(self) -> Shifts:
        """The few that are enough for fitting."""
        return self._shifts(min(self.shift_count, FIT_SHIFTS))

    def _shifts(self, count: int) -> Shifts:
        taps = max(filters(name).shape[1] for name in self.wavelets)
        return shifts_over(self.n, self.levels, count, taps)
