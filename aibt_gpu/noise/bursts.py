"""Telling a loud stretch of noise from a burst of signal, such as a syllable or an earthquake.

Every array has a row for each signal.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from aibt_gpu import rows
from aibt_gpu.noise import stationary, subbands
from aibt_gpu.noise.filter_bank import variances_under
from aibt_gpu.noise.series import Stretches, median, quantile

SHORTEST = 48
"""Fewer samples cannot show the spectrum of their noise, or how its size changes."""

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
    """The variances that are left when bursts of signal no longer count as noise."""

    variances: np.ndarray
    signal: np.ndarray
    """Whether each sample's variance was lowered."""
    alternative: np.ndarray
    """As in `NoiseModel`. A burst might be noise only if it is long enough to be taken for that."""


class Quiet(NamedTuple):
    """What the quieter half of each record shows, at a relative variance of 1."""

    variance: np.ndarray
    least: np.ndarray
    """Its noise, in each subband of the filter bank."""
    most: np.ndarray
    """All that it has in each. A steady tone raises a subband everywhere, so it is no sign of a burst."""
    rounding: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, relative: np.ndarray, rounding: np.ndarray) -> "Quiet":
        """Measure it, from each sample's noise variance over the mean."""
        half = np.sort(np.argsort(relative, kind="stable")[:, : max(values.shape[1] // 2, 2 * SHORTEST)])
        values, relative = (np.take_along_axis(each, half, 1) for each in (values, relative))
        account = stationary.main_accounts(stationary.Recorded(values, relative, rounding), "auto")
        measured = subbands.measure(values, relative, rounding, fine=True)
        least = variances_under(account.variance[:, None] * account.spectrum, slice(None)) / _SLACK
        most = variances_under(account.whole, slice(None)) * _SLACK
        most[:, measured.numbers] = np.maximum(most[:, measured.numbers], measured.variance)
        return cls(account.variance, least, most, _NEGLIGIBLE * account.whole.min(axis=1))

    def is_like(self, values: np.ndarray, relative: np.ndarray, stretches: Stretches) -> np.ndarray:
        """Say whether each stretch has no less than the quiet noise, and no more than all that is quiet."""
        alike = np.zeros(len(stretches.signal), bool)
        widths = 2 ** np.ceil(np.log2(stretches.length)).astype(int)  # Each width is measured at once.
        for width in set(widths.tolist()):
            some = rows.take(stretches, widths == width)
            quiet = rows.take(self, some.signal)
            samples, sizes = some.cut_from(values, width), some.cut_from(relative, width)
            there = subbands.measure(samples, sizes, quiet.rounding, fine=True)
            least, most = quiet.least[:, there.numbers], quiet.most[:, there.numbers]
            alike[widths == width] = (there.too_high(most, _OCTAVES) < 0) & (there.too_low(least) <= 0)
        return alike


def _rides_on_peaks(values: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Say whether the loudest noise is small beside the signal that it rides on. Showers of rain are not."""
    loudest = np.argsort(variances)[:, -SHORTEST:]
    heights = np.take_along_axis(values, loudest, 1) - median(values)[:, None]
    return (heights**2).sum(axis=1) > _EVENT * np.take_along_axis(variances, loudest, 1).sum(axis=1)


def cap(values: np.ndarray, relative: np.ndarray, quiet: Quiet, by_law: np.ndarray) -> Capped:
    """Lower each loud stretch to the variance around it, unless it shows itself to be noise.

    It must have the same spectrum as the rest of the record, and be long enough to show that. And it must not
    be the record's main event: far louder than is usual, with most of all the variance.

    Args:
        relative: Each sample's noise variance, over the mean.
        by_law: Whether the variances follow a law that the gentler slopes of the signal have shown. It can
            then vouch for peaks that are too narrow to test.
    """
    event = relative > _EVENT * median(relative)[:, None]
    event &= (quiet.variance * (relative * event).mean(axis=1) > values.var(axis=1) / 2)[:, None]
    vouched = by_law & _rides_on_peaks(values, quiet.variance[:, None] * relative)

    capped, threshold = relative.copy(), _LOUDER * quantile(relative, _QUIET)
    while (loud := capped > threshold[:, None]).any():
        signal, _, length = stretches = Stretches.where(loud)
        is_signal = np.logical_or.reduceat(event[loud], np.cumsum(length) - length)
        tested = (length >= SHORTEST) & ~is_signal
        is_signal[tested] = ~quiet.is_like(values, relative, rows.take(stretches, tested))
        # A short one may be the mere top of a stretch that has passed, so it gets one more step.
        allowed = np.where(is_signal, 1, np.where(tested | vouched[signal], np.inf, _LOUDER))
        capped[loud] = np.minimum(capped[loud], np.repeat(allowed * threshold[signal], length))
        threshold = threshold * _LOUDER

    lowered, alternative = Stretches.where(capped < relative), np.full(len(values), "", object)
    long = lowered.signal[lowered.length >= SHORTEST]
    alternative[long] = np.where(event.any(axis=1)[long], "event", "varying").tolist()
    return Capped(capped, capped < relative, alternative)


def _log_odds_below(share: np.ndarray, even: np.ndarray | float, steepness: float = 4.0) -> np.ndarray:
    return steepness * (logit(even) - logit(np.clip(share, 1e-9, 1 - 1e-9)))


def log_odds_of_what_is_left(relative: np.ndarray, capped: Capped) -> np.ndarray:
    """Give the prior log odds that the loud stretches are noise, when some were found to be signal."""
    loud = relative > _LOUDER * quantile(relative, _QUIET)[:, None]
    return _log_odds_below(capped.signal.sum(axis=1) / (loud.sum(axis=1) + 1), _EVEN_SHARE_OF_SAMPLES)


def log_odds_of_its_share(values: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Give the prior log odds that the loud stretches are noise, from their share of the data's variance.

    Showers come and go. A size that only rises, or only falls, may take a larger share.
    """
    sizes = np.sqrt(variances)
    swings = np.abs(np.diff(sizes)).sum(axis=1) / (np.ptp(sizes, axis=1) + 1e-300)
    share = (variances.mean(axis=1) - quantile(variances, _QUIET)) / values.var(axis=1)
    return _log_odds_below(share, np.interp(swings, _SWINGS, _EVEN_SHARES), steepness=8.0)
