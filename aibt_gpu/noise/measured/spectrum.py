"""The spectrum of samples that are all noise, with how well they fix it."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from aibt_gpu.noise.series import hann, periodogram
from aibt_gpu.noise.spectra import FREQUENCIES, TO_AN_OCTAVE

_FEWEST_ORDINATES = 5
_DEGREES_TO_AN_ORDINATE = 2 / 1.94  # Under Hann's window, neighbouring ordinates overlap by this factor.
# Means agree if intervals of so many standard errors meet. Those of white noise then agree about as often as
# not, since a band that is too wide hides the slow power that matters most to an interval.
_AGREEMENT = 0.5
_FAINTEST = 1e-8  # This share of the mean power is about what the window leaks.
_STEEPEST_DRIFT = 2.0  # A walk's power rises as this power of the period.


class BlankSpectrum(NamedTuple):
    """Each array has a value for each of `FREQUENCIES`."""

    power: np.ndarray
    degrees: np.ndarray
    """The power is about chi-squared on so many degrees of freedom."""
    slowest: float
    """Nothing was seen below this frequency."""

    def least_nearby(self) -> np.ndarray:
        """Give the least power within the blank's resolution, since a short one blurs a steep wall."""
        nearby = FREQUENCIES + _FEWEST_ORDINATES * self.slowest * np.array([[-1], [0], [1]])
        return np.interp(nearby, FREQUENCIES, self.power).min(axis=0)

    def at_most(self, chance: float, n: int) -> np.ndarray:
        """Give the power that is exceeded with this `chance`, in a record of `n` samples.

        Where the record is longer than the blank, power that was still rising may go on doing so.
        """
        power = self.power * self.degrees / 2 / gammaincinv(self.degrees / 2, chance)
        last_seen = _FEWEST_ORDINATES / 2 * self.slowest
        octaves = np.minimum([last_seen, 4 * last_seen], 0.5)
        (slow, faster), degrees = (
            np.interp(octaves, FREQUENCIES, each) for each in (self.power, self.degrees)
        )
        # It may be a standard error more than it seems.
        rise = np.log(slow / faster) + np.sqrt(2 / degrees[0])
        exponent = np.clip(rise / np.log(4), 0, _STEEPEST_DRIFT)
        return power * np.maximum(self.slowest / np.maximum(FREQUENCIES, 1 / n), 1) ** exponent


def _ordinates(blanks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Pool the periodograms, in order of frequency."""
    frequencies = np.concatenate([np.fft.rfftfreq(len(each))[1:] for each in blanks])
    powers = np.concatenate([periodogram(each, hann(len(each)))[1:] for each in blanks])
    order = np.argsort(frequencies, kind="stable")
    return frequencies[order], powers[order]


def of_blanks(blanks: list[np.ndarray], independent: float = 1.0) -> BlankSpectrum:
    """Average the periodogram about each frequency, over as wide a band as agrees with all narrower ones.

    Args:
        independent: The share of the `blanks` that tell something new.
    """
    frequencies, powers = _ordinates(blanks)
    # Power mostly falls, so little is rounded off.
    from_the_top = np.append(np.cumsum(powers[::-1])[::-1], 0)
    half_band = 2 ** (0.5 / TO_AN_OCTAVE)
    first, last = (frequencies.searchsorted(FREQUENCIES * each) for each in (1 / half_band, half_band))
    narrowest = np.maximum(last - first, _FEWEST_ORDINATES + len(blanks) - 1)

    doublings = 2 ** np.arange(len(powers).bit_length())[:, None]
    counts = np.minimum(narrowest * doublings, len(powers))
    starts = np.clip((first + last - counts) // 2, 0, len(powers) - counts)
    means = np.maximum(
        (from_the_top[starts] - from_the_top[starts + counts]) / counts, _FAINTEST * powers.mean()
    )
    degrees = counts * _DEGREES_TO_AN_ORDINATE * independent

    logs, errors = np.log(means) + 1 / degrees, _AGREEMENT * np.sqrt(2 / degrees)
    agree = np.maximum.accumulate(logs - errors) <= np.minimum.accumulate(logs + errors)
    widest = agree.sum(axis=0) - 1, np.arange(len(FREQUENCIES))
    return BlankSpectrum(means[widest], degrees[widest], float(frequencies[0]))
