"""The accounts of a long record's stationary noise: a white floor, noise that levels off, and drift."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise import free_spectrum, parting, rough, spectra, subbands
from aibt_gpu.noise.filter_bank import FINE_OCTAVES
from aibt_gpu.noise.series import at_even_times
from aibt_gpu.noise.spectra import FREQUENCIES
from aibt_gpu.noise.subbands import Subbands, Wholes
from aibt_gpu.noise.weighing import LEAST_WEIGHT, leans, probabilities, two_sizes

_BY_CHANCE = 1.3  # Fine subbands that show more than this over the rest are raised by a cycle's lines.
_MOST_AT_ONCE = 8  # The fits of so many records stay in the processor's cache.
_HOPELESS = 8.0  # A whole that scores so far below the best has about a 3,000th of its weight.


class Stationary(NamedTuple):
    """One account of a record whose samples have been divided by their relative sizes; or a row for each."""

    variance: Any
    """The variance of the noise."""
    spectrum: np.ndarray
    """The spectrum of the noise."""
    whole: np.ndarray
    """The power of all that is stationary: the noise, and any rough signal above it."""
    chance: Any = 1.0

    @property
    def is_white(self) -> Any:
        """Whether the noise has the same power at all frequencies."""
        return (self.spectrum == 1).all(axis=-1)

    @classmethod
    def white(cls, variance: float, chance: float = 1.0) -> "Stationary":
        """Describe a record in which all that is stationary is white noise."""
        return cls(variance, spectra.WHITE, variance * spectra.WHITE, chance)


def as_white(values: np.ndarray, relative: np.ndarray | None, rounding: Any) -> tuple[Any, Any]:
    """Give white noise's variance in one signal or several, and the doubt that the fine subbands cast on it.

    The doubt is 0 unless they clearly disagree, and rises to 1 over the next standard error.
    """
    measured = subbands.measure(values, relative, rounding, fine=True)
    variance = rough.scaled_to(measured, 1.0, rounding)
    model = variance[..., None]
    return variance, np.clip(
        np.maximum(measured.too_high(model, FINE_OCTAVES), measured.too_low(model)), 0, 1
    )


def _likely(wholes: Wholes) -> Wholes:
    """Keep those that stand a chance. White noise comes first in any case."""
    return rows.take(wholes, np.union1d(0, np.flatnonzero(wholes.score > wholes.score.max() - _HOPELESS)))


def _all_noise(wholes: Wholes, chances: np.ndarray, n: int) -> Stationary:
    """Take the mean of the wholes for noise. What is slower than the record is only its level."""
    power = np.interp(
        np.maximum(FREQUENCIES, 2 / n), FREQUENCIES, np.average(wholes.power, axis=0, weights=chances)
    )
    variance = power @ spectra.WIDTHS
    return Stationary(variance, power / variance, power, chances.sum())


def _only_the_floor(wholes: Wholes, chances: np.ndarray) -> list[Stationary]:
    """Take what is white for noise, and the rest for signal."""
    whole = np.exp(np.average(np.log(wholes.power), axis=0, weights=chances))
    return [
        Stationary(size, spectra.WHITE, whole, chance) for size, chance in two_sizes(wholes.floor, chances)
    ]


class Recorded(NamedTuple):
    """What the accounts are made from: of one record or, with a row for each, of several."""

    values: np.ndarray
    relative: np.ndarray | None
    """Each sample's noise variance over the mean, or None if the noise is steady."""
    rounding: Any
    """The variance of the readings' rounding."""
    positions: np.ndarray | None = None
    """As in `Observed`."""


class _Doubtful(NamedTuple):
    """One record whose noise may not be white, with all the spectra that were fitted to it."""

    samples: Recorded
    measured: Subbands
    faintest: float
    """The floor that was added to its subbands."""
    wholes: Wholes


def _fitted(samples: Recorded) -> Iterator[_Doubtful]:
    measured, faintest = subbands.measure(samples.values, samples.relative, samples.rounding).over_a_floor()
    least = np.maximum(samples.rounding, faintest)
    for row, free in enumerate(rows.apart(free_spectrum.fit(measured, least))):
        wholes = _likely(rows.join([rough.fit(measured.of(row), least[row]), free]))
        yield _Doubtful(rows.take(samples, row), measured.of(row), faintest[row], wholes)


def _beyond_white(record: _Doubtful, kind: str, variance: float, doubt: float) -> list[Stationary]:
    """List the accounts of one record, from the `variance` and the `doubt` that `as_white` gave it."""
    (values, _, _, positions), measured, faintest, wholes = record
    # The fine subbands measure white noise best, and no floor can be above what they show.
    variance = min(variance, _BY_CHANCE * wholes.floor[0])
    wholes = wholes._replace(floor=np.append(variance, np.minimum(wholes.floor[1:], variance)))
    if kind == "coloured":
        chances = probabilities(
            wholes.score + np.log(parting.levels_off(wholes, measured, len(values)) + 1e-9)
        )
        return [Stationary.white(variance) if chances[0] > 0.5 else _all_noise(wholes, chances, len(values))]
    chances = doubt * probabilities(wholes.score)
    chances[0] += 1 - doubt  # So the other spectra enter by degrees.
    if kind != "auto" or chances[0] > 1 - LEAST_WEIGHT:
        return _only_the_floor(wholes, chances)

    parts = parting.parts(wholes, measured, at_even_times(values, positions), faintest)
    as_level, as_shelf, as_drift = chances * np.array([parts.level, parts.shelf, parts.drift])
    as_noise = (wholes, as_level), (parts.shelves, as_shelf), (wholes, as_drift)
    found = [_all_noise(which, each, len(values)) for which, each in as_noise if each.sum() > 1e-9]
    return _only_the_floor(wholes, np.maximum(chances - as_level - as_shelf - as_drift, 1e-300)) + found


def accounts(samples: Recorded, kind: str, slight: float = 0.0) -> list[list[Stationary]]:
    """List the accounts of each record's noise: a white floor, noise that levels off, and drift.

    `kind` is as `denoise` takes it. Only "auto" and "coloured" allow correlated noise. A doubt about white
    noise that is no more than `slight` is not pursued.
    """
    variance, doubt = as_white(samples.values, samples.relative, samples.rounding)
    found = [[Stationary.white(each)] for each in variance]
    for some in rows.in_runs(np.flatnonzero((doubt > slight) | (kind == "coloured")), _MOST_AT_ONCE):
        for row, record in zip(some, _fitted(rows.take(samples, some)), strict=True):
            found[row] = _beyond_white(record, kind, variance[row], doubt[row])
    return found


def _leant_to(found: list[Stationary]) -> Stationary:
    chances, variances = np.array([(each.chance, each.variance) for each in found]).T
    return found[leans(np.where(chances < LEAST_WEIGHT, 0, chances), variances).argmax()]


def main_accounts(samples: Recorded, kind: str) -> Stationary:
    """Give, for each record, the one of its `accounts` that an estimate would lean to most."""
    found = accounts(samples, kind, slight=0.5)  # With no more, white noise keeps most of the weight.
    return rows.stack([each[0] if len(each) == 1 else _leant_to(each) for each in found])
