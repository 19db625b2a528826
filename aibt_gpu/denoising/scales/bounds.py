"""`bounds=`: what is fitted is moved onto the range that the truth must lie in."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.denoising.finish import Spread
from aibt_gpu.denoising.records import Bands
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import in_time_order, running_mean

OUTCOMES = "binomial"
"""The kind of noise of zeros and ones."""

_NEARBY = 9
# A band is so many noise sd beyond a true bound at under this share of rows.
_CLEARLY_BEYOND, _FEW = 1.0, 0.02


class Within(NamedTuple):
    """The nearest value within two bounds. It is never further from the truth than what it replaces."""

    low: float
    high: float

    def of_estimate(self, estimate: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.clip(estimate, self.low, self.high)

    def of_draws(
        self, curves: np.ndarray, estimate: np.ndarray, times: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        return self.of_estimate(curves, times)

    def of_spread(self, spread: Spread, times: np.ndarray, level: float) -> Spread:
        estimate, *bands = np.clip([spread.estimate, *spread.bands], self.low, self.high)
        whole, left = spread.bands.upper - spread.bands.lower, bands[1] - bands[0]
        return Spread(estimate, spread.sd * (left / np.where(whole > 0, whole, 1)), Bands(*bands))

    def is_contradicted(self, spread: Spread, noise_sd: np.ndarray) -> bool:
        """Say whether a fit lies clearly beyond a bound."""
        beyond = np.maximum(self.low - spread.bands.upper, spread.bands.lower - self.high)
        return bool(np.mean(beyond > _CLEARLY_BEYOND * noise_sd) > _FEW)

    def are_outcomes(self, signals: np.ndarray) -> np.ndarray:
        """Say of each signal whether all its readings are one bound or the other, as zeros and ones are."""
        return np.all((signals == self.low) | (signals == self.high) | np.isnan(signals), axis=1)

    def noise_of_outcomes(self, signal: np.ndarray, times: np.ndarray) -> NoiseModel:
        """Give the noise of such readings, whose variance is p(1 - p) where a share p is at the high one."""
        order = in_time_order(signal, times)
        outcomes, size = 1.0 * (signal[order] == self.high), self.high - self.low
        least, nearby = 0.5 / len(order), running_mean(outcomes, _NEARBY)
        variance = np.full(len(order), 0.25)
        for _ in range(2):
            share = np.clip(pilot(outcomes, variance, step=1.0).estimate, 0, 1)
            variance = np.maximum(share * (1 - share), nearby * (1 - nearby) / 2) + least
        sd = size * np.sqrt(np.interp(times, times[order], variance))
        return NoiseModel.of(OUTCOMES, sd, step=size)


def widening_for_outcomes(sd: np.ndarray, noise_sd: np.ndarray) -> np.ndarray:
    """Give the factor that makes a proportion's band allow for changes too faint to be fitted.

    Zeros and ones are so noisy that a large change can pass unseen, and the fit is then level and sure of
    itself. The band is made at least that of a running mean of n^(2/3) readings, the usual width for a curve
    that is only known to have a slope.
    """
    return np.maximum(noise_sd / len(sd) ** (1 / 3) / np.where(sd > 0, sd, np.inf), 1)
