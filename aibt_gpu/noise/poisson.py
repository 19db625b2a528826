"""Counts have a variance that is equal to their mean."""

import numpy as np

from aibt_gpu.noise import in_time, spectra
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import running_mean
from aibt_gpu.noise.weighing import Candidate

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
    floor, rate = 0.5 / len(counts), counts
    for _ in range(2):
        # With the counts as their own variance, no event stands out merely by being rare.
        rate = np.maximum(pilot(counts, (rate + counts) / 2 + floor, step=1.0).estimate, 0)
    return np.maximum(rate, running_mean(counts, 9) / 4) + floor


def fit(observed: Observed) -> NoiseModel:
    """Model values that are their `zero` plus their `unit` times a count."""
    values, zero, unit = observed.values, observed.zero, observed.unit
    rate = _rate_of(np.maximum(values - zero, 0) / unit)
    return NoiseModel.of("poisson", unit * np.sqrt(rate), step=unit, lowest=zero)


def _ratios(counts: np.ndarray) -> np.ndarray:
    """Give the squared difference of each pair of neighbours over their sum. For counts its mean is 1."""
    totals = counts[1:] + counts[:-1]
    ratios = np.diff(counts)[totals > 0] ** 2 / totals[totals > 0]
    ceiling = 10 * max(1.0, np.median(ratios) / 0.455) if len(ratios) else 0  # More is a jump in the signal.
    return ratios[ratios < ceiling]


def _log_odds_of_no_excess(log_excess: float, error: float) -> float:
    """Give Savage and Dickey's ratio: how much likelier some scatter is if it must equal the mean."""
    return float(np.log(_RANGE / error / np.sqrt(2 * np.pi)) - (log_excess / error) ** 2 / 2)


def _between_neighbours(ratios: np.ndarray) -> float:
    """Score the mean of some `_ratios`. Successive ones share a sample, which makes their variance 3."""
    if not ratios.any():
        return -np.inf if len(ratios) else 0.0
    return _log_odds_of_no_excess(np.log(ratios.mean()), np.hypot(np.sqrt(3 / len(ratios)), _MODEL_ERROR))


def log_odds(counts: np.ndarray) -> float:
    """Score whole numbers as counts, against scatter of any other size, by the differences of neighbours.

    They must scatter as counts do where they are low, where they are high, and at all times alike.
    """
    events = np.flatnonzero(counts)
    if counts.min() < 0 or counts.max() > _ALWAYS_WHOLE or len(events) < _FEWEST_EVENTS:
        return -np.inf
    if len(events) < len(counts) / 2 and len(np.unique(np.diff(events))) <= 3:
        return -np.inf  # These are a clock's pulses.
    mean, ratios = running_mean(counts, 9), _ratios(counts)
    middle = (mean.min() + mean.max()) / 2
    parts = [counts[side] for side in (mean < min(middle, np.median(mean)), mean > middle) if side.sum() > 16]
    score = _between_neighbours(ratios) + sum(min(_between_neighbours(_ratios(part)), 0) for part in parts)
    if score > _HOPELESS and len(ratios) >= 32:
        score -= max(in_time.from_squares(ratios / 1.5, np.full(len(ratios), 1 / 1.5)).evidence, 0)
    return score


def _against_others(noise: NoiseModel, others: list[Candidate]) -> float:
    """Give the log of the chance that normal noise is as white and as large as these counts would make it.

    Neighbours can differ as counts do because the signal is steep, or although the noise is correlated.
    """
    error, scores = np.hypot(2 / np.sqrt(len(noise.profile)), 4 * _MODEL_ERROR), []
    for other, score in others:
        too_quiet = min(np.log(max(np.mean(other.variances / noise.variances), 1e-300)), 0)
        memory = np.log(spectra.slowest_power(other.spectrum))
        scores.append(score - (too_quiet**2 + memory**2) / error**2 / 2)
    return float(np.logaddexp.reduce(scores))


def candidates(observed: Observed, step: float, others: list[Candidate]) -> list[Candidate]:
    """List the likeliest way, if there is any, in which readings on a grid of this `step` are counts.

    Its score is against the `others`, whose probabilities add up to 1.
    """
    values, scored = observed.values, []
    scales = [(observed.zero, observed.unit, _AS_GIVEN), (observed.zero, step, _SCALED)]
    if np.mean(values == values.min()) > _COMMON_FLOOR:
        scales.append((values.min(), step, _SHIFTED))
    for zero, unit, log_prior_odds in scales:
        counts = (values - zero) / unit
        is_whole = np.abs(counts - np.rint(counts)).max() < 0.1
        if is_whole and (unit == observed.unit or counts.max() > 1.5):
            scored.append((log_prior_odds + log_odds(np.rint(counts)), zero, unit, np.median(counts)))
    if not scored or max(scored)[0] < _HOPELESS:
        return []
    score, zero, unit, usual = max(scored)
    noise = fit(observed._replace(zero=zero, unit=unit))
    return [Candidate(noise, score + (_against_others(noise, others) if usual > _MANY else 0))]
