"""Bands that hold their share of fresh draws, made from the extremes of the draws at hand."""

import numpy as np

from aibt_gpu.denoising.records import Bands

_LEAST_FREEDOM = 200.0  # A smooth estimate has few, and yet may have missed a faint feature anywhere.


def pointwise_rank(draws: int, level: float) -> float:
    """Say how many places from each extreme the band lies. It is negative if there are too few draws.

    A fresh draw is as likely to fall in any of the draws + 1 intervals that they leave.
    """
    return round((draws + 1) * (1 - level) / 2 - 1, 9)


def student_multiple(draws: int, outside: float) -> float:
    """Give the multiple of an estimated sd that a normal draw exceeds, either way, with this probability."""
    from scipy.special import stdtrit  # It is slow to import.

    return float(-stdtrit(max(draws - 1, 1), outside / 2))


def _holding_whole_draws(deviations: np.ndarray, level: float, points: int) -> np.ndarray:
    """Give the multiple of sd that holds a whole fresh curve, from each draw's largest deviation."""
    signals, draws = deviations.shape
    outside = int(round((draws + 1) * (1 - level), 9))
    if not outside:  # This is Bonferroni's bound.
        return np.full(signals, student_multiple(draws, (1 - level) / points))
    multiple = np.sort(deviations, axis=1)[:, -min(outside, draws)]
    # A draw raised the sd that it is measured by, and a fresh one would not have.
    return multiple * np.sqrt(max(draws - 2, 1) / np.maximum(draws - 1 - multiple**2, 1))


def _most_that_is_needed(freedom: np.ndarray, level: float) -> np.ndarray:
    """Give Bonferroni's multiple for errors with Laplace's tails, one to each of some degrees of `freedom`.

    Now and then a draw has one fine coefficient where the data show nothing. The longer the record, the more
    draws have such a spike somewhere, and the more sd it is. A band that held them all would say nothing.
    """
    return np.log(np.maximum(freedom, _LEAST_FREEDOM) / (1 - level)) / np.sqrt(2)


def simultaneous_multiple(
    deviations: np.ndarray, level: float, points: int, freedom: np.ndarray
) -> np.ndarray:
    """Give each signal's multiple of sd for its simultaneous band. The arguments are as in `bands`."""
    multiple = _holding_whole_draws(deviations, level, points)
    if pointwise_rank(deviations.shape[1], level) < 0:  # With so few draws the sd itself is too uncertain.
        return multiple
    return np.minimum(multiple, _most_that_is_needed(freedom, level))


def bands(
    estimate: np.ndarray,
    sd: np.ndarray,
    limits: np.ndarray,
    deviations: np.ndarray,
    freedom: np.ndarray,
    level: float,
) -> Bands:
    """Make the pointwise bands hold the estimate, and the simultaneous ones hold those.

    Args:
        limits: (signals, 2, n), the draws at the `pointwise_rank` from each extreme.
        deviations: (signals, draws), each draw's largest distance from the estimate in units of `sd`.
        freedom: Each estimate's degrees of freedom.
    """
    draws, lower, upper = deviations.shape[1], limits[:, 0], limits[:, 1]
    if pointwise_rank(draws, level) < 0:
        half_width = student_multiple(draws, 1 - level) * sd
        lower, upper = estimate - half_width, estimate + half_width
    lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    half_width = simultaneous_multiple(deviations, level, sd.shape[1], freedom)[:, None] * sd
    return Bands(
        lower, upper, np.minimum(estimate - half_width, lower), np.maximum(estimate + half_width, upper)
    )
