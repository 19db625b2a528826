"""Noise that may change size, in time or with the signal's level, and may be correlated as well."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise import in_time, rough, spectra, white, with_level
from aibt_gpu.noise.correlation import Spectrum, find_spectra, find_spectrum
from aibt_gpu.noise.model import NoiseFit, Observed, noise_fit
from aibt_gpu.noise.pilot import Pilot, pilot
from aibt_gpu.noise.readings import step_of

SHORTEST = 48
"""Fewer samples say too little about their noise for anything but one size."""
_ROUNDS = 4
_TINY = 1e-40  # Far below the square of any rounding error, but it has a log.

# Log likelihoods of a change of size, over steady noise.
_NO_SIGN = -1.0  # Below this in the first guess, no pilot is needed.
_HINT = 1.0  # Enough for another round. A pilot that expects steady noise hides much of the rest.
_CLEAR = 5.0
_BEYOND_DOUBT = 12.0
_LEVEL_FIRST = 4.0  # By this much a change in time must beat one with the level, which follows narrow peaks.

_FEW_LOUD = 64  # Samples.
_FAINTEST = 0.3  # Of the size that the model gives the finest detail.
_SHORT = 256
_BOLDEST = 30.0  # A short record cannot show noise so many times the guess from its finest detail.


class _Account(NamedTuple):
    """Of the noise, so far."""

    variances: np.ndarray | None
    """Of each sample, by the pilot's residuals; None if the noise is steady."""
    spectrum: Spectrum


def _squares(fitted: Pilot, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted squared residuals, and their means under unit noise.

    Where the pilot follows the data, its residuals are as much its own errors as noise, and count for little.
    """
    free = 1 - fitted.leverage + 1e-3
    return residuals**2 * free + _TINY, free**2.5


def settled(observed: Observed, noise: NoiseFit) -> NoiseFit:
    """With a provisional sigma replaced by one from the pilot's residuals."""
    if not noise.provisional or len(observed.values) < SHORTEST:
        return noise._replace(provisional=False)
    fitted = pilot(observed.values, noise.variances)
    squares, degrees = _squares(fitted, fitted.leftover)
    factor = np.sqrt((squares / noise.variances).sum() / degrees.sum())
    return noise._replace(sigma=noise.sigma * np.clip(factor, 0.8, 1.25), provisional=False)


def _course(fitted: Pilot, zero: float, suspect: np.ndarray, in_time_too: bool) -> in_time.Course:
    """The better account of how the pilot's residuals change size."""
    squares, degrees = _squares(fitted, fitted.leftover)
    level = rows.take(with_level.from_squares(squares[None], degrees[None], fitted.estimate[None] - zero), 0)
    if not in_time_too:
        return level
    time = in_time.from_squares(squares * ~suspect, degrees * ~suspect)
    return level if level.evidence > max(time.evidence - _LEVEL_FIRST, 0.8 * time.evidence) else time


def _holds_at_all_frequencies(
    variances: np.ndarray, values: np.ndarray, fitted: Pilot, power: np.ndarray
) -> bool:
    """Whether plain residuals show a change of size that was found in whitened ones.

    Where the noise has little power, faint signal passes for loud noise. Where it has most, it does not.
    """
    squares, degrees = _squares(fitted, values - fitted.estimate)
    changing = variances * (squares / variances).sum() / squares.sum()
    independent = 1 / (spectra.WIDTHS @ power**2)
    return bool(-0.5 * independent * (degrees @ np.log(changing)) > _CLEAR / 2)


def _loud_samples(variances: np.ndarray) -> float:
    """How many samples the noise's excess over its quiet level is in effect spread over."""
    excess = np.maximum(variances - np.quantile(variances, 0.25), _TINY)
    return float(excess.sum() ** 2 / (excess**2).sum())


def _alternate(observed: Observed, rounding: float, correlated: bool, insist: bool) -> _Account:
    """Find the spectrum given the size, and then the size from a pilot's residuals, in turn."""
    values = observed.values
    first, suspect = rows.take(
        rough.first_guess(values[None], np.array([observed.zero]), np.array([rounding])), 0
    )

    def spectrum_given(variances: np.ndarray | None) -> Spectrum:
        relative = None if variances is None else variances / variances.mean()
        return find_spectrum(values, relative, rounding, not correlated, observed.bridged)

    if first.evidence < _NO_SIGN and not insist:
        return _Account(None, spectrum_given(None))
    variances = first.variances if first.evidence > _HINT else None
    for turn in range(_ROUNDS):
        spectrum, was_steady = spectrum_given(variances), variances is None
        shape = np.ones(len(values)) if variances is None else variances / variances.mean()
        fitted = pilot(values, np.maximum(spectrum.variance * shape, rounding), spectrum.power)
        course = _course(fitted, observed.zero, suspect, in_time_too=insist or first.evidence > _HINT)
        changes = insist or course.evidence > (_CLEAR if turn else _HINT)
        if changes and not spectrum.is_white:
            changes = _holds_at_all_frequencies(course.variances, values, fitted, spectrum.power)
        variances = course.variances if changes else None
        if was_steady and not changes:
            break
    # Once a few sharp features are taken for noise, the residuals agree. Only the first guess is independent.
    doubtful = not insist and first.evidence < _BEYOND_DOUBT
    if variances is not None and doubtful and _loud_samples(variances) < min(_FEW_LOUD, len(values) / 3):
        return _Account(None, spectrum_given(None))
    return _Account(variances, spectrum)


def _rounding(observed: Observed, step: float) -> float:
    """Its variance."""
    return max(step**2 / 12, observed.resolution**2)


def plainly_white(signals: list[Observed], steps: list[float]) -> np.ndarray:
    """For signals of one length: which `_alternate` would find steady and white in its first round.

    Most noise is, and a short signal's time goes on the overhead of each step, which a batch shares.
    """
    values, zero = np.array([each.values for each in signals]), np.array([each.zero for each in signals])
    rounding = np.array(list(map(_rounding, signals, steps)))
    evidence, plain = rough.first_guess(values, zero, rounding).course.evidence, np.zeros(len(values), bool)
    if not len(steady := np.flatnonzero(evidence <= _HINT)):
        return plain
    found = find_spectra(values[steady], None, rounding[steady])
    variances = rounding.copy()
    plain[steady] = [spectrum.is_white for spectrum in found]
    variances[steady] = np.maximum([spectrum.variance for spectrum in found], rounding[steady])
    if len(unsure := np.flatnonzero(plain & (evidence >= _NO_SIGN))):
        fitted = pilot(values[unsure], variances[unsure, None] * np.ones(values.shape[1]))
        course = with_level.from_squares(
            *_squares(fitted, fitted.leftover), fitted.estimate - zero[unsure, None]
        )
        plain[unsure] = course.evidence <= _HINT
    return plain


def _is_really_there(values: np.ndarray, noise: NoiseFit, guess: NoiseFit) -> bool:
    """Whether the noise shows under a long wavelet. A smooth, clean signal all but vanishes under it."""
    if len(values) < _SHORT and noise.sigma[0] > _BOLDEST * guess.sigma[0]:
        return False
    taps, gain = spectra.wavelet_at("sym10", 1), spectra.level_gain("sym10", 1) @ noise.spectrum
    expected = gain * np.convolve(noise.variances, taps**2, "valid")
    return white.mad(np.convolve(values, taps, "valid") / np.sqrt(expected)) > _FAINTEST


def model(observed: Observed, step: float, *, correlated: bool, insist: bool) -> NoiseFit:
    """Steady white noise, unless the data show more.

    Args:
        step: Of the grid that the readings are rounded to, or 0.
        correlated: Whether the spectrum may be other than white.
        insist: Whether the size is taken to vary even if steady noise would do.
    """
    guess = white.fit(observed)
    if len(observed.values) < SHORTEST or not guess.sigma.any():
        return guess
    rounding = _rounding(observed, step)
    variances, spectrum = _alternate(observed, rounding, correlated, insist)
    if variances is None and spectrum.is_white:
        return guess
    if variances is None:
        found = noise_fit(observed, "coloured", np.sqrt(spectrum.variance), spectrum.power)
    elif spectrum.is_white:
        found = noise_fit(observed, "varying", np.sqrt(np.maximum(variances, rounding)), provisional=True)
    else:
        sd = np.sqrt(np.maximum(spectrum.variance * variances / variances.mean(), rounding))
        found = noise_fit(observed, "varying+coloured", sd, spectrum.power)
    return found if _is_really_there(observed.values, found, guess) else guess


def fit(observed: Observed) -> NoiseFit:
    """Uncorrelated noise of changing size."""
    return model(observed, step_of(observed.values, observed.resolution), correlated=False, insist=True)
