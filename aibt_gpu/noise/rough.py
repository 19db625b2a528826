"""A first guess of how the noise's size changes, which needs no estimate of the signal.

Arrays have a row for each of several signals.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.noise_records import Frames, Framing, Readings
from aibt_gpu.model.noise_constants import FRAME_BINS, FRAME_DETAILS, FRAME_HOP, FRAME_WIDTH
from aibt_gpu.noise import in_time, with_level
from aibt_gpu.noise.series import filtered, frame_spectrum, ranked
from aibt_gpu.noise.spectra import wavelet_at
from aibt_gpu.noise.white import NORMAL_MAD

_SPREAD = 0.62  # Of the log of a frame's variance, in steady noise.
_OVERLAP = 0.45  # The weight of a frame, which shares samples with its neighbours.
_BRIEF = 13  # Frames.
_TILT = 8.0  # Noise hardly ever has this much more than its usual share of power at the lower frequencies.


class Rough(NamedTuple):
    """For each sample."""

    course: in_time.Course
    suspect: np.ndarray
    """Whether it is in a brief loud stretch that may well be signal, such as the start of a chirp."""


@cache
def _taps_and_basis() -> tuple[np.ndarray, np.ndarray]:
    of_each_sample = frame_spectrum(np.eye(FRAME_WIDTH))[:, -FRAME_BINS:]
    return wavelet_at("db2", 1)[::-1].copy(), of_each_sample.copy().view(float)


def _measure(backend: Backend, values: np.ndarray) -> Frames:
    """A frame for every `FRAME_HOP` samples. Those at the ends are moved in until they fit."""
    (count, n), (taps, basis) = values.shape, _taps_and_basis()

    def starts(width: int) -> np.ndarray:
        centred = FRAME_HOP * np.arange(n // FRAME_HOP, dtype=np.int32) + (FRAME_HOP - width) // 2
        return backend.upload(np.clip(centred, 0, n - width))

    framing = Framing(
        backend.resident(taps),
        backend.resident(basis),
        starts(FRAME_DETAILS + len(taps) - 1),
        starts(FRAME_WIDTH),
    )
    out = Frames(*(backend.empty((count, n // FRAME_HOP)) for _ in Frames._fields))
    backend.measure_frames(framing, backend.upload(values), out=out)
    return Frames(*backend.download_all(*out))


def _frame_variances(frames: Frames, floor: np.ndarray) -> np.ndarray:
    """The lesser of two estimates, each scaled to be about right for white noise.

    A median over time ignores a jump or a peak, and a median over frequency ignores a tone.
    """
    over_time = (frames.middle_detail / NORMAL_MAD) ** 2
    over_frequency = (frames.middle_power + floor) / np.log(2)
    return np.maximum(1.3 * np.minimum(over_time, 1.3 * over_frequency), floor)


def _over_windows(extreme: np.ufunc, series: np.ndarray, width: int) -> np.ndarray:
    """The minimum or the maximum of each window that fits."""
    return extreme.reduce(sliding_window_view(series, series.shape[1] - width + 1, axis=1), axis=1)


def _suspect_frames(log_variances: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    """Louder noise is louder at all frequencies alike. Signal that passes for it is not."""
    frames = tilt.shape[1]
    width = min(_BRIEF, frames)
    quietest = _over_windows(np.minimum, log_variances, width)
    padded = quietest.take(np.arange(1 - width, frames), axis=1, mode="clip")
    surroundings, usual = _over_windows(np.maximum, padded, width), ranked(tilt, frames // 2)
    # Under noise that an instrument has filtered, a signal's sharp features tilt the spectrum the other way.
    tilted = (tilt > _TILT * usual) | ((tilt < usual / _TILT) & (usual > 2 * _TILT))
    near_signal = filtered(tilted, np.ones(9), centred=True) >= 2
    return (log_variances > surroundings + 2 * _SPREAD) & near_signal


@cache
def _laws() -> np.ndarray:
    """Of a frame's log variance; and of a suspect frame's, which gives only an upper bound."""
    excess = in_time.EXCESSES / _SPREAD
    heavy_tails = np.where(excess > 0, 1e-4, 0.03) * np.exp(np.where(excess > 0, -0.3, 1.5) * excess)
    usual = np.log(np.exp(-0.5 * excess**2) + heavy_tails + 1e-30)
    return np.stack([usual, np.where(excess > 0, 0, usual)])


def _in_time(backend: Backend, seen: np.ndarray, suspect: np.ndarray, n: int) -> in_time.Course:
    """From frames' log variances."""
    starts = in_time.block_starts(seen.shape[1], 1, 2)
    edges = np.append(starts, seen.shape[1]).astype(np.int32)
    readings = Readings(seen, np.full(seen.shape, _OVERLAP), suspect.astype(np.int32), _laws(), edges)
    return in_time.smooth(backend, readings, seen, FRAME_HOP * starts, n)


def first_guess(backend: Backend, values: np.ndarray, zero: np.ndarray, floor: np.ndarray) -> Rough:
    """No variance is below a signal's `floor`."""
    n, frames, least = values.shape[1], _measure(backend, values), floor[:, None]
    seen = np.log(_frame_variances(frames, least))
    suspect = _suspect_frames(seen, (frames.low_power + least) / (frames.high_power + least))

    course, level = (
        _in_time(backend, seen, suspect, n),
        with_level.from_fine_detail(values - zero[:, None], floor),
    )
    better = level.evidence > course.evidence
    rows.fill(course, better, rows.take(level, better))
    return Rough(course, suspect.take(np.arange(n) // FRAME_HOP, axis=1, mode="clip"))
