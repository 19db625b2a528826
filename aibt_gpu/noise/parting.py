"""The prior that parts a record's whole stationary spectrum into noise and a rough signal.

No likelihood can, since both are random. So the numbers here state a judgement and were not measured, but
for those with a rate beside them. Every chance changes smoothly with the spectrum, so there are no cliffs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from aibt_gpu.noise import spectra
from aibt_gpu.noise.filter_bank import filter_bank
from aibt_gpu.noise.series import hann, interpolated, periodogram
from aibt_gpu.noise.spectra import FREQUENCIES, TO_AN_OCTAVE
from aibt_gpu.noise.subbands import Subbands, Wholes

_EVEN_SHARE = 0.7  # A whole with this share of the data's variance is as likely to be signal as noise.
# Even a whole that is all of the data may be noise over a faint signal, with these odds, unless it is a hump
# as an oscillation is. Its share is estimated, and so may be up to this much.
_FAINT_SIGNAL, _ALL = 0.5, 1.3
_FOR_A_FLOOR = 30.0  # A signal in white noise has always a white floor, and correlated noise seldom.
_CLEAR_FLOOR, _SLOW = 0.08, 0.05  # A swell is signal over such a share of floor, and under such a frequency.
_TO_LEVEL_OFF = 0.7  # The subbands must favour a plateau over a walk by this log ratio, which is 2 to 1.
_FEWEST_ORDINATES = 8  # The periodogram of a walk is often level by chance up to about so many ordinates.
_FEWEST_QUIET = 80  # With about so many quiet samples, a plateau is as often the tails of crowded peaks.
_UNSEEN_OCTAVES = 2  # Drift must still be a minor share if it goes on rising so much further than is seen.
# A minor whole that is not seen to level off is drift with these chances: if it falls as a walk does, since
# one record cannot tell; and if it falls far more steeply to no floor, since a record without noise is rare.
_DRIFT, _DRIFT_IF_STEEP = 0.5, 0.9
_STEEP = 20.0  # Over the two finest octaves, a walk's power falls by a factor of 7.
# The positive part of minus the log of an exponential variable has this mean, and this variance once it is
# doubled for the overlap under Hann's window. A fitted spectrum is off by about `_MISFIT` besides.
_USUAL_SHORTFALL, _VARIANCE_OF_SHORTFALL, _MISFIT = 0.8, 2.3, 0.1
_LINES = 2.3  # Noise falls short by so many standard errors in about 1 record in 100.
_SLOWEST_ORDINATE, _MOST_ORDINATES = 2, 1000
_HUMP = 12.0  # A resonance that rings for a few cycles stands so many times above its slow side.
_RISING = 1.5  # Over a slow octave, a walk's power changes by a factor of 4, and a plateau's by none.
_SHELF = (1 / 32, 1 / 8)  # A shelf starts between these frequencies, and is level within 2 over an octave.
_ONLY_THE_SHELF = 0.2  # Where the whole could be noise too, this is the chance that only its shelf is.


class Parts(NamedTuple):
    """The chance that each whole is noise in each way. What is left is the chance that only its floor is."""

    level: np.ndarray
    """It is all noise, which levels off."""
    drift: np.ndarray
    """It is all noise, which does not."""
    shelf: np.ndarray
    """Its part in `shelves` is noise."""
    shelves: Wholes


def _at(wholes: Wholes, frequency: float) -> np.ndarray:
    return wholes.power[:, FREQUENCIES.searchsorted(frequency)]


def _corners(wholes: Wholes) -> np.ndarray:
    """Give the place among the frequencies above which each whole has under half of its slowest power."""
    return np.where(wholes.power >= wholes.power[:, :1] / 2, np.arange(len(FREQUENCIES)), 0).max(axis=1)


def _going_on(wholes: Wholes, octaves: float) -> Wholes:
    """Let the power go on rising as a walk's does, for so many octaves below each whole's corner."""
    places = _corners(wholes)[:, None]
    times_slower = np.minimum(FREQUENCIES[places] / FREQUENCIES, 2.0**octaves)
    as_a_walk = 2**0.5 * np.take_along_axis(wholes.power, places, 1) * times_slower**2
    return wholes._replace(power=np.maximum(wholes.power, as_a_walk * (times_slower > 1)))


def levels_off(wholes: Wholes, measured: Subbands, n: int) -> np.ndarray:
    """Give the chance that each whole levels off: that the subbands rule out a walk below its corner."""
    level, rising = (
        measured.log_likelihood(measured.under(each.power)) for each in (wholes, _going_on(wholes, np.inf))
    )
    ordinates = n * FREQUENCIES[_corners(wholes)]
    return expit(3 * (level - rising - _TO_LEVEL_OFF)) / (1 + (_FEWEST_ORDINATES / ordinates) ** 6)


def _is_a_swell(wholes: Wholes) -> np.ndarray:
    """Give the chance that each whole is a slow swell on a clear white floor, as a noisy signal is."""
    floor_share = wholes.floor / spectra.mean_power(wholes.power)
    odds = (floor_share / _CLEAR_FLOOR) ** 4 / (1 + (FREQUENCIES[_corners(wholes)] / _SLOW) ** 8)
    return odds / (1 + odds)


def _has_a_floor(wholes: Wholes, faintest: float) -> np.ndarray:
    """Give the chance that each whole is white over its finest octave, and not merely too faint to see."""
    return (wholes.floor > 3 * faintest) / (1 + (np.log(_at(wholes, 1 / 4) / wholes.floor) / 0.4) ** 4)


def _is_minor(wholes: Wholes, values: np.ndarray, has_a_floor: np.ndarray) -> np.ndarray:
    """Give the chance that each whole is too small a part of the data to be what they were taken for."""
    slowest, lowest = 0.5 / len(values), FREQUENCIES[0]
    variances = spectra.mean_power(wholes.power * (slowest <= FREQUENCIES))
    # In a long record, power that is still rising at the lowest frequency goes on as a walk's does.
    is_rising = wholes.power[:, 0] > _RISING * wholes.power[:, TO_AN_OCTAVE]
    variances += 2 * lowest * wholes.power[:, 0] * max(lowest / slowest - 1, 0) * is_rising
    shares = np.maximum((variances - wholes.floor) / values.var(), 1e-9)
    if_minor = (np.maximum(1 - shares, 0) / shares * _EVEN_SHARE / (1 - _EVEN_SHARE)) ** 3
    if_major = _FAINT_SIGNAL * expit(8 * (_ALL - shares)) * wholes.power[:, 0] / wholes.power.max(axis=1)
    odds = (if_minor + if_major) / (1 + _FOR_A_FLOOR * has_a_floor)
    return odds / (1 + odds)


def _is_seen_in_quiet(measured: Subbands, n: int) -> float:
    """Give the chance that the wholes were measured between the signal's features, and not on their tails."""
    quiet = n * max(1 - measured.unsteady_in_fine_octaves(), 1e-3)
    return 1 / (1 + (_FEWEST_QUIET / quiet) ** 4)


def _is_random(power: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give the chance that each whole's `power` is random, and not the lines of a season with little between.

    Between lines the periodogram falls far short of the whole. Each ordinate is weighted by the whole.
    """
    ordinates = periodogram(values, hann(len(values)))[_SLOWEST_ORDINATE:] + 1e-300
    frequencies = (_SLOWEST_ORDINATE + np.arange(len(ordinates))) / len(values)
    kept = np.unique(np.geomspace(1, len(ordinates), _MOST_ORDINATES).astype(int) - 1)
    power = interpolated(frequencies[kept], FREQUENCIES, power)
    shares = np.sqrt(power) * np.gradient(kept)
    shares /= shares.sum(axis=1, keepdims=True)
    shortfall = np.sum(shares * np.maximum(np.log(power / ordinates[kept]), 0), axis=1)
    error = np.sqrt(_VARIANCE_OF_SHORTFALL * np.sum(shares**2, axis=1) + _MISFIT**2)
    return expit(3 * (_LINES - (shortfall - _USUAL_SHORTFALL) / error))


def _is_a_skirt(wholes: Wholes, measured: Subbands) -> np.ndarray:
    """Give the chance that each whole is only the skirt of a resonance, which is a broad and random hump.

    Such a hump is steady. It stands where the whole falls, and far above what is two octaves slower.
    """
    source, octaves = filter_bank().source[measured.numbers], np.log2(measured.centres)
    is_broad, is_sharp = source == "periodogram", source == "sym4"  # The first is trimmed of lines.
    if not is_broad.any():
        return np.zeros(len(wholes.power))
    unsteady = np.interp(octaves[is_broad], *np.flip([octaves[is_sharp], measured.unsteady[is_sharp]], 1))
    octaves, raised = octaves[is_broad], np.log(measured.variance / measured.under(wholes.power))[:, is_broad]
    slower = interpolated(octaves - 2, octaves, raised)
    is_falling = octaves > np.log2(FREQUENCIES[_corners(wholes)])[:, None] - 1
    is_high = expit(3 * (raised - np.maximum(slower, 0) - np.log(_HUMP)))
    return np.max(is_high * is_falling * expit(10 * (0.6 - unsteady)), axis=1)


def _shelves(wholes: Wholes, is_steep: np.ndarray) -> tuple[Wholes, np.ndarray]:
    """Cut each whole off at its slowest shelf, and give the chance that it has one above its floor.

    A steady signal, such as a wave, belongs to the whole. Correlated noise is then a shelf beside it.
    Above a steep wall a shelf may slope, since there is no other noise that the record could have.
    """
    places = np.arange(*FREQUENCIES.searchsorted(_SHELF))
    spans = np.log(wholes.power)[:, places[:, None] + np.arange(TO_AN_OCTAVE + 1)]
    is_flat = expit(8 * (np.log(2) * (1 + 1.5 * is_steep[:, None]) - np.ptp(spans, axis=2)))
    is_flat *= spans[..., -1] > np.log(3 * wholes.floor[:, None])  # A slope flattens as it nears the floor.
    first = np.argmax(is_flat >= np.minimum(is_flat.max(axis=1, keepdims=True), 0.5), axis=1)
    held_at = np.maximum(np.arange(len(FREQUENCIES)), places[first, None])
    return wholes._replace(power=np.take_along_axis(wholes.power, held_at, 1)), is_flat.max(axis=1)


def parts(wholes: Wholes, measured: Subbands, values: np.ndarray, faintest: float) -> Parts:
    """Part each of the wholes that were fitted to a record. `faintest` is the floor that all were given."""
    has_a_floor = _has_a_floor(wholes, faintest)
    is_steep = (1 - has_a_floor) / (1 + (_STEEP * _at(wholes, 1 / 2) / _at(wholes, 1 / 8)) ** 4)
    shelves, has_a_shelf = _shelves(wholes, is_steep)
    is_minor, would_be_minor, shelf_is_minor = (
        _is_minor(each, values, has_a_floor) * (np.ptp(wholes.power, axis=1) > 0)  # White noise is all floor.
        for each in (wholes, _going_on(wholes, _UNSEEN_OCTAVES), shelves)
    )
    is_level = levels_off(wholes, measured, len(values)) * (1 - _is_a_swell(wholes))
    hides_a_floor = _is_a_skirt(wholes, measured) * (1 - has_a_floor) * (1 - is_steep)
    is_seen = _is_seen_in_quiet(measured, len(values)) * (1 - hides_a_floor)
    is_random, shelf_is_random = np.split(
        _is_random(np.concatenate([wholes.power, shelves.power]), values), 2
    )
    shelf = has_a_shelf * shelf_is_minor * shelf_is_random
    shelf *= 1 - is_minor * is_random * (1 - _ONLY_THE_SHELF)
    whole = is_seen * is_random * (1 - shelf)
    return Parts(
        level=whole * is_minor * is_level,
        drift=whole * would_be_minor * (1 - is_level) * (_DRIFT + (_DRIFT_IF_STEEP - _DRIFT) * is_steep),
        shelf=is_seen * shelf,
        shelves=shelves,
    )
