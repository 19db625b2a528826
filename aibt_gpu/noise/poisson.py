"""Counts have a variance that is equal to their mean. Arrays have a row for each signal."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise import in_time, spectra, stationary
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import mean_where, median, running_mean
from aibt_gpu.noise.weighing import LEAST_WEIGHT, Candidate

# These are the prior log odds that whole numbers are counts; that readings on another grid are counts times
# a gain; and that they have an offset too. Any record with fixed decimals is whole numbers of something.
_AS_GIVEN, _SCALED, _SHIFTED = 2.0, 0.0, -3.0
_RANGE = 10.0  # If they are not, the log of their variance over their mean is anywhere in a range this wide.
_MODEL_ERROR = 0.05  # A signal's slopes and jumps move that log by about this much.
_HOPELESS = -4.0  # Lower log odds leave no reading.
_COMMON_FLOOR = 0.05  # A least value that is this common may be a count of zero.
_MANY = 4  # With so many counts, their scatter can be measured as if they were normal.
_FEWEST_EVENTS = 8
_ALWAYS_WHOLE = 2.0**52  # Every float that is larger is a whole number.


def _rate_of(counts: np.ndarray) -> np.ndarray:
    """Make a pilot estimate of the counts' mean, which is never quite zero."""
    floor, rate = 0.5 / counts.shape[1], counts
    for _ in range(2):
        # With the counts as their own variance, no event stands out merely by being rare.
        rate = np.maximum(pilot(counts, (rate + counts) / 2 + floor, step=1.0).estimate, 0)
    return np.maximum(rate, running_mean(counts, 9) / 4) + floor


def fit(signals: Observed) -> NoiseModel:
    """Model values that are their `zero` plus their `unit` times a count."""
    zero, unit = signals.zero, signals.unit
    rate = _rate_of(np.maximum(signals.values - zero[:, None], 0) / unit[:, None])
    mean = rate.mean(axis=1)
    steady = NoiseModel.batch("poisson", unit * np.sqrt(mean), rate.shape[1])
    profile = np.where(np.ptp(rate, axis=1, keepdims=True) > 0, np.sqrt(rate / mean[:, None]), 1)
    return steady._replace(profile=profile, step=unit, lowest=zero)


def _ratios(counts: np.ndarray, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the squared difference of each pair of neighbours over their sum, and whether it is of use.

    For counts its mean is 1. Only the pairs `within` some part are used.
    """
    totals = counts[:, 1:] + counts[:, :-1]
    ratios, used = np.diff(counts) ** 2 / np.maximum(totals, 1), (totals > 0) & within[:, 1:] & within[:, :-1]
    middle = np.take_along_axis(
        np.sort(np.where(used, ratios, np.inf)), used.sum(axis=1, keepdims=True) // 2, 1
    )
    return ratios, used & (ratios < 10 * np.maximum(middle / 0.455, 1))  # More is a jump in the signal.


def _between_neighbours(ratios: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Give Savage and Dickey's ratio: how much likelier the mean of some `_ratios` is if it must be 1.

    Successive ones share a sample, which makes their variance 3.
    """
    count, mean = used.sum(axis=1), mean_where(ratios, used)
    error = np.hypot(np.sqrt(3 / np.maximum(count, 1)), _MODEL_ERROR)
    scores = np.log(_RANGE / error / np.sqrt(2 * np.pi)) - (np.log(mean + 1e-300) / error) ** 2 / 2
    return np.where(count > 0, scores, 0.0)


def _could_be_counts(counts: np.ndarray) -> np.ndarray:
    events = np.count_nonzero(counts, axis=1)
    could = (counts.min(axis=1) >= 0) & (counts.max(axis=1) <= _ALWAYS_WHOLE) & (events >= _FEWEST_EVENTS)
    for row in np.flatnonzero(could & (events < counts.shape[1] / 2)).tolist():
        could[row] = len(np.unique(np.diff(np.flatnonzero(counts[row])))) > 3  # A clock's pulses have fewer.
    return could


def _log_odds(counts: np.ndarray) -> np.ndarray:
    """Score whole numbers as counts, against scatter of any other size, by the differences of neighbours.

    They must scatter as counts do where they are low, where they are high, and at all times alike.
    """
    mean, (ratios, used) = running_mean(counts, 9), _ratios(counts, np.ones(counts.shape, bool))
    middle, scores = (mean.min(axis=1) + mean.max(axis=1)) / 2, _between_neighbours(ratios, used)
    for part in (mean < np.minimum(middle, median(mean))[:, None], mean > middle[:, None]):
        scores += np.minimum(_between_neighbours(*_ratios(counts, part)), 0) * (part.sum(axis=1) > 16)
    if (some := (scores > _HOPELESS) & (used.sum(axis=1) >= 32)).any():
        degrees = used[some] / 1.5
        scores[some] -= np.maximum(in_time.from_squares(ratios[some] * degrees, degrees).evidence, 0)
    return scores


def seem_to_be_counts(whole: np.ndarray) -> bool:
    """Say whether one series of whole numbers is likelier to be counts than not."""
    return bool(len(whole) > 1 and _could_be_counts(whole[None])[0] and _log_odds(whole[None])[0] > 0)


class Counts(NamedTuple):
    """The likeliest way in which readings are counts, for those signals that have one."""

    signal: np.ndarray
    noise: NoiseModel
    score: np.ndarray
    """The log odds from the differences of neighbours alone."""
    are_many: np.ndarray

    @classmethod
    def among(cls, signals: Observed, steps: np.ndarray) -> "Counts | None":
        """Find them, for readings on grids with these `steps`. A step of 0 is no grid."""
        values, least = signals.values, signals.values.min(axis=1)
        has_a_floor = np.mean(values == least[:, None], axis=1) > _COMMON_FLOOR
        scales = [
            (signals.zero, signals.unit, _AS_GIVEN, steps > 0),
            (signals.zero, steps, _SCALED, steps > 0),
            (least, steps, _SHIFTED, (steps > 0) & has_a_floor),
        ]
        scores, tops = np.full((len(scales), len(values)), -np.inf), np.full(len(values), np.nan)
        for number, (zero, unit, log_prior_odds, allowed) in enumerate(scales):
            exact = (values - zero[:, None]) / np.where(allowed, unit, 1)[:, None]
            counts, top = np.rint(exact), np.rint(exact.max(axis=1))
            is_tried = (
                allowed & (np.abs(exact - counts).max(axis=1) < 0.1) & ((unit == signals.unit) | (top > 1))
            )
            is_tried &= (top != tops) & _could_be_counts(counts)  # The same counts would only score less.
            if is_tried.any():
                scores[number, is_tried] = log_prior_odds + _log_odds(counts[is_tried])
                tops[is_tried] = top[is_tried]
        if not len(some := np.flatnonzero(scores.max(axis=0) >= _HOPELESS)):
            return None
        best = scores.argmax(axis=0)[some]
        zero, unit = np.array([scale[:2] for scale in scales])[best, :, some].T
        noise = fit(rows.take(signals, some)._replace(zero=zero, unit=unit))
        return cls(some, noise, scores[best, some], (median(values[some]) - zero) / unit > _MANY + 0.25)

    def _loss(self, size: np.ndarray, memory: np.ndarray | float) -> np.ndarray:
        """Give minus the log of the chance that counts look like normal noise of this relative variance.

        Neighbours can differ as counts do because the signal is steep, or although the noise is correlated.
        """
        error = np.hypot(2 / np.sqrt(self.noise.profile.shape[-1]), 4 * _MODEL_ERROR)
        return self.are_many * (np.log(np.clip(size, 1e-300, 1)) ** 2 + np.log(memory) ** 2) / error**2 / 2

    def are_plain(self, values: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """Say which are so clearly white, and of the counts' size, that no other noise has a chance."""
        variance, doubt = stationary.as_white(values, self.noise.profile**2, rounding)
        score = self.score - self._loss(variance / self.noise.sigma**2, 1.0)
        return (score > -np.log(LEAST_WEIGHT)) & ((doubt == 0) | ~self.are_many)

    def against(self, others: list[Candidate]) -> Candidate:
        """Score one signal's counts against the `others`, whose probabilities add up to 1."""
        noises, scores = rows.stack(others)
        sizes = np.mean(noises.variances / self.noise.variances, axis=1)
        losses = self._loss(sizes, spectra.slowest_power(noises.spectrum))
        return Candidate(self.noise, self.score + np.logaddexp.reduce(scores - losses))
