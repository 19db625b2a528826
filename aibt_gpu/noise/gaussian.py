"""Candidates for normal noise: of a steady or a changing size, and under each, of some spectrum."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise import bursts, short, stationary, swelling, varying, white
from aibt_gpu.noise.bursts import SHORTEST
from aibt_gpu.noise.model import NoiseModel, Observed, kind_of
from aibt_gpu.noise.spectra import TO_AN_OCTAVE
from aibt_gpu.noise.stationary import Recorded, Stationary
from aibt_gpu.noise.weighing import LEAST_WEIGHT, Candidate, given, two_sizes

_ABOVE_ROUNDING = 4.0  # A variance below this multiple of the rounding may be nothing but rounding.
_OVER_GUESS = 1.3  # Above this multiple of a median's estimate, dense features may have raised every subband.
_ROUGH = 4.0  # A stationary signal with so many times the noise's power would double the band as noise.
_WALL = 30.0  # Over the finest octave, white noise does not fall at all, and a walk falls by a factor of 2.
_INVISIBLE = 1e-10  # Less power than this, in a range of 1, is finer than a 16-bit recorder could show.
_CERTAIN = 10.0  # Higher log odds change no weight.
_NEGLIGIBLE = np.log(LEAST_WEIGHT / 2)  # Log odds below this leave no reading, so they are not pursued.


class _Search(NamedTuple):
    """One signal whose noise is sought; or, with a row for each, several."""

    observed: Observed
    rounding: Any
    guess: Any
    """The first guess at sigma."""


def _steady_white(values: np.ndarray, variance: float, guess: float) -> float:
    """Check a variance against a pilot's residuals, if dense features may have raised it."""
    if variance > _OVER_GUESS * guess**2:
        return min(variance, white.from_residuals(values, guess))
    return variance


def _short_accounts(search: _Search, relative: np.ndarray | None) -> list[Stationary]:
    (observed, rounding, guess), values = search, search.observed.values
    times = np.arange(float(len(values))) if observed.positions is None else observed.positions
    variances, chances = short.posterior(values, times, relative, rounding)
    in_fine_detail = guess**2
    if len(values) >= SHORTEST:
        in_fine_detail = stationary.as_white(values, relative, rounding)[0]
        in_fine_detail = _steady_white(values, in_fine_detail, guess) if relative is None else in_fine_detail
    variances = short.bounded(variances, max(in_fine_detail, rounding), len(values))
    sizes = two_sizes(variances, chances, is_cautious=True)
    return [Stationary.white(size, chance) for size, chance in short.to_few_digits(sizes)]


def _candidate(search: _Search, relative: np.ndarray | None, account: Stationary, kind: str) -> Candidate:
    """Make one account of one signal into a model of its noise."""
    (observed, rounding, guess), values, is_white = search, search.observed.values, account.is_white
    is_coloured, variance = not is_white or (kind == "coloured" and len(values) >= SHORTEST), account.variance
    if relative is None and not is_coloured and len(values) > short.LONGEST:
        variance = _steady_white(values, variance, guess)
    variances = np.full(len(values), variance) if relative is None else variance * relative
    name = kind_of(relative is not None, is_coloured)
    noise = NoiseModel.of(name, np.sqrt(np.maximum(variances, rounding)), account.spectrum)
    if kind == "auto" and is_white and account.whole.max() > _ROUGH * account.variance:
        has_a_wall = account.whole[-1 - TO_AN_OCTAVE] > _WALL * max(account.whole[-1], _INVISIBLE)
        has_a_wall &= not observed.shares_times  # Rows of one time are alike without any filter.
        noise = noise._replace(alternative="filtered" if has_a_wall else "coloured")
    return Candidate(noise, np.log(account.chance))


def _of_one_size(search: _Search, relative: np.ndarray | None, kind: str) -> list[list[Candidate]]:
    """List each signal's candidates whose size is steady, or changes as the `relative` variances say."""
    observed, (count, n) = search.observed, search.observed.values.shape
    each = [(rows.take(search, row), None if relative is None else relative[row]) for row in range(count)]
    if n > short.LONGEST or (kind == "coloured" and n >= SHORTEST):
        accounts = stationary.accounts(
            Recorded(observed.values, relative, search.rounding, observed.positions), kind
        )
    else:
        accounts = [_short_accounts(*one) for one in each]
    return [
        [_candidate(*one, account, kind) for account in its_own]
        for one, its_own in zip(each, accounts, strict=True)
    ]


def _of_a_changing_size(search: _Search, change: varying.Change, kind: str) -> list[list[Candidate]]:
    """List each signal's candidates under its `change`, with their odds against steady noise."""
    scores = np.minimum(change.score, _CERTAIN)
    found = list(map(given, _of_one_size(search, change.relative, kind), scores))
    if kind == "varying":
        return found
    # A change that takes very much may be the signal, as rain is.
    signal = np.repeat(np.arange(len(found)), list(map(len, found)))
    variances = rows.stack([each.noise for listed in found for each in listed]).variances
    most = bursts.log_odds_of_its_share(search.observed.values[signal], variances)
    losses = iter(np.maximum(scores[signal] - most, 0))
    return [[Candidate(noise, score - next(losses)) for noise, score in listed] for listed in found]


def _searched(search: _Search, change: varying.Change, kind: str) -> list[list[Candidate]]:
    """List each signal's candidates of a changing size and of a steady one, as far as each has a chance."""
    found: list[list[Candidate]] = [[] for _ in change.score]
    scores = np.full(len(found), -np.inf)
    if len(some := np.flatnonzero(change.score > _NEGLIGIBLE)):
        changing = _of_a_changing_size(rows.take(search, some), rows.take(change, some), kind)
        for row, listed in zip(some, changing, strict=True):
            found[row], scores[row] = listed, np.logaddexp.reduce([each.score for each in listed])
    if len(some := np.flatnonzero((scores < -_NEGLIGIBLE) & (search.guess > 0))):
        for row, listed in zip(some, _of_one_size(rows.take(search, some), None, kind), strict=True):
            found[row] += given(listed, 0.0)
    for row in np.flatnonzero(change.alternative != ""):
        kept = change.alternative[row]
        found[row] = [Candidate(noise._replace(alternative=kept), score) for noise, score in found[row]]
    return found


def candidates(signals: Observed, rounding: np.ndarray, kind: str) -> list[list[Candidate]]:
    """List each signal's. Those with plain white noise need no search.

    Args:
        rounding: The variance of the rounding of each one's readings.
        kind: "auto", "white", "coloured" or "varying".
    """
    values, (count, n) = signals.values, signals.values.shape
    variance, is_plain, may_change = np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)
    if n >= SHORTEST:
        variance, doubt = stationary.as_white(values, None, rounding)
        is_plain = (doubt == 0) & (variance > _ABOVE_ROUNDING * rounding) & (n > short.LONGEST)
        is_plain &= (variance < _OVER_GUESS * white.between_neighbours(values)) & (kind != "coloured")
        if kind in ("auto", "varying"):
            first = varying.FirstLook.at(values, variance, rounding)
            may_change = first.may_change | (kind == "varying")
    is_plain &= ~may_change
    found = [[Candidate(NoiseModel.white(sigma, n))] for sigma in np.sqrt(variance) * is_plain]
    if not len(left := np.flatnonzero(~is_plain)):
        return found

    observed = rows.take(signals, left)
    search = _Search(observed, rounding[left], white.first_guesses(observed))
    change = varying.Change.none(len(left), n)
    if (closer := may_change[left] & (search.guess > 0)).any():
        some = left[closer]
        changes = varying.find(
            rows.take(signals, some), rows.take(first, some), rounding[some], kind == "varying"
        )
        rows.fill(change, closer, changes)
    if kind == "auto" and swelling.SHORTEST <= n <= short.LONGEST:
        swell = swelling.find(observed, search.rounding)
        is_likelier = (swell.score > change.score) & (search.guess > 0)
        rows.fill(change, is_likelier, rows.take(swell, is_likelier))
    for row, listed in zip(left, _searched(search, change, kind), strict=True):
        found[row] = listed or found[row]  # With no guess at its size, a signal has no noise.
    return found
