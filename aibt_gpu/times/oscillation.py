"""Filling short gaps in a fast oscillation, which a spline would cut straight across.

There the signal is predicted by an autoregression that is fitted nearby, in turns with the missing values
(Janssen, Veldhuis and Vries, IEEE Trans. ASSP 34, 1986).
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_WINDOW, _ORDER, _ROUNDS = 96, 10, 8
_MOST_MISSING = 0.4
_FAST = 0.1  # At a period of 7.5 samples, a line between neighbours errs by this share of the variance.
_BETTER = 0.25  # A prediction is used if its squared error is below this share of simpler ones'.


class Guesses(NamedTuple):
    """Values for some of the grid's empty points."""

    positions: np.ndarray
    values: np.ndarray
    variances: np.ndarray


def _predict(window: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Give each NaN a value and a variance; or None, unless the window oscillates fast and predictably."""
    missing = np.isnan(window)
    off_the_line = np.diff(window, 2) / 2
    off_the_line = off_the_line[~np.isnan(off_the_line)]
    if missing.mean() > _MOST_MISSING or len(off_the_line) < _ORDER:
        return None
    centre, spread, bend = window[~missing].mean(), window[~missing].var(), np.mean(off_the_line**2)
    if not bend > _FAST * spread > 0:
        return None
    filled, places = np.where(missing, 0, window - centre), np.flatnonzero(missing)
    lags = places - np.arange(len(window) - _ORDER)[:, None]
    for turn in range(_ROUNDS):
        runs = sliding_window_view(filled, _ORDER + 1)
        runs = np.concatenate([runs, runs[:, ::-1]])  # They run both ways.
        past, present = runs[:, :-1], runs[:, -1]
        weights = np.linalg.solve(past.T @ past + 1e-9 * spread * np.eye(_ORDER), past.T @ present)
        taps = np.append(-weights, 1)
        surprises = runs @ taps
        if turn == 1 and np.mean(surprises**2) > 0.6 * spread:
            return None
        # This is how each surprise depends on each missing value, which is then chosen to make them least.
        within = (lags >= 0) & (lags <= _ORDER)
        slopes = np.concatenate([within * each[np.clip(lags, 0, _ORDER)] for each in (taps, taps[::-1])])
        covariance = np.linalg.inv(slopes.T @ slopes / 2)
        filled[places] -= covariance @ slopes.T @ surprises / 2
    size = np.sum(surprises**2) / 2 / (len(window) - 2 * _ORDER - len(places))
    if size / np.sum(taps**2) > _BETTER * min(spread, bend):
        return None
    variances = size * np.diag(covariance)
    return np.where(variances < _BETTER * spread, centre + filled[places], np.nan), variances


def ticks_of(positions: np.ndarray) -> np.ndarray | None:
    """Give the grid's points, if sorted samples lie on them, one to a point."""
    points = np.rint(positions).astype(int)
    return points if np.abs(positions - points).max() < 0.01 and np.diff(points).all() else None


def guesses(positions: np.ndarray, values: np.ndarray) -> Guesses:
    """Guess the gaps among samples that lie on the grid's points, one to a point. Others get no guesses."""
    found = [np.empty((3, 0))]
    size = int(positions[-1]) + 1
    if size > len(positions) and size >= _WINDOW // 2 and positions[0] >= 0:
        points = ticks_of(positions)
        if points is not None:
            line = np.full(points[-1] + 1, np.nan)
            line[points] = values
            found += _along(line)
    return Guesses(*np.concatenate(found, axis=1))


def _along(line: np.ndarray) -> list[np.ndarray]:
    """Each stretch that has a gap is predicted from a window around it."""
    stretch, found = _WINDOW // 2, []
    for number in np.unique(np.flatnonzero(np.isnan(line)) // stretch):
        start = max(min(number * stretch - stretch // 2, len(line) - _WINDOW), 0)
        window = line[start : start + _WINDOW]
        if predicted := _predict(window):
            places = start + np.flatnonzero(np.isnan(window))
            own = (places // stretch == number) & ~np.isnan(predicted[0])
            found.append(np.array([places, *predicted])[:, own])
    return found
