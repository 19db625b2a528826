"""Noise that may change size, in time or with the signal's level, and may be correlated as well."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.cpu import HOST
from aibt_gpu.noise import in_time, rough, spectra, white, with_level
from aibt_gpu.noise.correlation import Spectrum, find_spectra
from aibt_gpu.noise.model import NoiseFit, Observed, noise_fit
from aibt_gpu.noise.pilot import Pilot, pilot, pilots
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


class _Signals(NamedTuple):
    """A row for each."""

    values: np.ndarray
    zero: np.ndarray
    rounding: np.ndarray
    """Its variance."""


class _Account(NamedTuple):
    """Of the noise so far, in one signal; or, with a row for each, in several."""

    changes: Any
    """Whether its size does."""
    variances: np.ndarray
    """If so, of each sample."""
    spectrum: Spectrum

    @property
    def relative(self) -> np.ndarray:
        """Each sample's variance over the mean."""
        mean = self.variances.mean(axis=-1, keepdims=True)
        return np.where(self.changes[..., None], self.variances / mean, 1.0)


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


def _course(
    backend: Backend, fitted: Pilot, zero: np.ndarray, suspect: np.ndarray, in_time_too: np.ndarray
) -> in_time.Course:
    """The better account of how the pilot's residuals change size."""
    squares, degrees = _squares(fitted, fitted.leftover)
    course = with_level.from_squares(squares, degrees, fitted.estimate - zero[:, None])
    if len(some := np.flatnonzero(in_time_too)):
        time = in_time.from_squares(backend, (squares * ~suspect)[some], (degrees * ~suspect)[some])
        better = course.evidence[some] <= np.maximum(time.evidence - _LEVEL_FIRST, 0.8 * time.evidence)
        rows.fill(course, some[better], rows.take(time, better))
    return course


def _holds_at_all_frequencies(
    variances: np.ndarray, values: np.ndarray, fitted: Pilot, power: np.ndarray
) -> np.ndarray:
    """Whether plain residuals show a change of size that was found in whitened ones.

    Where the noise has little power, faint signal passes for loud noise. Where it has most, it does not.
    """
    squares, degrees = _squares(fitted, values - fitted.estimate)
    changing = variances * ((squares / variances).sum(axis=1) / squares.sum(axis=1))[:, None]
    independent = 1 / (spectra.WIDTHS * power**2).sum(axis=1)
    return -0.5 * independent * (degrees * np.log(changing)).sum(axis=1) > _CLEAR / 2


def _is_brief(variances: np.ndarray) -> bool:
    """Whether the noise's excess over its quiet level is in effect spread over only a few samples."""
    excess = np.maximum(variances - np.quantile(variances, 0.25), _TINY)
    return bool(excess.sum() ** 2 / (excess**2).sum() < min(_FEW_LOUD, len(variances) / 3))


def _pilot_under(backend: Backend, signals: _Signals, account: _Account) -> Pilot:
    variances = np.maximum(account.spectrum.variance[:, None] * account.relative, signals.rounding[:, None])
    return pilots(backend, signals.values, variances, account.spectrum.power)


def _alternate(
    backend: Backend, signals: _Signals, bridged: np.ndarray | None, correlated: bool, insist: bool
) -> _Account:
    """Find the spectrum given the size, and then the size from a pilot's residuals, in turn.

    The signals take each round together, and each leaves once its noise has been found steady twice running.
    """
    first, suspect = rough.first_guess(backend, *signals)
    hinted, todo = first.evidence > _HINT, np.arange(len(suspect))
    account = _Account(hinted.copy(), first.variances, Spectrum.of_white(np.zeros(len(todo))))

    def find_spectra_of(some: np.ndarray, where: Backend) -> None:
        (values, _, rounding), relative = rows.take(signals, some), rows.take(account, some).relative
        found = find_spectra(where, values, relative, rounding, not correlated, bridged)
        rows.fill(account.spectrum, some, found)

    for turn in range(_ROUNDS):
        find_spectra_of(todo, backend)
        if not len(todo := todo[insist | (first.evidence[todo] >= _NO_SIGN)]):
            break
        these, so_far = rows.take(signals, todo), rows.take(account, todo)
        fitted = _pilot_under(backend, these, so_far)
        course = _course(backend, fitted, these.zero, suspect[todo], in_time_too=insist | hinted[todo])
        changes = insist | (course.evidence > (_CLEAR if turn else _HINT))
        if np.any(changes & ~so_far.spectrum.is_white):
            holds = _holds_at_all_frequencies(course.variances, these.values, fitted, so_far.spectrum.power)
            changes &= holds | so_far.spectrum.is_white
        account.changes[todo], account.variances[todo] = changes, course.variances
        if not len(todo := todo[so_far.changes | changes]):
            break

    # Once a few sharp features are taken for noise, the residuals agree. Only the first guess is independent.
    doubtful = np.flatnonzero(account.changes & (not insist) & (first.evidence < _BEYOND_DOUBT))
    if mistaken := [row for row in doubtful if _is_brief(account.variances[row])]:
        account.changes[mistaken] = False
        find_spectra_of(np.array(mistaken), HOST)  # They are too few to be worth another wait.
    return account


def _is_really_there(values: np.ndarray, noise: NoiseFit, guess: NoiseFit) -> bool:
    """Whether the noise shows under a long wavelet. A smooth, clean signal all but vanishes under it."""
    if len(values) < _SHORT and noise.sigma[0] > _BOLDEST * guess.sigma[0]:
        return False
    taps, gain = spectra.wavelet_at("sym10", 1), spectra.level_gain("sym10", 1) @ noise.spectrum
    expected = gain * np.convolve(noise.variances, taps**2, "valid")
    return white.mad(np.convolve(values, taps, "valid") / np.sqrt(expected)) > _FAINTEST


def _noise_from(account: _Account, observed: Observed, rounding: float, guess: NoiseFit) -> NoiseFit:
    """Of one signal."""
    changes, variances, spectrum = account
    if not changes and spectrum.is_white:
        return guess
    if not changes:
        found = noise_fit(observed, "coloured", np.sqrt(spectrum.variance), spectrum.power)
    elif spectrum.is_white:
        found = noise_fit(observed, "varying", np.sqrt(np.maximum(variances, rounding)), provisional=True)
    else:
        sd = np.sqrt(np.maximum(spectrum.variance * account.relative, rounding))
        found = noise_fit(observed, "varying+coloured", sd, spectrum.power)
    return found if _is_really_there(observed.values, found, guess) else guess


def models(
    backend: Backend, signals: list[Observed], steps: list[float], *, correlated: bool, insist: bool
) -> list[NoiseFit]:
    """For signals of one length: steady white noise, unless the data show more.

    Args:
        signals: Only a lone one may be `bridged`.
        steps: Of the grid that each one's readings are rounded to, or 0.
        correlated: Whether the spectrum may be other than white.
        insist: Whether the size is taken to vary even if steady noise would do.
    """
    found = white.fit_together(signals)
    noisy = [row for row, guess in enumerate(found) if guess.sigma[0]]
    if not noisy or len(signals[0].values) < SHORTEST:
        return found
    batch = _Signals(
        values=np.array([signals[row].values for row in noisy]),
        zero=np.array([signals[row].zero for row in noisy]),
        rounding=np.array([max(steps[row] ** 2 / 12, signals[row].resolution ** 2) for row in noisy]),
    )
    accounts = _alternate(backend, batch, signals[0].bridged, correlated, insist)
    for row, account, rounding in zip(noisy, rows.apart(accounts), batch.rounding, strict=True):
        found[row] = _noise_from(account, signals[row], rounding, found[row])
    return found


def fit_together(backend: Backend, signals: list[Observed]) -> list[NoiseFit]:
    """Uncorrelated noise of changing size, in signals of one length."""
    steps = [step_of(each.values, each.resolution) for each in signals]
    return models(backend, signals, steps, correlated=False, insist=True)
