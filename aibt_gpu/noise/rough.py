"""The spectra of white noise, and of a rough random curve over a white floor, fitted to the subbands."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise import spectra, subbands
from aibt_gpu.noise.filter_bank import variances_under
from aibt_gpu.noise.spectra import FREQUENCIES
from aibt_gpu.noise.subbands import Wholes

_REWEIGHTINGS = 2
_CORNERS = (0, *np.geomspace(0.005, 0.32, 13))
# Matérn's order, and its prior probability. Order 1 is a random walk or, with a corner, an AR(1) process.
_ORDERS = {0.6: 0.1, 1: 0.6, 2: 0.2, 4: 0.1}
_FOR_WHITE = 3.0  # The prior odds on white noise against all the others here, or all the free spectra.
_NO_CORNER, _NO_FLOOR = 0.3, 0.3  # These are prior probabilities too.


class _Shapes(NamedTuple):
    """Each array has a row for each spectrum. The first is white noise."""

    spectrum: np.ndarray
    """Scaled to a mean of 1."""
    floor: np.ndarray
    log_prior: np.ndarray


def _matern(corner: float, order: float) -> np.ndarray:
    """Give a spectrum that is level below `corner`, and falls as frequency to the power -2 `order` above."""
    return (np.sin(np.pi * corner) ** 2 + np.sin(np.pi * FREQUENCIES) ** 2) ** -order


def _over_a_floor() -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield random curves of several roughnesses, each over white floors from dominant to negligible."""
    for order, prior in _ORDERS.items():
        corners = _CORNERS if order == 1 else _CORNERS[::3]
        for corner in corners:
            curve = _matern(corner, order)
            crossings = np.interp(np.geomspace(max(corner, 0.03), 0.5, 10), FREQUENCIES, curve)
            floors = (*crossings, *curve[-1] * 0.55 ** np.arange(1, 7))
            chance = prior * ((1 - _NO_CORNER) / (len(corners) - 1) if corner else _NO_CORNER)
            yield from ((curve + floor, floor, chance * (1 - _NO_FLOOR) / len(floors)) for floor in floors)
            yield curve, 0.0, chance * _NO_FLOOR


@cache
def _shapes() -> _Shapes:
    power, floor, prior = map(np.array, zip((spectra.WHITE, 1.0, _FOR_WHITE), *_over_a_floor(), strict=True))
    mean = power @ spectra.WIDTHS
    return _Shapes(power / mean[:, None], floor / mean, np.log(prior))


@cache
def _in_subbands() -> np.ndarray:
    return variances_under(_shapes().spectrum, slice(None))


def scaled_to(measured: subbands.Subbands, shapes: np.ndarray | float, rounding: Any) -> np.ndarray:
    """Give the factors by which some `shapes`, or one for several signals, fit the subbands best.

    EM starts from below, since signal can only raise a subband. No subband is given less than the `rounding`.
    """
    ratios, low = measured.variance / shapes, len(measured.numbers) // 5
    variance, least = np.partition(ratios, low)[..., low, None], np.expand_dims(rounding, -1)
    for _ in range(_REWEIGHTINGS):
        weights = measured.degrees * measured.chance_of_clean(np.maximum(variance * shapes, least))
        variance = (weights * ratios).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)
    return variance[..., 0]


def fit(measured: subbands.Subbands, rounding: float) -> Wholes:
    """Scale every spectrum to the subbands of one signal."""
    shapes, in_subbands = _shapes(), _in_subbands().take(measured.numbers, axis=1)
    variance = scaled_to(measured, in_subbands, rounding)
    likelihood = measured.log_likelihood(np.maximum(variance[:, None] * in_subbands, rounding))
    power = np.maximum(variance[:, None] * shapes.spectrum, rounding)
    return Wholes(power, np.maximum(variance * shapes.floor, rounding), likelihood + shapes.log_prior)
