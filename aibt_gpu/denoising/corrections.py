"""Two corrections to the draws on the grid: for quiet samples beside loud ones, and for the ends."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.denoising.records import Readings
from aibt_gpu.denoising.sizes import slow_variances
from aibt_gpu.noise.series import running_mean
from aibt_gpu.times import ends

_NEARBY = 5  # The precision is averaged over so many samples.


class Correction(NamedTuple):
    """A move and a stretch at each point of the grid: of one signal or, with a row for each, of several.

    It keeps the order of the draws at a point, so a corrected band is the band of the corrected draws.
    """

    drawn_about: np.ndarray
    """The estimate before the correction."""
    estimate: np.ndarray
    stretch: np.ndarray

    def apply(self, curves: np.ndarray) -> np.ndarray:
        """Correct some curves in place, and return them."""
        curves -= self.drawn_about
        curves *= self.stretch
        curves += self.estimate
        return curves


def _heed_quiet_samples(correction: Correction, sd: np.ndarray, readings: Readings) -> None:
    """Move each result towards the samples and narrow it, where it is less certain than one of them.

    A long wavelet carries loud noise into the quiet stretch beside it, where the samples know better. A
    sample counts as quiet only if it is so under every reading. Steady noise is left alone.
    """
    main, noise = readings.main, readings.noise._replace(profile=readings.sample_profile)
    if not len(some := np.flatnonzero(np.ptp(main.sample_profile, axis=1))):
        return
    values, transfers = main.values[some], main.transfer[some]
    for row in np.flatnonzero(transfers.astype(bool)).tolist():
        values[row] = transfers[row].averages()
    variances = slow_variances(noise, readings.given_by_level) + noise.step[:, None] ** 2
    precision = 1 / np.maximum.reduceat(variances, readings.firsts)[some]
    nearby = running_mean(precision, _NEARBY)
    # A loud sample beside a quiet stretch gains nothing from it, so its own noise is the least that counts.
    most = np.minimum(nearby, precision) ** -0.5
    factor = most / np.maximum(sd[some], most)
    residual = running_mean(precision * (values - correction.estimate[some]), _NEARBY) / nearby
    correction.estimate[some] += (1 - factor**2) * residual
    correction.stretch[some] *= factor


def correction_for(
    estimate: np.ndarray, sd: np.ndarray, readings: Readings, mirrored: np.ndarray, boundary: str
) -> Correction:
    """Find each signal's correction, from the estimate and spread of its draws and its readings.

    Only the `mirrored` share of the draws lacks the uncertainty of the ends.
    """
    correction = Correction(estimate, estimate.copy(), np.ones(estimate.shape))
    main = readings.main
    _heed_quiet_samples(correction, sd, readings)
    if boundary == "reflect":
        residuals = main.values - correction.estimate
        variances = slow_variances(main.noise, main.given_by_level)
        for end, factor in ends.widenings(residuals, sd * correction.stretch, variances):
            correction.stretch[:, end] *= np.sqrt(1 + mirrored[:, None] * (factor**2 - 1))
    return correction
