"""Noise that may change size, in time or with the signal's level, and may be correlated as well."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import in_time, rough, spectra, white, with_level
from aibt_gpu.noise.correlation import find_spectrum
from aibt_gpu.noise.model import NoiseFit, Observed, noise_fit
from aibt_gpu.noise.pilot import Pilot, pilot
from aibt_gpu.noise.readings import step_of

SHORTEST = 48
"""Fewer samples say too little about their noise for anything but one size."""
_CLEAR = 5.0  # The log likelihood by which a change of size must beat steady noise.
_HINT = 1.0  # Enough for another round. A pilot that expects steady noise hides much of the rest.
_LEVEL_FIRST = 4.0  # And by which a change in time must beat one with the level, which follows narrow peaks.
_FAINTEST = 0.3  # Of the size that the model gives it.
_TINY = 1e-40  # Far below the square of any rounding error, but it has a log.
_SHORT, _BOLDEST = (
    256,
    30.0,
)  # A short record cannot show noise so many times the guess from its finest detail.
_NO_SIGN = -1.0  # Below this in the first guess, the noise is steady and no pilot is needed.
_ROUNDS = 4


class Size(NamedTuple):
    """How the noise's size changes."""

    relative: np.ndarray | None
    """Each sample's variance up to a factor; None if it is steady."""
    variance: float
    """That factor."""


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


def _size_from(fitted: Pilot, suspect: np.ndarray, zero: float, in_time_too: bool, bar: float) -> Size:
    """The simplest account of the pilot's residuals."""
    squares, degrees = _squares(fitted, fitted.leftover)
    best = with_level.from_squares(squares, degrees, fitted.estimate - zero)
    if in_time_too:
        time = in_time.from_squares(squares * ~suspect, degrees * ~suspect)
        best = best if best.evidence > max(time.evidence - _LEVEL_FIRST, 0.8 * time.evidence) else time
    if best.evidence < bar:
        return Size(None, squares.sum() / degrees.sum())
    variances = best.variances
    return Size(variances / variances.mean(), variances.mean())


def _holds_at_all_frequencies(
    relative: np.ndarray, values: np.ndarray, fitted: Pilot, power: np.ndarray
) -> bool:
    """Whether plain residuals show a change of size that was found in whitened ones.

    Where the noise has little power, faint signal passes for loud noise. Where it has most, it does not.
    """
    squares, degrees = _squares(fitted, values - fitted.estimate)
    changing = relative * (squares / relative).sum() / squares.sum()
    independent = 1 / (spectra.WIDTHS @ power**2)
    return bool(-0.5 * independent * (degrees @ np.log(changing)) > _CLEAR / 2)


def _shows_in_the_finest_detail(values: np.ndarray, noise: NoiseFit) -> bool:
    """Whether the noise is there under a long wavelet. A smooth, clean signal all but vanishes under it."""
    taps = spectra.wavelet_at("sym10", 1)
    expected = np.convolve(noise.variances, taps**2, "valid") * (
        spectra.level_gain("sym10", 1) @ noise.spectrum
    )
    return white.mad(np.convolve(values, taps, "valid") / np.sqrt(expected)) > _FAINTEST


def model(observed: Observed, step: float, *, correlated: bool, insist: bool) -> NoiseFit:
    """Alternate between the noise's size, its spectrum, and a pilot estimate of the signal.

    Args:
        step: Of the grid that the readings are rounded to, or 0.
        correlated: Whether the spectrum may be other than white.
        insist: Whether the size is taken to vary even if steady noise would do.
    """
    values, guess = observed.values, white.fit(observed)
    if len(values) < SHORTEST or not guess.sigma.any():
        return guess
    rounding = max(step**2 / 12, observed.resolution**2)
    first, suspect = rough.first_guess(values, observed.zero, rounding)
    relative = first.variances / first.variances.mean() if first.evidence > 1 else None
    for turn in range(_ROUNDS):
        power, variance = find_spectrum(values, relative, rounding, white=not correlated)
        if first.evidence < _NO_SIGN and not insist:
            break
        variances = np.full(len(values), variance) if relative is None else variance * relative
        fitted = pilot(values, np.maximum(variances, rounding), power)
        bar = -np.inf if insist else _CLEAR if turn else _HINT
        size = _size_from(fitted, suspect, observed.zero, insist or first.evidence > 1, bar)
        if (
            size.relative is not None
            and power is not spectra.WHITE
            and not _holds_at_all_frequencies(size.relative, values, fitted, power)
        ):
            size = size._replace(relative=None)
        steady, relative = relative is None and size.relative is None, size.relative
        if steady:
            break
    is_white = power is spectra.WHITE
    if relative is None and is_white:
        return guess
    if relative is None:
        found = noise_fit(observed, "coloured", np.sqrt(variance), power)
    else:
        sd = np.sqrt(np.maximum(relative * (size.variance if is_white else variance), rounding))
        found = noise_fit(
            observed, "varying" if is_white else "varying+coloured", sd, power, provisional=is_white
        )
    too_bold = len(values) < _SHORT and found.sigma[0] > _BOLDEST * guess.sigma[0]
    return found if not too_bold and _shows_in_the_finest_detail(values, found) else guess


def fit(observed: Observed) -> NoiseFit:
    """Uncorrelated noise of changing size."""
    return model(observed, step_of(observed.values, observed.resolution), correlated=False, insist=True)
