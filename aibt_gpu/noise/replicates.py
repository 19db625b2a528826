"""Rows that share their times measure the noise; or are separate curves, which no average unites."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.series import running_mean
from aibt_gpu.noise.weighing import Candidate

_FEWEST_TIMES, _MOST_ROWS = 4, 64  # So many times must be shared, and so many rows of each are looked at.
# Independent rows are so many standard errors alike from time to time in 1 record in 10,000.
_BY_CHANCE = 3.7
_NEARBY = 7  # A variance is averaged over so many times.
_WORTH_OF_A_CANDIDATE = 8  # Its own size counts as so many ties, since fewer can agree closely by chance.
_SLACK = 2.0  # A spectrum gives the scatter between neighbours only to about this factor.


def scored_by_ties(candidates: list[Candidate], observed: Observed, step: float) -> list[Candidate]:
    """Lower the score and the size of each candidate under which tied rows would differ more than they do."""
    assert observed.positions is not None
    tied = np.flatnonzero(np.diff(observed.positions) == 0)
    changes = np.diff(observed.values if observed.unmoved is None else observed.unmoved)[tied]
    halved_squares = changes**2 / 2 + step**2 / 12 + observed.resolution**2
    measured = np.count_nonzero(changes)  # Rows that were merely copied say nothing of the size.

    def scored(noise: NoiseModel, score: float) -> Candidate:
        expected = noise.variances[tied] * (1 - spectra.neighbour_correlation(noise.spectrum))
        ratio = min(_SLACK * np.mean(halved_squares / np.maximum(expected, observed.resolution**2)), 1)
        sigma = noise.sigma * np.sqrt(ratio) ** (measured / (measured + _WORTH_OF_A_CANDIDATE))
        return Candidate(noise._replace(sigma=sigma), score + len(tied) / 2 * (1 + np.log(ratio) - ratio))

    return [scored(*each) for each in candidates]


class Differences(NamedTuple):
    """What the curves' differences add to the error of their mean."""

    rows: int
    """The usual number of rows at a time."""
    positions: np.ndarray
    variances: np.ndarray


def _side_by_side(positions: np.ndarray, *columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Lay columns out as (times, places), where a row's place is its turn among those of its time."""
    order = np.argsort(positions, kind="stable")
    distinct, first, time = np.unique(positions[order], return_index=True, return_inverse=True)
    place = np.arange(len(order)) - first[time]
    tables = np.full((len(columns), len(distinct), min(place.max() + 1, _MOST_ROWS)), np.nan)
    used = place < _MOST_ROWS
    tables[:, time[used], place[used]] = np.array(columns)[:, order[used]]
    shared = np.count_nonzero(~np.isnan(tables[0]), axis=1) > 1
    return distinct[shared], *tables[:, shared]


def differences(
    positions: np.ndarray, residuals: np.ndarray, claimed: np.ndarray, is_in_excess: bool
) -> Differences | None:
    """Find whether tied rows differ as curves do: alike from one time to the next, or beyond the noise.

    Args:
        residuals: What was removed at each row, with NaN where there is no sample.
        claimed: The variance of each row's noise.
        is_in_excess: Whether more was removed than that noise can explain.
    """
    if len(np.unique(positions)) > 0.75 * len(positions):
        return None
    times, table, noise = _side_by_side(positions, residuals, claimed)
    if len(times) < _FEWEST_TIMES:
        return None
    freedom = np.count_nonzero(~np.isnan(table), axis=1) - 1
    departures = np.nan_to_num(table - np.nanmean(table, axis=1, keepdims=True))
    squares, products = np.sum(departures**2, axis=1), np.sum(departures[1:] * departures[:-1], axis=1)
    correlations = products / np.sqrt(squares[1:] * squares[:-1] + 1e-300)
    if correlations.sum() > _BY_CHANCE * np.sqrt(np.sum(1 / np.maximum(freedom[1:], freedom[:-1]))):
        between_curves = np.append(products, products[-1]) / freedom
    elif is_in_excess and np.sum(squares / np.nanmean(noise, axis=1)) > 2 * freedom.sum():
        between_curves = squares / freedom - np.nanmean(noise, axis=1)
    else:
        return None
    # A few curves show their spread only roughly, so a 95% interval takes Student's t.
    student = stdtrit(freedom, 0.975) / stdtrit(np.inf, 0.975)
    variances = np.maximum(running_mean(between_curves, _NEARBY), 0) / (freedom + 1) * student**2
    return Differences(int(np.median(freedom)) + 1, times, variances)
