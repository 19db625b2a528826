"""A first guess of how the noise's size changes, which needs no estimate of the signal.

Arrays have a row for each of several signals.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu import rows
from aibt_gpu.noise import in_time, with_level
from aibt_gpu.noise.series import filtered, frame_power, ranked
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
    starts = _HOP * np.arange(n // _HOP) + (series.shape[1] - n + _HOP - width) // 2
    return sliding_window_view(series, width, axis=1)[
        :, np.minimum(np.maximum(starts, 0), series.shape[1] - width)
    ]


def _running_maximum(series: np.ndarray, width: int) -> np.ndarray:
    """Of each window that touches the series."""
    at = np.minimum(np.maximum(np.arange(1 - width, series.shape[1] + width - 1), 0), series.shape[1] - 1)
    return sliding_window_view(series[:, at], width, axis=1).max(axis=2)


def _frame_variances(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The lesser of two estimates, each scaled to be about right for white noise.

    A median over time ignores a jump or a peak, and a median over frequency ignores a tone.
    """
    details = _frames(np.abs(filtered(values, wavelet_at("db2", 1))), values.shape[1], 2 * _HOP)
    over_time = (np.sort(details)[..., _HOP - 2 : _HOP + 2].mean(axis=2) / NORMAL_MAD) ** 2
    over_frequency = np.sort(power[..., 3:])[..., 4:9].mean(axis=2) / np.log(2)
    return 1.3 * np.minimum(over_time, 1.3 * over_frequency)


def _suspect_frames(log_variances: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Louder noise is louder at all frequencies alike. Signal that passes for it is not."""
    frames = power.shape[1]
    width = min(_BRIEF, frames)
    surroundings = _running_maximum(sliding_window_view(log_variances, width, axis=1).min(axis=2), width)
    tilt = power[..., 2:7].mean(axis=2) / power[..., 9:].mean(axis=2)
    usual = ranked(tilt, frames // 2)
    # Under noise that an instrument has filtered, a signal's sharp features tilt the spectrum the other way.
    tilted = (tilt > _TILT * usual) | ((tilt < usual / _TILT) & (usual > 2 * _TILT))
    near_signal = filtered(tilted, np.ones(9), centred=True) >= 2
    return (log_variances > surroundings + 2 * _SPREAD) & near_signal


def _in_time(seen: np.ndarray, suspect: np.ndarray, n: int) -> in_time.Course:
    """From frames' log variances, for signals whose chains have the same number of states."""
    grid = in_time.grid_for(seen)
    excess = (seen.T[..., None] - grid) / _SPREAD
    heavy_tails = np.where(excess > 0, 1e-4, 0.03) * np.exp(np.where(excess > 0, -0.3, 1.5) * excess)
    log_likelihoods = _OVERLAP * np.log(np.exp(-0.5 * excess**2) + heavy_tails + 1e-30)
    log_likelihoods[suspect.T[..., None] & (excess > 0)] = 0  # Such a frame gives only an upper bound.
    starts = in_time.block_starts(seen.shape[1], 1, 2)
    return in_time.smooth(np.add.reduceat(log_likelihoods, starts), grid, _HOP * starts, n)


def first_guess(values: np.ndarray, zero: np.ndarray, floor: np.ndarray) -> Rough:
    """No variance is below a signal's `floor`."""
    n = values.shape[1]
    power = frame_power(_frames(values, n, _WINDOW)) + floor[:, None, None]
    seen = np.log(np.maximum(_frame_variances(values, power), floor[:, None]))
    suspect, states = _suspect_frames(seen, power), in_time.states_for(seen)

    course = with_level.from_fine_detail(values - zero[:, None], floor)
    for count in set(states.tolist()):
        alike = np.flatnonzero(states == count)
        changing = _in_time(seen[alike], suspect[alike], n)
        better = changing.evidence >= course.evidence[alike]
        rows.fill(course, alike[better], rows.take(changing, better))
    return Rough(course, suspect[:, np.minimum(np.arange(n) // _HOP, seen.shape[1] - 1)])
