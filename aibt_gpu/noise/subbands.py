"""This module measures a record's stationary variance in each subband, and the likelihood of a spectrum.

A subband's output is cut into local energies. Those that a peak or jump has raised are left out, and the rest
estimate the variance that is there at all times. Every candidate spectrum is scored against these estimates.
"""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

from aibt_gpu.noise import spectra
from aibt_gpu.noise.series import filtered, hann, periodogram, pieces_of

# Wavelets fit between a signal's features, narrow ones between its chirps, and the periodogram of the whole
# record between the lines of a cycle.
_LEVELS = [
    (name, depth) for name, most in (("haar", 7), ("db2", 6), ("sym4", 6)) for depth in range(1, most + 1)
]
FINE_OCTAVES = 3
_FRAME = 32
_PAIRS_OF_BINS = range(2, _FRAME // 2, 2)
_HALF_OCTAVES = list(itertools.pairwise(2.0 ** np.arange(-8.5, -2.9, 0.5)))

# These are the prior chances that signal has raised a subband whose energies are steady. The first doubles
# at each coarser level. One jump raises the whole periodogram, so that is little but an upper bound.
_RAISED_FINEST, _RAISED_PAIR, _MOST_RAISED = 0.1, 0.2, 0.98
_RANGE_OF_SIGNAL = 4.0  # Signal raises a subband's log variance by anything up to about this much.

_FEWEST_ENERGIES = 5
_QUIET = 0.95  # This share of the local energies of noise is below the cut.
_TRIMMINGS = 2
_LEAST_ENERGY = (
    1 / 16
)  # This share of the rounding is added to each energy, so that ties cannot make it zero.
_EFFICIENCY = (
    0.4  # The trimming, and the overlap of the energies, leave this share of their degrees of freedom.
)
_MODEL_ERROR = 0.06  # No candidate is exact, so no log variance counts as known better than this.
_OVERLAP = 3.0  # About so many subbands cover each frequency, and they tell much the same.

# Noise puts some subband so many standard errors below its variance in 2% of records, and all the wavelets
# of one octave so many above it in 1%.
_CLEARLY_BELOW, _CLEARLY_ABOVE = 3.0, 2.0


class Subbands(NamedTuple):
    """Each array has a value for each subband that the record is long enough for.

    The subbands run along the last axis, and there may be a row for each of several signals.
    """

    numbers: np.ndarray
    """These are their rows of `gains()`."""
    variance: np.ndarray
    degrees: np.ndarray
    """The estimate of the variance is taken to be chi-squared on so many degrees of freedom."""
    raised: np.ndarray
    """This is the prior probability that signal has raised the estimate."""

    def densities(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the density of each log estimate, jointly with its subband being clean, and being raised.

        A raised estimate can be anywhere above the `model` variance, and is as unlikely as ever to be below.
        """
        ratio, half = self.variance / model, self.degrees / 2
        falling = np.exp(np.maximum(half * (1 + np.log(ratio) - ratio), -100))
        clean = (1 - self.raised) * np.sqrt(half / (2 * np.pi)) * falling
        return clean, self.raised / _RANGE_OF_SIGNAL * np.where(ratio > 1, 1, falling)

    def log_likelihood(self, model: np.ndarray) -> np.ndarray:
        """Score the variances that some models give, with the subbands along the last axis."""
        clean, raised = self.densities(model)
        return np.log(clean + raised).sum(axis=-1) / _OVERLAP

    def refute(self, model: np.ndarray) -> np.ndarray:
        """Say whether some subband has clearly less variance than the `model` gives it."""
        return self._scores(model).min(axis=-1) < -_CLEARLY_BELOW

    def reach_down_to(self, model: np.ndarray, octaves: int) -> np.ndarray:
        """Say whether, in each of the finest `octaves`, some wavelet shows no more than the `model`."""
        in_octave = _design().depth[self.numbers] == np.arange(1, octaves + 1)[:, None]
        low_enough = self._scores(model)[..., None, :] < _CLEARLY_ABOVE
        return (in_octave & low_enough).any(axis=-1).all(axis=-1)

    def under(self, power: np.ndarray) -> np.ndarray:
        """Give the variance that a spectrum with this `power` has in each subband."""
        return (gains()[self.numbers] * power).sum(axis=1)

    def _scores(self, model: np.ndarray) -> np.ndarray:
        """Count the standard errors by which each estimate is above the `model`, by the signed deviance."""
        ratio = self.variance / model
        return np.sign(ratio - 1) * np.sqrt(self.degrees * np.maximum(ratio - 1 - np.log(ratio), 0))


class _Design(NamedTuple):
    """Each array has a row for each subband."""

    gains: np.ndarray
    degrees: np.ndarray
    """A local energy of white noise has so many degrees of freedom."""
    raised: np.ndarray
    depth: np.ndarray
    """A wavelet's level is counted from 1 at the finest. The other subbands have 0."""


def _degrees_of(correlations: np.ndarray) -> float:
    """Give Satterthwaite's degrees of freedom for a sum of squares, from the terms' correlations by lag."""
    terms = len(correlations)
    return terms**2 / (2 * np.sum((terms - np.arange(terms)) * correlations**2) - terms)


@cache
def _design() -> _Design:
    rows = []
    for name, depth in _LEVELS:
        taps = np.pad(spectra.wavelet_at(name, depth), (0, 2 << depth))
        correlations = np.correlate(taps, taps, "full")[len(taps) - 1 :][: 2 << depth]
        rows.append(
            (
                spectra.level_gain(name, depth),
                _degrees_of(correlations),
                _RAISED_FINEST * 2 ** (depth - 1),
                depth,
            )
        )
    in_a_pair = 2 * _degrees_of(np.array([1, 2 / 3]))  # Under Hann's window adjacent bins correlate by 2/3.
    for first in _PAIRS_OF_BINS:
        taps = hann(_FRAME) * np.exp(2j * np.pi * np.outer([first, first + 1], np.arange(_FRAME)) / _FRAME)
        taps -= taps.mean(axis=1, keepdims=True)
        response = np.sum([spectra.response(part) for part in (*taps.real, *taps.imag)], axis=0)
        rows.append((spectra.gain(response), in_a_pair, _RAISED_PAIR, 0))
    for low, high in _HALF_OCTAVES:
        inside = (low < spectra.FINE_GRID) & (high >= spectra.FINE_GRID)
        rows.append((spectra.gain(1.0 * inside), in_a_pair, _MOST_RAISED, 0))
    return _Design(*map(np.array, zip(*rows, strict=True)))


def gains() -> np.ndarray:
    """Give, for each subband, the weights that turn a spectrum into the variance there."""
    return _design().gains


def _local_energies(
    values: np.ndarray, relative: np.ndarray | None, fine: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each subband's number with its energies, in units of the samples' `relative` variances."""
    n = values.shape[-1]
    for number, (name, depth) in enumerate(_LEVELS):
        taps, hop = spectra.wavelet_at(name, depth), 1 << depth
        count = (n - len(taps) + 1) // hop
        if count > _FEWEST_ENERGIES and not (fine and depth > FINE_OCTAVES):
            power = filtered(values, taps) ** 2 / (1 if relative is None else filtered(relative, taps**2))
            halves = np.add.reduceat(power[..., : count * hop], np.arange(0, count * hop, hop), axis=-1)
            yield number, (halves[..., 1:] + halves[..., :-1]) / (2 * hop)

    power = periodogram(pieces_of(values, _FRAME, _FRAME // 2), hann(_FRAME))
    if relative is not None:
        power /= (pieces_of(relative, _FRAME, _FRAME // 2) * hann(_FRAME) ** 2).sum(axis=-1, keepdims=True)
    for number, first in enumerate(_PAIRS_OF_BINS, len(_LEVELS)):
        yield number, (power[..., first] + power[..., first + 1]) / 2

    if not fine:
        window = np.hanning(n)
        power = periodogram(values, window) / np.sum(window**2 * (1 if relative is None else relative))
        pairs = (power[..., 1:] + power[..., :-1]) / 2
        for number, (low, high) in enumerate(_HALF_OCTAVES, len(_LEVELS) + len(_PAIRS_OF_BINS)):
            yield number, pairs[..., int(low * n) : int(high * n)]


@cache
def _law_of_energies() -> np.ndarray:
    """Give, for each subband under unit noise, the lower quartile, the cut, and the mean below the cut."""
    half = _design().degrees / 2
    quartile, cut = gammaincinv(half, [[0.25], [_QUIET]])
    return np.array([quartile / half, cut / half, gammainc(half + 1, cut) / _QUIET])


def measure(values: np.ndarray, relative: np.ndarray | None, rounding: Any, fine: bool = False) -> Subbands:
    """Estimate each subband's variance by a trimmed mean that starts from below.

    Args:
        relative: Each sample's noise variance over the mean, or None if the noise is steady.
        rounding: The variance of the readings' rounding.
        fine: Whether to leave out the coarse subbands, which take longest and say least about white noise.
    """
    each = {
        number: subband
        for number, subband in _local_energies(values, relative, fine)
        if subband.shape[-1] >= _FEWEST_ENERGIES
    }
    numbers, counts = np.array(list(each)), np.array([subband.shape[-1] for subband in each.values()])
    starts, (quartile, cut, mean_below) = np.cumsum(counts) - counts, _law_of_energies()[:, numbers]
    energies = np.concatenate([np.sort(subband) for subband in each.values()], axis=-1)
    energies += _LEAST_ENERGY * np.expand_dims(rounding, -1)

    variance = energies[..., starts + (counts + 1) // 4] / quartile
    for _ in range(_TRIMMINGS):
        quiet = energies <= np.repeat(cut * variance, counts, axis=-1)
        used = np.add.reduceat(quiet, starts, axis=-1)
        variance = np.add.reduceat(energies * quiet, starts, axis=-1) / used / mean_below

    # Where many energies are clearly raised, about as many more are slightly raised.
    loud = np.maximum(1 - used / (_QUIET * counts), 0)
    raised = np.minimum(_design().raised[numbers] + 2 * loud, _MOST_RAISED)
    degrees = 1 / (1 / (_EFFICIENCY * used * _design().degrees[numbers]) + _MODEL_ERROR**2 / 2)
    return Subbands(numbers, variance, degrees, raised)
