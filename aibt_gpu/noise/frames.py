"""A first look at whether the noise changes size, which needs no estimate of the signal.

Arrays have the samples or the frames along their last axis, and may have a row for each of several signals.
"""

from typing import NamedTuple

import numpy as np

from aibt_gpu.noise.series import filtered, hann, interpolated, median, periodogram, running_mean
from aibt_gpu.noise.spectra import wavelet_at

_HOP, _DETAILS, _WIDTH = 8, 16, 32
_FIRST_BIN, _FIRST_HIGH_BIN = 3, 8  # The window leaks slow signal into the bins below the first.
_TILT = 5.0  # Steady noise has so many times its usual share of power in the lower bins in 4% of frames.
_SPREAD = 0.75  # By simulation, a mean of k log variances of steady noise has this sd over the root of k.
# Steady noise is so many standard errors beyond the universal threshold in under 1% of records.
_MARGIN = 1.0
_BRIEF = 5  # So few loud frames could not show that they are noise.
_NEARBY = 3  # The first guess averages so many frames.


class FrameEnergies(NamedTuple):
    """There is a frame for every eight samples."""

    log_variances: np.ndarray
    """Right only up to a constant."""
    usable: np.ndarray
    """False where the spectrum is tilted, as it is by a peak, a jump or a slow oscillation."""

    def change_size(self) -> np.ndarray:
        """Say whether any run of frames is clearly louder or quieter than the others."""
        count = self.usable.shape[-1]
        loudest = np.sort(self.log_variances)[..., -min(_BRIEF, count // 2), None]
        weights = 1.0 * (self.usable & (self.log_variances < loudest))
        total = weights.sum(axis=-1, keepdims=True)
        mean = (weights * self.log_variances).sum(axis=-1, keepdims=True) / np.maximum(total, 1)
        departures, largest = weights * (self.log_variances - mean), np.zeros(total.shape[:-1])
        for doubling in range(max(count // 2, 2).bit_length() - 1):
            apart = 1 << doubling  # Each window is joined to the next, which makes it twice as long.
            departures, weights = (each[..., apart:] + each[..., :-apart] for each in (departures, weights))
            squared_scores = departures**2 / (_SPREAD**2 * (weights + 1) * (1 - weights / (total + 1)))
            largest = np.maximum(largest, squared_scores.max(axis=-1))
        return np.sqrt(largest) > np.sqrt(2 * np.log(count)) + _MARGIN

    def variances(self, n: int) -> np.ndarray:
        """Smooth the frames into a variance for each of the `n` samples, up to a factor."""
        centres = np.arange(_HOP // 2, n, _HOP) - 0.5
        return interpolated(np.arange(n), centres, running_mean(np.exp(self.log_variances), _NEARBY))


def measure(values: np.ndarray, rounding: np.ndarray | float) -> FrameEnergies:
    """Give each frame the lesser of two estimates of its variance.

    A median over time ignores a jump or a peak, and a median over frequency ignores a tone.
    """
    n, least = values.shape[-1], np.expand_dims(rounding, -1)

    def around_each_centre(series: np.ndarray, width: int) -> np.ndarray:
        lost = n - series.shape[-1]
        starts = np.clip(np.arange(_HOP // 2, n, _HOP) - (width + lost) // 2, 0, n - lost - width)
        return series.take(starts[:, None] + np.arange(width), axis=-1)

    squared_details = filtered(values, wavelet_at("db2", 1)) ** 2
    power = periodogram(around_each_centre(values, _WIDTH), hann(_WIDTH))
    # The median of a square is 0.455 of its mean, and that of a periodogram's ordinate is log 2 of its mean.
    over_time = median(around_each_centre(squared_details, _DETAILS)) / 0.455
    over_frequency = median(power[..., _FIRST_BIN:]) / np.log(2)
    low, high = power[..., _FIRST_BIN:_FIRST_HIGH_BIN], power[..., _FIRST_HIGH_BIN:]
    tilt = (low.mean(axis=-1) + least) / (high.mean(axis=-1) + least)
    usual = np.sort(tilt)[..., tilt.shape[-1] // 3, None]
    return FrameEnergies(np.log(np.minimum(over_time, over_frequency) + least), tilt <= _TILT * usual)
