"""This module tells a loud stretch of noise from a burst of signal, such as a syllable or an earthquake."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import subbands
from aibt_gpu.noise.series import runs

SHORTEST = 48
"""Fewer samples cannot show the spectrum of their noise, or that its size changes."""

_QUIET = 0.1  # This quantile of the variances is the record's quiet variance.
_LOUDER = 2.0  # Stretches are tested at each such multiple of the variance, from the quiet variance up.
_OCTAVES = 2  # In a short stretch, coarser octaves are too often raised by the signal to count.
_SLACK = 1.4  # A variance that is followed in time is only good to about this factor.
_EVENT = 9.0  # A variance is far larger than another from this multiple, which is three times the size.
_NEGLIGIBLE = (
    1e-9  # This share of the least power stands in for rounding, so that no subband is exactly zero.
)


class Capped(NamedTuple):
    """These are the variances that are left when bursts of signal no longer count as noise."""

    variances: np.ndarray
    signal: np.ndarray
    """This marks the samples whose variance was lowered."""
    doubtful: bool
    """This says that one of the bursts is long enough to be taken for noise, if the user says that it is."""


def _has_the_spectrum(values: np.ndarray, relative: np.ndarray, power: np.ndarray) -> bool:
    measured = subbands.measure(values, relative, _NEGLIGIBLE * power.min(), fine=True)
    model = measured.under(power)
    return bool(measured.reach_down_to(model * _SLACK, _OCTAVES) & ~measured.refute(model / _SLACK))


def _rides_on_peaks(values: np.ndarray, variances: np.ndarray) -> bool:
    """Say whether the loudest noise is small beside the signal that it rides on. Showers of rain are not."""
    loudest = np.argsort(variances)[-SHORTEST:]
    return bool(np.sum((values[loudest] - np.median(values)) ** 2) > _EVENT * variances[loudest].sum())


def cap(
    values: np.ndarray, relative: np.ndarray, power: np.ndarray, variance: float, by_law: bool = False
) -> Capped:
    """Lower each loud stretch to the variance around it, unless it shows itself to be noise.

    It must have the same spectrum as the rest of the record, and be long enough to show that. And it must not
    be the record's main event: far louder than is usual, with most of all the variance.

    Args:
        relative: Each sample's noise variance, over the mean.
        power: The spectrum of all that is stationary, at a relative variance of 1.
        variance: The variance of the noise, at a relative variance of 1.
        by_law: Whether the variances follow a law that the gentler slopes of the signal have shown. It can
            then vouch for peaks that are too narrow to test.
    """
    event = relative > _EVENT * np.median(relative)
    event &= variance * relative[event].sum() > len(values) * values.var() / 2
    vouched = by_law and _rides_on_peaks(values, variance * relative)

    capped, threshold = relative.copy(), _LOUDER * np.quantile(relative, _QUIET)
    while stretches := runs(capped > threshold):
        for stretch in stretches:
            if event[stretch].any():
                capped[stretch] = threshold
            elif stretch.stop - stretch.start >= SHORTEST:
                if not _has_the_spectrum(values[stretch], relative[stretch], power):
                    capped[stretch] = threshold
            elif (
                not vouched
            ):  # It may be the mere top of a stretch that has passed, so it gets one more step.
                capped[stretch] = np.minimum(capped[stretch], _LOUDER * threshold)
        threshold *= _LOUDER
    signal = capped < relative
    return Capped(capped, signal, any(run.stop - run.start >= SHORTEST for run in runs(signal)))
