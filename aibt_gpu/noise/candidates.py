"""This module lists the spectra that a record's stationary part may have, and fits each to its subbands.

Every candidate is a white floor plus a correlated part, either of which may be absent. Whether the correlated
part is noise or signal is not decided here.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise import spectra, subbands
from aibt_gpu.noise.spectra import FREQUENCIES, autoregressive, running_mean

_COST_OF_A_PARAMETER = 1.0  # This is Akaike's penalty, in log likelihood.
_REWEIGHTINGS = 2


class Candidates(NamedTuple):
    """Each array has a row for each candidate. The first is white noise."""

    spectrum: np.ndarray
    """This has a mean of 1."""
    floor: np.ndarray
    """This is the share of the variance that is white."""
    levels_off: np.ndarray
    """This says whether the power stops growing towards low frequencies. A random walk's never does."""
    parameters: np.ndarray


def _filtered_noises() -> Iterator[tuple[np.ndarray, int]]:
    """Yield what memory and a recorder's filters do to white noise, each with its number of parameters."""
    for memory in (*np.arange(-0.8, -0.05, 0.1), *np.arange(0.1, 0.92, 0.05), 0.93, 0.95):
        yield autoregressive(memory), 1
    for weight in (-1.0, -0.9, -0.8, -0.7, -0.55, -0.4, 0.4, 0.55, 0.7, 0.85):
        yield 1 / autoregressive(-weight), 1
    for length in (2, 3, 4, 5, 6, 8, 10, 12, 16):
        yield running_mean(length), 1
        yield running_mean(length) ** 2, 2
        yield running_mean(length) * running_mean(length + 1), 2
        yield running_mean(length) * running_mean(2) ** 2, 2
    for width in (0.6, 0.75, 0.9, 1.1, 1.3, 1.6, 2.0, 2.5, 3.2, 4.0):  # These are Gaussian filters.
        with_alias = np.exp(-2 * (np.pi * width * np.array([FREQUENCIES, 1 - FREQUENCIES])) ** 2)
        yield with_alias.sum(axis=0) ** 2, 1
    for cutoff in np.geomspace(0.025, 0.42, 18):
        for order in (1, 2, 3, 4, 8):  # These are Butterworth's filters.
            yield 1 / (1 + (np.tan(np.pi * FREQUENCIES) / np.tan(np.pi * cutoff)) ** (2 * order)), 2
        for order in (2, 3, 6):
            yield _matern(cutoff, order), 2


def _matern(corner: float, order: float) -> np.ndarray:
    """Give a spectrum that is level below `corner`, and falls as frequency to the power -2 `order` above."""
    return (np.sin(np.pi * corner) ** 2 + np.sin(np.pi * FREQUENCIES) ** 2) ** -order


def _over_a_floor() -> Iterator[tuple[np.ndarray, float, bool, int]]:
    """Yield random curves of several roughnesses, each over white floors from dominant to negligible."""
    for order in (0.6, 1, 2, 4):
        # A steep curve soon hides its plateau under its floor or above the coarsest subband.
        for corner in (0, 0.005, 0.01, 0.02, 0.04, 0.08) if order <= 1 else (0, 0.02, 0.06):
            curve = _matern(corner, order)
            crossings = np.interp(np.geomspace(0.03, 0.5, 12), FREQUENCIES, curve)
            for floor in (*crossings, *curve[-1] * 0.6 ** np.arange(1, 10)):
                yield curve + floor, floor, corner > 0, 2 + (corner > 0)


@cache
def candidates() -> Candidates:
    """List white noise, filtered noises with no floor, and random curves over a floor."""
    rows = [(spectra.WHITE, 1.0, True, 0)]
    rows += [(shape, 0.0, True, parameters) for shape, parameters in _filtered_noises()]
    power, floor, levels_off, parameters = map(np.array, zip(*rows, *_over_a_floor(), strict=True))
    mean = (power * spectra.WIDTHS).sum(axis=1)
    return Candidates(np.maximum(power / mean[:, None], 1e-20), floor / mean, levels_off, parameters)


@cache
def _in_bands() -> np.ndarray:
    """Give each candidate's variance in each subband."""
    return np.einsum("cf,bf->cb", candidates().spectrum, subbands.gains())


class CandidateFits(NamedTuple):
    """Each array has a value for each candidate."""

    variance: np.ndarray
    score: np.ndarray
    """This is the log likelihood of the subbands, less the cost of the parameters."""


def scaled_to(measured: subbands.Subbands, shapes: np.ndarray | float, rounding: Any) -> np.ndarray:
    """Give the factors by which some `shapes`, or one for several signals, fit the subbands best.

    EM starts from below, since signal can only raise a subband. No subband is given less than the `rounding`.
    """
    ratios, low = measured.variance / shapes, len(measured.numbers) // 5
    variance, least = np.partition(ratios, low)[..., low, None], np.expand_dims(rounding, -1)
    for _ in range(_REWEIGHTINGS):
        clean, raised = measured.densities(np.maximum(variance * shapes, least))
        weights = measured.degrees * np.where(ratios < variance, 1, clean / (clean + raised))
        variance = (weights * ratios).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)
    return variance[..., 0]


def fit(measured: subbands.Subbands, rounding: float) -> CandidateFits:
    """Fit every candidate to the subbands of one signal."""
    shapes = _in_bands()[:, measured.numbers]
    variance = scaled_to(measured, shapes, rounding)
    likelihood = measured.log_likelihood(np.maximum(variance[:, None] * shapes, rounding))
    return CandidateFits(variance, likelihood - _COST_OF_A_PARAMETER * candidates().parameters)
