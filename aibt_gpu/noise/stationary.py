"""This module decides how much of a record's stationary variation is noise. A tie goes to the signal."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise import spectra, subbands
from aibt_gpu.noise.candidates import CandidateFits, candidates, fit, scaled_to

# These are differences in log likelihood, after the cost of the parameters. On the scale of Kass and Raftery
# (1995), evidence is positive from 1, strong from 3, and very strong from 5.
HINT, STRONG, VERY_STRONG = 1.0, 3.0, 5.0

MINOR_SHARE = 0.08
"""Correlated noise may take at most this share of the data's variance, beyond what white noise would take.

The weather about a year's temperatures has about twice as much, and noise a fifth of a signal's size half.
"""

_SHORTEST = 256  # In fewer samples the periodogram cannot part a season's lines from correlated noise.
_FEWEST_ORDINATES = 15  # With fewer below its corner, about one short random walk in 400 seems to level off.
_NEARLY_WHITE = 0.6  # A correlation of a third between neighbours adds this share to the finest detail.
_SLACK = 1.2  # Neighbouring candidates differ by about this factor in a subband.
_FLOOR_MATTERS = 0.7  # A floor above this share of the finest detail is within its own error of it.
_LEAST_FLOOR = 0.01  # No record can tell a floor below this share of its finest detail from none.
_CAUTION = 0.25  # The floor is this quantile of its posterior, since too much costs more than too little.


class Stationary(NamedTuple):
    """This describes a record whose samples have been divided by their relative sizes."""

    variance: float
    """This is the variance of the noise."""
    spectrum: np.ndarray
    """This is the spectrum of the noise."""
    whole: np.ndarray
    """This is the power of all that is stationary: the noise, and any rough signal above it."""
    tied: bool = False
    """This says that correlated noise could also explain that rough signal."""

    @property
    def is_white(self) -> bool:
        """Say whether the noise has the same power at all frequencies."""
        return self.spectrum is spectra.WHITE

    @classmethod
    def noise(cls, variance: float, spectrum: np.ndarray = spectra.WHITE) -> "Stationary":
        """Describe a record in which all that is stationary is noise."""
        return cls(variance, spectrum, variance * spectrum)


def _best(fits: CandidateFits, among: np.ndarray) -> int:
    return int(np.where(among, fits.score, -np.inf).argmax())


def _as_noise(fits: CandidateFits, chosen: int, rounding: float) -> Stationary:
    """Take the whole of one candidate for noise. The readings' rounding is white, whatever the rest is."""
    variance, spectrum = fits.variance[chosen], candidates().spectrum[chosen]
    return Stationary.noise(variance, np.maximum(spectrum, rounding / variance))


def _levels_off(measured: subbands.Subbands, fits: CandidateFits, chosen: int, n: int) -> bool:
    """Say whether the data show that a candidate levels off, and follow it in every octave until it has."""
    spectrum = candidates().spectrum[chosen]
    corner = spectra.FREQUENCIES[spectrum >= spectrum[0] / 2].max()
    if n < _SHORTEST or n * corner < _FEWEST_ORDINATES:
        return False
    rival = max(fits.score[0], fits.score[~candidates().levels_off].max())
    model, octaves = measured.under(_SLACK * fits.variance[chosen] * spectrum), round(-np.log2(corner))
    return fits.score[chosen] > rival + STRONG and bool(measured.reach_down_to(model, octaves))


def _floor(fits: CandidateFits, finest: float) -> float:
    """Estimate the white floor under a rough signal, from its posterior over all the candidates.

    The `finest` detail has the variance that white noise would be given.
    """
    slowest, fastest = candidates().spectrum[:, [0, -1]].T
    shares = np.where(
        slowest < fastest, slowest, candidates().floor
    )  # A rising spectrum starts at its floor.
    floors = np.maximum(fits.variance * shares, _LEAST_FLOOR * finest)
    score = fits.score - STRONG * (shares == 0)  # That there is no floor at all must be shown.
    order = np.argsort(floors, kind="stable")
    mass = np.cumsum(np.exp(score[order] - score.max()))
    cautious, median = floors[order][np.searchsorted(mass, mass[-1] * np.array([_CAUTION, 0.5]))]
    return float(cautious if median < _FLOOR_MATTERS * finest else finest)


def as_white(values: np.ndarray, relative: np.ndarray | None, rounding: Any) -> tuple[Any, Any]:
    """Give white noise's variance in one signal or several, and whether the fine subbands agree with it."""
    measured = subbands.measure(values, relative, rounding, fine=True)
    variance = scaled_to(measured, 1.0, rounding)
    model = variance[..., None]
    return variance, measured.reach_down_to(model, subbands.FINE_OCTAVES) & ~measured.refute(model)


def find(values: np.ndarray, relative: np.ndarray | None, rounding: float, correlated: bool) -> Stationary:
    """Find white noise; or `correlated` noise, if that is allowed and the data show it.

    Args:
        relative: Each sample's noise variance, over the mean, or None if the noise is steady.
        rounding: The variance of the readings' rounding.
    """
    variance, is_plain = as_white(values, relative, rounding)
    white = Stationary.noise(variance)
    if is_plain:
        return white

    measured = subbands.measure(values, relative, rounding)
    fits, table = fit(measured, rounding), candidates()
    best, filtered = int(fits.score.argmax()), _best(fits, table.floor == 0)
    fits_well = fits.score[filtered] > fits.score[best] - STRONG
    at_stake = fits.variance[filtered] - variance  # White noise would leave this much as signal.
    may_be_noise = correlated and abs(at_stake) < MINOR_SHARE * values.var()
    if may_be_noise and fits_well and _levels_off(measured, fits, filtered, len(values)):
        return _as_noise(fits, filtered, rounding)
    if fits.score[best] < fits.score[0] + STRONG:
        return white
    if fits_well and abs(at_stake) < _NEARLY_WHITE * variance:
        return white._replace(tied=True)
    whole = fits.variance[best] * table.spectrum[best]
    floor = max(_floor(fits, variance), rounding)
    return Stationary(floor, spectra.WHITE, whole, tied=bool(fits_well or floor < variance))


def find_correlated(values: np.ndarray, rounding: float) -> Stationary:
    """Take the best of the spectra that level off for noise, since the user says that it is correlated."""
    fits = fit(subbands.measure(values, None, rounding), rounding)
    best = _best(fits, candidates().levels_off)
    if fits.score[best] < fits.score[0] + HINT:
        return Stationary.noise(as_white(values, None, rounding)[0])
    return _as_noise(fits, best, rounding)
