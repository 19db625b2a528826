"""The settings of `denoise`, checked and with their defaults filled in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aibt_gpu import defaults, limits
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.transform.boundary import extended_length
from aibt_gpu.transform.plan import Transform

MIN_LENGTH = 8


def _shifts_and_draws(settings: Settings, length: int) -> tuple[int, int]:
    paper, shifts, draws = settings.estimator == "sample_median", settings.shifts, settings.draws
    if shifts is None:
        shifts = 1 if paper else defaults.SHIFTS
    shifts = min(checks.whole("shifts", shifts, 1, 1 << 16), length)
    if draws is None:
        draws = defaults.PAPER_DRAWS * shifts if paper else max(defaults.DRAWS, shifts)
    draws = checks.whole("draws", draws, 1, limits.MAX_DRAWS)
    return min(shifts, draws), draws


def _longest_outlier(settings: Settings) -> int:
    if settings.longest_outlier is None:
        return defaults.LONGEST_OUTLIER
    if settings.outliers is False:
        raise InputError(
            "longest_outlier says which outliers to remove, so it does not go with outliers=False"
        )
    return checks.whole("longest_outlier", settings.longest_outlier, 1, 1 << 16)


@dataclass(frozen=True)
class Options:
    """All that the signals of a batch have in common."""

    n: int
    """A signal has so many rows. With uneven times, the grid that is transformed has another length."""
    transform: Transform
    draws: int
    estimator: str
    approximate: bool
    level: float
    noise: str
    """The kind that is fitted to signals whose noise is not known."""
    outliers: bool
    neighbourhood: str
    keep_draws: bool
    max_sweeps: int
    keep_posterior: bool = False
    """Whether questions may follow. Otherwise the fit is let go as soon as its batch is done."""
    longest_outlier: int = defaults.LONGEST_OUTLIER

    @property
    def tail(self) -> int:
        """Say how many of the most extreme draws the bands need at each point, on each side."""
        return min(self.draws, int((self.draws + 1) * (1 - self.level)) + 2)

    @property
    def kept_draws(self) -> int:
        """Say how many curves are returned."""
        return self.draws if self.keep_draws else 0

    @classmethod
    def checked(
        cls, settings: Settings, n: int, grid_size: int, neighbourhood: str, names: tuple[str, ...]
    ) -> Self:
        """Check the settings for signals of `n` rows. A `Noise` is an input, so here it counts as "auto"."""
        noise, outliers = settings.noise, settings.outliers
        longest = _longest_outlier(settings)
        if outliers is None:
            were_allowed_for = isinstance(noise, Noise) and bool(np.any(noise.outliers))
            outliers = were_allowed_for or settings.longest_outlier is not None
        noise = (
            "auto"
            if isinstance(noise, Noise)
            else "coloured"
            if isinstance(noise, str) and noise == "colored"
            else noise
        )
        checks.choice("boundary", settings.boundary, defaults.BOUNDARIES)
        checks.choice("estimator", settings.estimator, defaults.ESTIMATORS)
        checks.choice("approximation", settings.approximation, defaults.APPROXIMATIONS)
        checks.choice("noise", noise, defaults.NOISES)
        shifts, draws = _shifts_and_draws(settings, extended_length(grid_size, settings.boundary))
        return cls(
            n=n,
            transform=Transform(grid_size, names, settings.boundary, shifts),
            draws=draws,
            estimator=settings.estimator,
            approximate=settings.approximation is not None,
            level=checks.between("level", settings.level, 0, 1),
            noise=noise,
            outliers=checks.flag("outliers", outliers),
            neighbourhood=neighbourhood,
            keep_draws=bool(settings.keep_draws),
            max_sweeps=checks.horizon("max_sweeps", settings.max_sweeps),
            longest_outlier=longest,
        )
