"""The options of `denoise`, checked and with their defaults filled in."""

from dataclasses import dataclass
from typing import Any, Self

from aibt_gpu import limits
from aibt_gpu.denoising import wavelets
from aibt_gpu.denoising.boundary import BOUNDARIES, extended_length
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.sampler.rounds import MAX_SWEEPS
from aibt_gpu.sampler.sample import APPROXIMATIONS

ESTIMATORS = ("mean", "median", "sample_median")
NOISES = ("white", "coloured")
MIN_LENGTH = 8
SHIFTS = 64
DRAWS = 256
PAPER_DRAWS = 25


@dataclass(frozen=True)
class Options:
    """All that is common to a batch of signals of length `n`."""

    n: int
    wavelets: tuple[str, ...]
    boundary: str
    shifts: int
    draws: int
    estimator: str
    approximate: bool
    level: float
    coloured: bool
    neighbourhood: str
    keep_draws: bool
    max_sweeps: int

    @property
    def length(self) -> int:
        """The length that is transformed."""
        return extended_length(self.n, self.boundary)

    @property
    def levels(self) -> int:
        """The number of detail levels."""
        return self.length.bit_length() - 1

    @property
    def tail(self) -> int:
        """How many of the most extreme draws the bands need at each point, on each side."""
        return min(self.draws, int((self.draws + 1) * (1 - self.level)) + 2)

    @classmethod
    def checked(
        cls,
        n: int,
        *,
        wavelet: Any = "auto",
        boundary: str = "reflect",
        shifts: int | None = None,
        draws: int | None = None,
        estimator: str = "mean",
        approximation: str | None = None,
        level: float = 0.95,
        noise: str = "white",
        neighbourhood: str = "full",
        keep_draws: bool = False,
        max_sweeps: int = MAX_SWEEPS,
    ) -> Self:
        """From the arguments of `denoise`."""
        checks.choice("boundary", boundary, BOUNDARIES)
        checks.choice("estimator", estimator, ESTIMATORS)
        checks.choice("approximation", approximation, APPROXIMATIONS)
        checks.choice("noise", "coloured" if noise == "colored" else noise, NOISES)
        names = (
            wavelet
            if isinstance(wavelet, list | tuple)
            else wavelets.AUTO
            if wavelet == "auto"
            else [wavelet]
        )
        names = [getattr(name, "name", name) for name in names]
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(
                f'wavelet must be "auto", a name such as "sym10", or a list of names; got {wavelet!r}'
            )
        for name in names:
            wavelets.filters(name)
        paper = estimator == "sample_median"
        shifts = (1 if paper else SHIFTS) if shifts is None else checks.whole("shifts", shifts, 1, 1 << 16)
        shifts = min(shifts, extended_length(n, boundary))
        if draws is None:
            draws = PAPER_DRAWS * shifts if paper else max(DRAWS, shifts)
        draws = checks.whole("draws", draws, 1, limits.MAX_DRAWS)
        return cls(
            n=n,
            wavelets=tuple(dict.fromkeys(names)),
            boundary=boundary,
            shifts=min(shifts, draws),
            draws=draws,
            estimator=estimator,
            approximate=approximation is not None,
            level=checks.between("level", level, 0, 1),
            coloured=noise != "white",
            neighbourhood=neighbourhood,
            keep_draws=bool(keep_draws),
            max_sweeps=checks.horizon("max_sweeps", max_sweeps),
        )
