"""Spectra of any shape, with humps, walls or drift, fitted to the subbands.

The log of the power is linear between knots, and level below a corner. Beforehand, each rise from knot to
knot is like the last, but for a heavy-tailed surprise. Each corner is fitted from several starts by Gauss
and Newton's method, and scored by Laplace's approximation to its marginal likelihood.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise.series import mean_where
from aibt_gpu.noise.spectra import FREQUENCIES, WIDTHS
from aibt_gpu.noise.subbands import Subbands, Wholes

# The knots are about as far apart as the subbands can resolve.
_KNOTS = np.array([*2.0 ** np.array([-10, -8, -7, -6, -5, -4.5, -4, -3.5, -3, -2.5]), *np.arange(4, 9) / 16])
_CORNERS = (0, *2.0 ** np.arange(-7, -2))
# Each start has the scale of a rise, and says whether it is bold. A careful start keeps under all the
# subbands, as if signal had raised most. A bold one follows every steady subband, and so finds a hump.
_STARTS = ((0.3, False), (1.2, False), (2.0, True))
_PERSISTENCE, _TAILS = 0.6, 3.0  # The correlation of successive rises, and the freedom of Student's t.
_SLOWEST_FOLLOWED = 1 / 32  # Below this frequency signal is too common for even a bold start to follow.
_UNDER_THE_FLOOR = 0.15  # This share of the frequencies is about two knots' worth.
_STEPS, _LONGEST_STEP = 8, 3.0
_IS_SHAPE = 1.0 * (np.arange(len(_KNOTS)) > 0)  # The first parameter is the level, which has no prior.


class _Priors(NamedTuple):
    """Each array has a row for each pair of a corner and a start."""

    corner: np.ndarray
    is_bold: np.ndarray
    at_knots: np.ndarray
    """(pairs, knots, parameters) takes the level and the surprises to the log power at the knots."""
    at_frequencies: np.ndarray
    from_knots: np.ndarray
    """The way back, for a first guess."""


@cache
def _priors() -> _Priors:
    rises, listed = np.arange(len(_KNOTS) - 1), []
    persisting = np.linalg.cholesky(_PERSISTENCE ** np.abs(rises - rises[:, None]))
    for corner in _CORNERS:
        for scale, is_bold in _STARTS:
            shape = np.cumsum(scale * (_KNOTS[:-1] >= corner)[:, None] * persisting, axis=0)
            listed.append(
                (corner, is_bold, np.column_stack([np.ones(len(_KNOTS)), np.pad(shape, [(1, 0), (0, 0)])]))
            )
    corners, are_bold, at_knots = map(np.array, zip(*listed, strict=True))
    between = np.array(
        [np.interp(np.log(FREQUENCIES), np.log(_KNOTS), each) for each in np.eye(len(_KNOTS))]
    ).T
    guessed = at_knots.swapaxes(1, 2) * (np.maximum(corners, _KNOTS[1])[:, None, None] <= _KNOTS)
    from_knots = np.linalg.solve(guessed @ at_knots + 0.05 * np.diag(_IS_SHAPE), guessed)
    return _Priors(corners, are_bold, at_knots, between @ at_knots, from_knots)


def _first_guesses(measured: Subbands, priors: _Priors) -> np.ndarray:
    """Start from the least of the subbands near each knot, or boldly from the mean of the very nearest."""
    knot_of = np.interp(np.log(measured.centres), np.log(_KNOTS), np.arange(len(_KNOTS)))
    distances = np.abs(knot_of - np.arange(len(_KNOTS))[:, None])
    near, nearest = (
        distances <= np.maximum(distances.min(axis=1, keepdims=True), reach) for reach in (1, 0.5)
    )
    logs = np.log(measured.variance) + 2 / measured.degrees
    careful = np.where(near, logs[..., None, :], np.inf).min(axis=-1)
    bold = mean_where(logs[..., None, :], nearest)
    return (priors.from_knots @ np.where(priors.is_bold[:, None], bold, careful)[..., None])[..., 0]


def _floors(power: np.ndarray) -> np.ndarray:
    """Give the power that each spectrum is above at most frequencies. Its very least may be a mere dip."""
    order = np.argsort(power)
    place = np.argmax(np.cumsum(WIDTHS[order], axis=-1) >= _UNDER_THE_FLOOR, axis=-1, keepdims=True)
    return np.take_along_axis(power, np.take_along_axis(order, place, -1), -1)[..., 0]


def fit(measured: Subbands, rounding: np.ndarray) -> Wholes:
    """Fit a spectrum for each corner and start to each signal's subbands. Give (signals, pairs, ...)."""
    priors, measured, least = _priors(), measured.of(np.s_[:, None]), rounding[:, None, None]
    parameters, identity = _first_guesses(measured, priors), np.eye(len(_KNOTS))
    is_followed = measured.centres > np.maximum(priors.corner, _SLOWEST_FOLLOWED)[:, None]
    trust = priors.is_bold[:, None] * is_followed * np.maximum(1 - measured.unsteady, 0)
    for turn in range(_STEPS + 1):
        power = np.exp(priors.at_frequencies @ parameters[..., None])[..., 0]
        model = np.maximum(measured.under(power), least)
        slopes = measured.slopes(power, priors.at_frequencies, model)
        misses, precisions = measured.linearised(model, trust)
        weighted = (slopes * precisions[..., None]).swapaxes(-1, -2)
        penalty = _IS_SHAPE * (_TAILS + 1) / (_TAILS + parameters**2)
        curvature = weighted @ slopes + (penalty[..., None] + 1e-9) * identity
        if turn < _STEPS:
            step = np.linalg.solve(
                curvature, weighted @ misses[..., None] - (penalty * parameters)[..., None]
            )
            largest = np.abs(priors.at_knots @ step).max(axis=-2)
            parameters = parameters + step[..., 0] / np.maximum(largest / _LONGEST_STEP, 1)

    # The level is at its best here as it is for every other spectrum, so only the shape pays for its freedom.
    freedom = np.linalg.slogdet(curvature)[1] - np.log(curvature[..., 0, 0])
    freedom -= _IS_SHAPE.sum() * np.log1p(1 / _TAILS)
    surprise = (_TAILS + 1) / 2 * (np.log1p(parameters**2 / _TAILS) * _IS_SHAPE).sum(axis=-1)
    log_prior, power = -surprise - np.log(len(priors.corner)), np.maximum(power, least)
    return Wholes(power, _floors(power), measured.log_likelihood(model) + log_prior - freedom / 2)
