"""This module tells a loud stretch of noise from a burst of signal, such as a syllable or an earthquake."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from aibt_gpu.noise import stationary, subbands
from aibt_gpu.noise.series import runs
from aibt_gpu.noise.stationary import Stationary

SHORTEST = 48
"""Fewer samples cannot show the spectrum of their noise, or that its size changes."""

_QUIET = 0.1  # This quantile of the variances is the record's quiet variance.
_LOUDER = 2.0  # Stretches are tested at each such multiple of the variance, from the quiet variance up.
_OCTAVES = 2  # In a short stretch, coarser octaves are too often raised by the signal to count.
_SLACK = 1.4  # A variance that is followed in time is only good to about this factor.
# Loud noise is as likely as showers of signal at these shares of the variance, if its size crosses its range
# so many times; and if this share of its samples was found to be signal.
_EVEN_SHARES, _SWINGS, _EVEN_SHARE_OF_SAMPLES = (0.85, 0.27), (1.5, 3.0), 0.75
_EVENT = 9.0  # A variance is far larger than another from this multiple, which is three times the size.
_NEGLIGIBLE = 1e-9  # This share of the least power stands in for rounding, so that no subband is zero.


class Capped(NamedTuple):
    """These are the variances that are left when bursts of signal no longer count as noise."""

    variances: np.ndarray
    signal: np.ndarray
    """This marks the samples whose variance was lowered."""
    alternative: str
    """As in `NoiseModel`. A burst might be noise only if it is long enough to be taken for that."""


class Quiet(NamedTuple):
    """What the quieter half of a record shows, at a relative variance of 1."""

    account: Stationary
    measured: subbands.Subbands

    @classmethod
    def of(cls, values: np.ndarray, relative: np.ndarray, rounding: float) -> "Quiet":
        """Measure it, from each sample's noise variance over the mean."""
        half = np.sort(np.argsort(relative, kind="stable")[: max(len(values) // 2, 2 * SHORTEST)])
        samples = values[half], relative[half], rounding
        return cls(stationary.main_account(*samples, "auto"), subbands.measure(*samples, fine=True))

    def is_like(self, values: np.ndarray, relative: np.ndarray) -> bool:
        """Say whether a stretch has no less than this noise, and no more than all that is here.

        A steady tone raises its subbands here as much as there, so it is no sign of a burst.
        """
        account = self.account
        there = subbands.measure(values, relative, _NEGLIGIBLE * account.whole.min(), fine=True)
        here = np.interp(there.numbers, self.measured.numbers, self.measured.variance)
        most = np.maximum(there.under(account.whole) * _SLACK, here)
        least = there.under(account.variance * account.spectrum) / _SLACK
        return bool(there.too_high(most, _OCTAVES) < 0 and there.too_low(least) <= 0)


def _rides_on_peaks(values: np.ndarray, variances: np.ndarray) -> bool:
    """Say whether the loudest noise is small beside the signal that it rides on. Showers of rain are not."""
    loudest = np.argsort(variances)[-SHORTEST:]
    return bool(np.sum((values[loudest] - np.median(values)) ** 2) > _EVENT * variances[loudest].sum())


def cap(values: np.ndarray, relative: np.ndarray, quiet: Quiet, by_law: bool = False) -> Capped:
    """Lower each loud stretch to the variance around it, unless it shows itself to be noise.

    It must have the same spectrum as the rest of the record, and be long enough to show that. And it must not
    be the record's main event: far louder than is usual, with most of all the variance.

    Args:
        relative: Each sample's noise variance, over the mean.
        by_law: Whether the variances follow a law that the gentler slopes of the signal have shown. It can
            then vouch for peaks that are too narrow to test.
    """
    event = relative > _EVENT * np.median(relative)
    event &= quiet.account.variance * relative[event].sum() > len(values) * values.var() / 2
    vouched = by_law and _rides_on_peaks(values, quiet.account.variance * relative)

    capped, threshold = relative.copy(), _LOUDER * np.quantile(relative, _QUIET)
    while stretches := runs(capped > threshold):
        for stretch in stretches:
            if event[stretch].any():
                capped[stretch] = threshold
            elif stretch.stop - stretch.start >= SHORTEST:
                if not quiet.is_like(values[stretch], relative[stretch]):
                    capped[stretch] = threshold
            elif not vouched:
                # It may be the mere top of a stretch that has passed, so it gets one more step.
                capped[stretch] = np.minimum(capped[stretch], _LOUDER * threshold)
        threshold *= _LOUDER
    signal = capped < relative
    is_long = any(run.stop - run.start >= SHORTEST for run in runs(signal))
    return Capped(capped, signal, ("event" if event.any() else "varying") if is_long else "")


def _log_odds_below(share: float, even: float, steepness: float = 4.0) -> float:
    return float(steepness * (logit(even) - logit(np.clip(share, 1e-9, 1 - 1e-9))))


def log_odds_of_what_is_left(relative: np.ndarray, capped: Capped) -> float:
    """Give the prior log odds that the loud stretches are noise, when some were found to be signal."""
    loud = relative > _LOUDER * np.quantile(relative, _QUIET)
    return _log_odds_below(capped.signal.sum() / (loud.sum() + 1), _EVEN_SHARE_OF_SAMPLES)


def log_odds_of_its_share(values: np.ndarray, variances: np.ndarray) -> float:
    """Give the prior log odds that the loud stretches are noise, from their share of the data's variance.

    Showers come and go. A size that only rises, or only falls, may take a larger share.
    """
    sizes = np.sqrt(variances)
    swings = np.abs(np.diff(sizes)).sum() / (np.ptp(sizes) + 1e-300)
    share = (variances.mean() - np.quantile(variances, _QUIET)) / values.var()
    return _log_odds_below(share, float(np.interp(swings, _SWINGS, _EVEN_SHARES)), steepness=8.0)
