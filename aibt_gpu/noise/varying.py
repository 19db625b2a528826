"""This module finds noise whose size changes, in time or with the signal's mean."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise import bursts, frames, in_time, spectra, stationary, variance_function
from aibt_gpu.noise.in_time import VarianceFit
from aibt_gpu.noise.model import Observed
from aibt_gpu.noise.pilot import Pilot, pilot

# These are logs of likelihood ratios. Kass and Raftery (1995) call 1 positive, and 5 very strong.
_HINT, _POSITIVE, _VERY_STRONG = 1.0, 2.5, 5.0
_LOG_PRIOR_ODDS = -5.0  # The odds are against a change, since a pilot's errors can pass for one.
_MOST_ROUNDS = 6
_SETTLED = 0.1  # The rounds stop when 95% of the log variances have moved by less than this.
_LAW_FIRST = 0.8  # A law of the mean can follow narrow peaks, so this share of the evidence is enough.
_TINY = 1e-40  # This is far below the square of any rounding error, but it has a log.


class FirstLook(NamedTuple):
    """This is what the finest detail says of the noise's size, before there is any estimate of the signal."""

    variances: np.ndarray
    """These are right only up to a factor."""
    follows_mean: bool
    """This says that the size clearly changes with the signal's mean."""


class Change(NamedTuple):
    """This is how the size of the noise changes."""

    relative: np.ndarray | None = None
    """This is each sample's variance over the mean, or None if the noise is steady."""
    score: float = -np.inf
    """The log of the odds on that change, against steady noise."""
    alternative: str = ""
    """As in `NoiseModel`, if a loud stretch was kept as signal and might be noise."""


def first_looks(
    values: np.ndarray, variance: np.ndarray, rounding: np.ndarray, kind: str
) -> list[FirstLook | None]:
    """Look at rows that have this `variance` as white noise. Give None where no closer look is needed."""
    if kind not in ("auto", "varying"):
        return [None] * len(values)
    seen = frames.measure(values, rounding)
    follows_mean = variance_function.shows_in_fine_detail(values, variance)
    may_change = seen.change_size() | follows_mean | (kind == "varying")
    return [
        FirstLook(rows.take(seen, row).variances(values.shape[1]), follows_mean[row]) if may else None
        for row, may in enumerate(may_change)
    ]


def _squares(fitted: Pilot, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give weighted squared residuals, and their means under unit noise.

    Where the pilot follows the data, its residuals are as much its own errors as noise, and count for little.
    Correlated residuals count as fewer independent ones.
    """
    weights = fitted.freedom / np.sum(spectra.WIDTHS * spectrum**2)
    return weights * fitted.residuals**2 + _TINY, weights * fitted.freedom**1.5


def _better_fit(squares: np.ndarray, degrees: np.ndarray, mean: np.ndarray) -> VarianceFit:
    """Give the better account of how the squares change size."""
    by_time = in_time.from_squares(squares, degrees)
    by_mean = variance_function.from_squares(squares, degrees, mean)
    wanted = max(by_time.evidence - _VERY_STRONG, _LAW_FIRST * by_time.evidence)
    return by_mean if by_mean.evidence > wanted else by_time


def _evidence(squares: np.ndarray, degrees: np.ndarray, relative: np.ndarray) -> float:
    """Give the log likelihood of some relative variances over steady ones, each at its best size."""
    factor = np.sum(squares / relative) / squares.sum()
    return float(-np.sum(degrees * (0.5 * np.log(factor * relative) + variance_function.TOO_SLIGHT)))


def find(observed: Observed, first: FirstLook, rounding: float, named: bool) -> Change:
    """Fit a pilot to the size, and the size to the pilot's residuals, in turn.

    Args:
        rounding: The variance of the readings' rounding.
        named: Whether the user says that the size changes, so that the data need not show it.
    """
    values, relative = observed.values, first.variances / first.variances.mean()
    found = stationary.main_account(values, relative, rounding, "white" if named else "auto")
    # Under a rough signal the noise is less than the finest detail, but changes size with it.
    variances = max(found.variance, found.whole[-1]) * relative
    for turn in range(_MOST_ROUNDS):
        fitted = pilot(values, variances, found.spectrum)
        squares, degrees = _squares(fitted, found.spectrum)
        variances, evidence, by_law = _better_fit(squares, degrees, fitted.estimate - observed.zero)
        # The first pilot rests on a rough guess, and hides some of the evidence.
        if evidence < (_POSITIVE if turn else _HINT) and not named:
            return Change()
        variances = np.maximum(variances, rounding)
        before, relative = relative, variances / variances.mean()
        if not found.is_white:  # The pilot follows much of such noise, so the subbands give its size.
            variances = found.variance * relative
        if turn and np.quantile(np.abs(np.log(relative / before)), 0.95) < _SETTLED:
            break
    if named:
        return Change(relative, np.inf)

    # At uneven times a peak's flanks scatter because they are steep, and that passes for a law of the mean.
    vouched = by_law and first.follows_mean and observed.unmoved is None
    capped = bursts.cap(values, relative, bursts.Quiet.of(values, relative, rounding), vouched)
    kept = ~capped.signal
    evidence = min(evidence, _evidence(squares[kept], degrees[kept], capped.variances[kept]))
    # Bursts of signal would give the same evidence, so no amount of it goes beyond the odds against those.
    score = min(evidence + _LOG_PRIOR_ODDS, bursts.log_odds_of_what_is_left(relative, capped))
    return Change(capped.variances / capped.variances.mean(), score, capped.alternative)
