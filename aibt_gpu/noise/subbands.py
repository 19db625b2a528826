"""A record's stationary variance in each subband, and the likelihood of a spectrum.

Local energies that a peak or a jump has raised are left out, and the rest estimate the variance that is there
at all times. Each estimate is chi-squared about what the spectrum gives it, unless signal has raised it.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.noise.filter_bank import (
    FEWEST_ENERGIES,
    FINE_OCTAVES,
    filter_bank,
    gains_of,
    local_energies,
    variances_under,
)

# These are the prior chances that a sharp signal has raised a subband whose energies are steady. The first
# doubles at each coarser level. One jump raises the whole periodogram, so that is little but an upper bound.
_RAISED_FINEST, _RAISED_FRAMES, _MOST_RAISED = 0.1, 0.2, 0.98
# A smooth signal raises the subbands below one of these frequencies, and leaks into others by these chances.
_REACHES = np.array([0, *2.0 ** np.arange(-7, -2)])
_LEAKS, _LEAKS_INTO_HAAR = 0.1, 0.3
# Signal raises a fine subband's log variance by about this much, and a coarse one's by any amount.
_RANGE_OF_SIGNAL, _FINE = 4.0, 1 / 8
_FITFUL = 0.3  # Noise that is held for some samples hides this often from a fine and unsteady wavelet.

_QUIET = 0.95  # This share of the local energies of noise is below the cut.
_TRIMMINGS = 2
# This share of the rounding is added to each energy, so that ties cannot make it zero.
_LEAST_ENERGY = 1 / 16
_FAINT_FLOOR = 0.003  # No record can tell a floor below this share of its finest detail from none.
_EFFICIENCY = 0.4  # The trimming and the energies' overlap leave this share of their degrees of freedom.
_MODEL_ERROR = 0.06  # No spectrum is exact, so no log variance counts as known better than this.
_OVERLAP = 2.0  # Several subbands cover each frequency, so it takes about this many to tell something new.

# Noise puts some subband so many standard errors below its variance in 2% of records, and all the wavelets
# of one octave so many above it in 1%.
_CLEARLY_BELOW, _CLEARLY_ABOVE = 3.0, 2.0


class Wholes(NamedTuple):
    """Spectra that the whole of a record's stationary part may have, with a row for each."""

    power: np.ndarray
    floor: np.ndarray
    """The variance of the part that is white."""
    score: np.ndarray
    """The log of the subbands' likelihood times the prior probability."""


class _Chances(NamedTuple):
    """What signal may do to each subband of the filter bank."""

    sharp: np.ndarray
    leaks: np.ndarray
    thinning: np.ndarray
    """The rate at which large rises of the log variance grow rare. In a coarse subband any is as likely."""
    fitful: np.ndarray


@cache
def _chances() -> _Chances:
    _, _, source, depth, centre = filter_bank()
    unless_a_wavelet = np.where(source == "frames", _RAISED_FRAMES, _MOST_RAISED)
    return _Chances(
        sharp=np.where(depth > 0, _RAISED_FINEST * 2.0 ** (depth - 1), unless_a_wavelet),
        leaks=np.where(source == "haar", _LEAKS_INTO_HAAR, _LEAKS),
        thinning=np.minimum(centre / _FINE, 1) ** 2 / _RANGE_OF_SIGNAL,
        fitful=_FITFUL * np.isin(depth, (1, 2)),
    )


class Subbands(NamedTuple):
    """Each array has a value for each subband that the record is long enough for.

    The subbands run along the last axis, and there may be a row for each of several signals.
    """

    numbers: np.ndarray
    """Their rows of the `filter_bank`."""
    variance: np.ndarray
    degrees: np.ndarray
    """The estimate of the variance is taken to be chi-squared on so many degrees of freedom."""
    unsteady: np.ndarray
    """The chance that the estimate is raised, as far as some of its energies clearly are."""

    @property
    def centres(self) -> np.ndarray:
        """The frequency at the middle of each."""
        return filter_bank().centre[self.numbers]

    def _raised(self, when_steady: np.ndarray) -> np.ndarray:
        return np.minimum(when_steady[self.numbers] + self.unsteady, _MOST_RAISED)

    def _densities(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the density of each log estimate if its subband is clean, and if it is raised.

        A raised estimate can be anywhere above the `model` variance, and is about as unlikely as ever below.
        """
        chances, ratio, half = _chances(), self.variance / model, self.degrees / 2
        logs = np.log(ratio)
        falling = np.exp(np.maximum(half * (1 + logs - ratio), -100))
        above = np.exp(-np.minimum(np.abs(logs) * chances.thinning[self.numbers], 50))
        below = np.maximum(falling, chances.fitful[self.numbers] * np.clip(self.unsteady - 0.5, 0, 1))
        return np.sqrt(half / (2 * np.pi)) * falling, np.where(ratio > 1, above, below) / _RANGE_OF_SIGNAL

    def chance_of_clean(self, model: np.ndarray) -> np.ndarray:
        """Give the weight with which each subband tells of the `model` variance, under a sharp signal."""
        (clean, raised), chance = self._densities(model), self._raised(_chances().sharp)
        is_a_bound = (self.variance < model) & (_chances().fitful[self.numbers] * (self.unsteady - 0.5) <= 0)
        return np.where(is_a_bound, 1, (1 - chance) * clean / ((1 - chance) * clean + chance * raised))

    def log_likelihood(self, model: np.ndarray) -> np.ndarray:
        """Score the variances that some models give, under a signal that is as likely sharp as smooth."""
        clean, raised = self._densities(model)

        def logs(chance: np.ndarray | float) -> np.ndarray:
            return np.log((1 - chance) * clean + chance * raised) / _OVERLAP

        is_reached = self.centres[:, None] < _REACHES
        beyond = logs(self._raised(_chances().leaks))
        by_reach = beyond.sum(axis=-1, keepdims=True) + np.einsum(
            "...b,br->...r", logs(_MOST_RAISED) - beyond, 1.0 * is_reached
        )
        smooth = np.logaddexp.reduce(by_reach, axis=-1) - np.log(len(_REACHES))
        return np.logaddexp(logs(self._raised(_chances().sharp)).sum(axis=-1), smooth) - np.log(2)

    def under(self, power: np.ndarray) -> np.ndarray:
        """Give the variance that a spectrum with this `power`, or each of several, has in each subband."""
        return variances_under(power, self.numbers)

    def slopes(self, power: np.ndarray, of_log_power: np.ndarray, model: np.ndarray) -> np.ndarray:
        """Give the slopes of the log `model` in some parameters, from the slopes of the log `power`."""
        plain, trimmed = gains_of(self.numbers)
        slopes = np.empty((*model.shape, of_log_power.shape[-1]))
        slopes[..., : len(plain), :] = (
            plain @ (power[..., None] * of_log_power) / model[..., : len(plain), None]
        )
        slopes[..., len(plain) :, :] = trimmed @ of_log_power
        return slopes

    def linearised(self, model: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give how far each log variance is above a model's, and its precision as far as it is clean.

        A subband in which there is `trust` keeps some of its weight however far above it is.
        """
        misses = np.log(self.variance / model) + 1 / self.degrees
        weights = np.maximum(self.chance_of_clean(model), trust / (1 + np.maximum(misses, 0) ** 2))
        return misses, weights * self.degrees / 2 / _OVERLAP

    def unsteady_in_fine_octaves(self) -> float:
        """Give `unsteady` for the best wavelet of the middling one among the fine octaves."""
        depth = filter_bank().depth[self.numbers]
        return float(
            np.median([self.unsteady[depth == each].min(initial=1) for each in range(1, FINE_OCTAVES + 1)])
        )

    def over_a_floor(self) -> tuple["Subbands", Any]:
        """Add a faint white floor, and give its variance. No fit then follows a wall down for ever."""
        floor = _FAINT_FLOOR * self.variance[..., filter_bank().depth[self.numbers] == 1].min(axis=-1)
        return self._replace(variance=self.variance + floor[..., None]), floor

    def of(self, signals: Any) -> "Subbands":
        """Index the rows."""
        return Subbands(self.numbers, self.variance[signals], self.degrees[signals], self.unsteady[signals])

    def too_low(self, model: np.ndarray) -> np.ndarray:
        """Count the standard errors by which some subband is clearly below the `model`, if it is positive."""
        return -self._scores(model).min(axis=-1) - _CLEARLY_BELOW

    def too_high(self, model: np.ndarray, octaves: int) -> np.ndarray:
        """Do the same for all the wavelets of one of the finest `octaves` being clearly above it."""
        in_octave = filter_bank().depth[self.numbers] == np.arange(1, octaves + 1)[:, None]
        lowest = np.where(in_octave, self._scores(model)[..., None, :], np.inf).min(axis=-1)
        return lowest.max(axis=-1) - _CLEARLY_ABOVE

    def _scores(self, model: np.ndarray) -> np.ndarray:
        """Count the standard errors by which each estimate is above the `model`, by the signed deviance."""
        ratio = self.variance / model
        return np.sign(ratio - 1) * np.sqrt(self.degrees * np.maximum(ratio - 1 - np.log(ratio), 0))


@cache
def _law_of_energies() -> np.ndarray:
    """Give, for each subband under unit noise, the lower quartile, the cut, and the mean below the cut."""
    half = filter_bank().degrees / 2
    quartile, cut = gammaincinv(half, [[0.25], [_QUIET]])
    return np.array([quartile / half, cut / half, gammainc(half + 1, cut) / _QUIET])


def measure(values: np.ndarray, relative: np.ndarray | None, rounding: Any, fine: bool = False) -> Subbands:
    """Estimate each subband's variance by a trimmed mean that starts from below.

    Args:
        values: The signals. Some may end early, in NaN. A subband that one is too short for has no degrees.
        relative: Each sample's noise variance over the mean, or None if the noise is steady.
        rounding: The variance of the readings' rounding.
        fine: Whether to leave out the coarse subbands, which take longest and say least about white noise.
    """
    checkpoint()
    each = {
        number: subband
        for number, subband in local_energies(values, relative, fine)
        if subband.shape[-1] >= FEWEST_ENERGIES
    }
    numbers, widths = np.array(list(each)), np.array([subband.shape[-1] for subband in each.values()])
    starts, (quartile, cut, mean_below) = np.cumsum(widths) - widths, _law_of_energies()[:, numbers]
    energies = np.concatenate([np.sort(subband) for subband in each.values()], axis=-1)
    energies += _LEAST_ENERGY * np.expand_dims(rounding, -1)
    counts = np.add.reduceat(~np.isnan(energies), starts, axis=-1)

    variance = np.take_along_axis(energies, starts + (counts + 1) // 4, -1) / quartile
    for _ in range(_TRIMMINGS):
        quiet = energies <= np.repeat(cut * variance, widths, axis=-1)
        used = np.maximum(np.add.reduceat(quiet, starts, axis=-1), 1)
        variance = np.add.reduceat(np.where(quiet, energies, 0), starts, axis=-1) / used / mean_below

    # Where many energies are clearly raised, about as many more are slightly raised.
    loud, is_measured = np.maximum(1 - used / (_QUIET * np.maximum(counts, 1)), 0), counts >= FEWEST_ENERGIES
    degrees = 1 / (1 / (_EFFICIENCY * used * filter_bank().degrees[numbers]) + _MODEL_ERROR**2 / 2)
    return Subbands(numbers, np.where(is_measured, variance, 1), degrees * is_measured, 2 * loud)
