"""The library, the command, studies and the service share these defaults and allowed words.

This module imports nothing heavy, so that `aibt --help` can read it.
"""

from dataclasses import dataclass
from typing import Any

APPROXIMATIONS = (None, "paper")
BOUNDARIES = ("reflect", "periodic")
ESTIMATORS = ("mean", "median", "sample_median")
NOISES = ("auto", "white", "coloured", "varying", "poisson")
SCALES = (None, "log", "degrees", "radians")

AXIS = -1
SEED = 0
STREAM = 0
MAX_SWEEPS = 1 << 14
SAMPLE_DRAWS = 1000
SHIFTS = 64
DRAWS = 256
PEAK_PROBABILITY = 0.5
LONGEST_OUTLIER = 3
PAPER_DRAWS = 25
"""The paper's estimator takes so many draws for each shift."""
AUTO_Z = 3.0
"""The z of `Prior.auto`. Real coefficients have heavier tails than the paper's z = 1 gives."""


@dataclass(frozen=True)
class Settings:
    """The arguments of `denoise` that all the signals of a call share, as the user gives them."""

    wavelet: Any = "auto"
    boundary: str = "reflect"
    shifts: int | None = None
    draws: int | None = None
    estimator: str = "mean"
    approximation: str | None = None
    level: float = 0.95
    noise: Any = "auto"
    outliers: bool | None = None
    """None follows the `Noise` of an earlier result, and is otherwise False."""
    keep_draws: bool = False
    max_sweeps: int = MAX_SWEEPS
    scale: str | None = None
    bounds: Any = None
    clipped: Any = None
    longest_outlier: int | None = None
