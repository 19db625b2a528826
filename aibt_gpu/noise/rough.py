"""A first guess of how the noise's size changes, which needs no estimate of the signal."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu.noise import in_time, with_level
from aibt_gpu.noise.spectra import wavelet_at
from aibt_gpu.noise.white import NORMAL_MAD

_HOP, _WINDOW = 8, 32  # Samples from one frame to the next, and in a frame.
_SPREAD = 0.62  # Of the log of a frame's variance, in steady noise.
_OVERLAP = 0.45  # The weight of a frame, which shares samples with its neighbours.
_BRIEF = 13  # Frames.
_TILT = 8.0  # Noise hardly ever has this much more than its usual share of power at the lower frequencies.


class Rough(NamedTuple):
    """For each sample."""

    course: in_time.Course
    suspect: np.ndarray
    """Whether it is in a brief loud stretch that may well be signal, such as the start of a chirp."""


def _frames(series: np.ndarray, n: int, width: int) -> np.ndarray:
    """A window of a filtered record for every `_HOP` of its n samples."""
    starts = _HOP * np.arange(n // _HOP) + (len(series) - n + _HOP - width) // 2
    return sliding_window_view(series, width)[np.clip(starts, 0, len(series) - width)]


def _running(extreme: np.ufunc, series: np.ndarray, width: int) -> np.ndarray:
    """The extreme of each window that touches the series."""
    padded = np.concatenate([series[:1].repeat(width - 1), series, series[-1:].repeat(width - 1)])
    return extreme.reduce(sliding_window_view(padded, width), axis=1)


def _frame_variances(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The lesser of two estimates, each scaled to be about right for white noise.

    A median over time ignores a jump or a peak, and a median over frequency ignores a tone.
    """
    details = _frames(np.abs(np.convolve(values, wavelet_at("db2", 1), "valid")), len(values), 2 * _HOP)
    over_time = (np.sort(details)[:, _HOP - 2 : _HOP + 2].mean(axis=1) / NORMAL_MAD) ** 2
    over_frequency = np.sort(power[:, 3:])[:, 4:9].mean(axis=1) / np.log(2)
    return 1.3 * np.minimum(over_time, 1.3 * over_frequency)


def _suspect_frames(log_variances: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Louder noise is louder at all frequencies alike. Signal that passes for it is not."""
    width = min(_BRIEF, len(power))
    surroundings = _running(np.maximum, sliding_window_view(log_variances, width).min(axis=1), width)
    tilt = power[:, 2:7].mean(axis=1) / power[:, 9:].mean(axis=1)
    usual = np.sort(tilt)[len(tilt) // 2]
    # Under noise that an instrument has filtered, a signal's sharp features tilt the spectrum the other way.
    tilted = (tilt > _TILT * usual) | ((tilt < usual / _TILT) & (usual > 2 * _TILT))
    near_signal = np.convolve(tilted, np.ones(9))[4:-4] >= 2
    return (log_variances > surroundings + 2 * _SPREAD) & near_signal


def first_guess(values: np.ndarray, zero: float, floor: float) -> Rough:
    """No variance is below `floor`."""
    window, pieces = np.hanning(_WINDOW + 2)[1:-1], _frames(values, len(values), _WINDOW)
    power = (
        np.abs(np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * window)) ** 2 / (window @ window)
        + floor
    )
    seen = np.log(np.maximum(_frame_variances(values, power), floor))
    suspect = _suspect_frames(seen, power)

    grid = in_time.grid_for(seen)
    excess = (seen[:, None] - grid) / _SPREAD
    heavy_tails = np.where(
        excess > 0, 1e-4 * np.exp(-0.3 * np.abs(excess)), 0.03 * np.exp(-1.5 * np.abs(excess))
    )
    log_likelihoods = _OVERLAP * np.log(np.exp(-0.5 * excess**2) + heavy_tails + 1e-30)
    log_likelihoods[suspect[:, None] & (excess > 0)] = 0  # Such a frame gives only an upper bound.
    starts = in_time.block_starts(len(seen), 1, 2)
    course = in_time.smooth(np.add.reduceat(log_likelihoods, starts), grid, _HOP * starts, len(values))
    course = max(course, with_level.from_fine_detail(values - zero, floor), key=lambda each: each.evidence)
    return Rough(course, suspect[np.minimum(np.arange(len(values)) // _HOP, len(seen) - 1)])
