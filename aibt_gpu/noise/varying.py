"""Finding noise whose size changes, in time or with the signal's mean. Arrays have a row for each signal."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise import bursts, frames, in_time, spectra, stationary, variance_function
from aibt_gpu.noise.in_time import VarianceFit
from aibt_gpu.noise.model import Observed
from aibt_gpu.noise.pilot import Pilot, pilot
from aibt_gpu.noise.series import mean_where, quantile

LOG_PRIOR_ODDS = -5.0
"""The odds are against a change, since the errors of a fit to the signal can pass for one."""

# These are logs of likelihood ratios. Kass and Raftery (1995) call 1 positive, and 5 very strong.
_HINT, _POSITIVE, _VERY_STRONG = 1.0, 2.5, 5.0
_MOST_ROUNDS = 6
_SETTLED = 0.1  # The rounds stop when 95% of the log variances have moved by less than this.
_LAW_FIRST = 0.8  # A law of the mean can follow narrow peaks, so this share of the evidence is enough.
_TINY = 1e-40  # This is far below the square of any rounding error, but it has a log.


class FirstLook(NamedTuple):
    """What the finest detail says of the noise's size, before there is any estimate of the signal."""

    may_change: np.ndarray
    """Whether a closer look is needed."""
    follows_mean: np.ndarray
    """Whether the size clearly changes with the signal's mean."""
    frames: frames.FrameEnergies

    @classmethod
    def at(cls, values: np.ndarray, variance: np.ndarray, rounding: np.ndarray) -> "FirstLook":
        """Look at signals that have this `variance` as white noise."""
        seen = frames.measure(values, rounding)
        follows_mean = variance_function.shows_in_fine_detail(values, variance)
        return cls(seen.change_size() | follows_mean, follows_mean, seen)


class Change(NamedTuple):
    """How the size of the noise changes."""

    relative: np.ndarray
    """Each sample's variance over the mean."""
    score: np.ndarray
    """The log of the odds on that change, against steady noise."""
    alternative: np.ndarray
    """As in `NoiseModel`, if a loud stretch was kept as signal and might be noise."""

    @classmethod
    def none(cls, count: int, n: int) -> "Change":
        """Describe signals whose noise is steady."""
        return cls(np.ones((count, n)), np.full(count, -np.inf), np.full(count, "", object))


class _Round(NamedTuple):
    """The `_squares` of a pilot's residuals with their means, and what was made of them."""

    squares: np.ndarray
    degrees: np.ndarray
    fit: VarianceFit


def _over_the_mean(variances: np.ndarray) -> np.ndarray:
    return variances / variances.mean(axis=1, keepdims=True)


def _squares(fitted: Pilot, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give weighted squared residuals, and their means under unit noise.

    Where the pilot follows the data, its residuals are as much its own errors as noise, and count for little.
    Correlated residuals count as fewer independent ones.
    """
    weights = fitted.freedom / spectra.mean_power(spectrum**2)[:, None]
    return weights * fitted.residuals**2 + _TINY, weights * fitted.freedom**1.5


def _one_round(signals: Observed, variances: np.ndarray, spectrum: np.ndarray) -> _Round:
    """Fit a pilot under these variances, and take the better account of how its residuals change size."""
    fitted = pilot(signals.values, variances, spectrum)
    squares, degrees = _squares(fitted, spectrum)
    fit = in_time.from_squares(squares, degrees)
    by_mean = variance_function.from_squares(squares, degrees, fitted.estimate - signals.zero[:, None])
    is_better = by_mean.evidence > np.maximum(fit.evidence - _VERY_STRONG, _LAW_FIRST * fit.evidence)
    rows.fill(fit, is_better, rows.take(by_mean, is_better))
    return _Round(squares, degrees, fit)


def _rounds(signals: Observed, first: FirstLook, rounding: np.ndarray, named: bool) -> _Round:
    """Fit a pilot to the size, and the size to the pilot's residuals, in turn. Give each signal's last round.

    A signal whose evidence is too weak stops there, and is given none.
    """
    values, relative = signals.values, _over_the_mean(first.frames.variances(signals.values.shape[1]))
    kind = "white" if named else "auto"
    found = stationary.main_accounts(stationary.Recorded(values, relative, rounding), kind)
    # Under a rough signal the noise is less than the finest detail, but changes size with it.
    variances = np.maximum(found.variance, found.whole[:, -1])[:, None] * relative
    last, going = _one_round(signals, variances, found.spectrum), np.ones(len(values), bool)
    for turn in range(_MOST_ROUNDS):
        if turn:
            rows.fill(
                last, going, _one_round(rows.take(signals, going), variances[going], found.spectrum[going])
            )
        if not named:  # The first pilot rests on a rough guess, and hides some of the evidence.
            last.fit.evidence[last.fit.evidence < (_POSITIVE if turn else _HINT)] = -np.inf
        variances = np.maximum(last.fit.variances, rounding[:, None], out=last.fit.variances)
        before, relative = relative, _over_the_mean(variances)
        # The pilot follows much of correlated noise, so the subbands give its size.
        variances = np.where(found.is_white[:, None], variances, found.variance[:, None] * relative)
        has_settled = quantile(np.abs(np.log(relative / before)), 0.95) < (_SETTLED if turn else 0)
        going &= ~has_settled & (named | (last.fit.evidence > -np.inf))
        if not going.any():
            break
    return last


def _evidence(last: _Round, relative: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Give the log likelihood of some relative variances over steady ones, each at its best size."""
    factor = mean_where(last.squares / relative, used) / mean_where(last.squares, used)
    costs = 0.5 * np.log(factor[:, None] * relative) + variance_function.TOO_SLIGHT
    return -(used * last.degrees * costs).sum(axis=1)


def _without_bursts(
    signals: Observed, follows_mean: np.ndarray, rounding: np.ndarray, last: _Round
) -> Change:
    """Take out of the variances what is a burst of signal, and score what is left."""
    values, relative = signals.values, _over_the_mean(last.fit.variances)
    # At uneven times a peak's flanks scatter because they are steep, and that passes for a law of the mean.
    vouched = last.fit.by_law & follows_mean & (signals.unmoved is None)
    capped = bursts.cap(values, relative, bursts.Quiet.of(values, relative, rounding), vouched)
    evidence = np.minimum(last.fit.evidence, _evidence(last, capped.variances, ~capped.signal))
    # Bursts of signal would give the same evidence, so no amount of it goes beyond the odds against those.
    score = np.minimum(evidence + LOG_PRIOR_ODDS, bursts.log_odds_of_what_is_left(relative, capped))
    return Change(_over_the_mean(capped.variances), score, capped.alternative)


def find(signals: Observed, first: FirstLook, rounding: np.ndarray, named: bool) -> Change:
    """Find how each signal's noise changes size.

    Args:
        rounding: The variance of the readings' rounding.
        named: Whether the user says that the size changes, so that the data need not show it.
    """
    last, change = _rounds(signals, first, rounding, named), Change.none(*signals.values.shape)
    if named:
        return change._replace(
            relative=_over_the_mean(last.fit.variances), score=np.full(len(rounding), np.inf)
        )
    if (some := last.fit.evidence > -np.inf).any():
        left = _without_bursts(
            rows.take(signals, some), first.follows_mean[some], rounding[some], rows.take(last, some)
        )
        rows.fill(change, some, left)
    return change
