"""Choosing the noise's spectrum: the simplest shape that the probes' testimony supports."""

import math
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import probes, spectra

_COST_OF_COLOUR, _COST_OF_A_PARAMETER = 4.0, 2.0  # In log likelihood.
_COST_OF_ERASING = 9.0  # Of taking all the data for noise, where white noise would leave a signal.
_FINALISTS = 40
_NUDGES = np.linspace(-0.6, 0.6, 25)[:, None]  # To a finalist's log variance.


class Spectrum(NamedTuple):
    """Steady noise."""

    power: np.ndarray
    """Of mean 1."""
    variance: float

    @property
    def is_white(self) -> bool:
        """Whether the power is the same at all frequencies."""
        return self.power is spectra.WHITE


class _Choice(NamedTuple):
    shape: int
    variance: float
    score: float


def _log_likelihood(heard: probes.Testimony, log_variances: np.ndarray) -> np.ndarray:
    """Of (..., probes, shapes) log variances, summed over the probes."""
    table = heard.log_likelihoods
    place = np.clip((log_variances - heard.lowest[:, None]) / probes.STEP, 0, table.shape[1] - 2)
    below = place.astype(int)
    at = below + np.arange(len(table))[:, None] * table.shape[1]
    low = table.take(at)
    return (low + (table.take(at + 1) - low) * (place - below)).sum(axis=-2)


def _jumpiness(values: np.ndarray, power: np.ndarray) -> float:
    """1 if each sample follows from the last as under normal noise, and up to 2 if there are jumps."""
    surprises = values[1:] - spectra.neighbour_correlation(power) * values[:-1]
    squares = (surprises - surprises.mean()) ** 2
    return float(np.clip(np.mean(squares**2) / (3 * squares.mean() ** 2), 1, 2)) if squares.any() else 1.0


def _is_credible(gain: float, misfit: float, share: float, at_stake: float) -> bool:
    """Whether a coloured spectrum fits well, and not merely better than white noise does.

    A dense signal refutes white noise too. The larger the `share` of the data's variance that would be
    removed as noise, the smaller must be the `misfit` that remains beside the `gain` over white noise.

    In a short record, a signal with many jumps fits a long memory well, and would be erased. So the gain must
    also grow with the share that is `at_stake`: noise under this spectrum, and signal under white noise.
    That share counts for more if the data have jumps.
    """
    if gain < _COST_OF_ERASING * at_stake:
        return False
    return share < 2 and gain > misfit * (0.3 + 3 * min(share, 0.5)) and misfit * min(share, 0.25) < 2.2


def _choose(heard: probes.Testimony, values: np.ndarray, rounding: float, white: bool) -> Spectrum:
    shapes = spectra.shapes()
    cost = _COST_OF_A_PARAMETER * shapes.parameters + _COST_OF_COLOUR * (shapes.parameters > 0)

    own = heard.lowest + probes.STEP * (2 * probes.REACH - heard.log_likelihoods[:, ::-1].argmax(axis=1))

    def scores(which: np.ndarray, log_variance: np.ndarray) -> np.ndarray:
        predicted = np.maximum(log_variance[..., None, :] + heard.log_gains[:, which], math.log(rounding))
        return _log_likelihood(heard, predicted) - cost[which]

    def best_of(tried: np.ndarray) -> _Choice:
        # Each shape starts at the size that puts it through the lower of the probes' own estimates.
        start = np.sort(own[:, None] - heard.log_gains[:, tried], axis=0)[len(own) // 6]
        finalists = np.argsort(-scores(tried, start))[:_FINALISTS]
        sizes = start[finalists] + _NUDGES
        table = scores(tried[finalists], sizes)
        size, best = np.unravel_index(table.argmax(), table.shape)
        return _Choice(int(tried[finalists[best]]), math.exp(sizes[size, best]), float(table.max()))

    plain = best_of(np.arange(1))
    rivals = np.flatnonzero((cost > 0) & (cost < -plain.score))  # No log likelihood is above 0.
    if not white and len(rivals):
        shape, variance, score = best_of(rivals)
        share = variance / values.var()
        at_stake = min(share - plain.variance / values.var(), 1) * _jumpiness(values, shapes.spectra[shape])
        if _is_credible(score - plain.score, -score - cost[shape], share, at_stake):
            return Spectrum(np.maximum(shapes.spectra[shape], rounding / variance), variance)
    return Spectrum(spectra.WHITE, plain.variance)


def find_spectra(
    values: np.ndarray,
    relative: np.ndarray | None,
    rounding: np.ndarray,
    white: bool = False,
    bridged: np.ndarray | None = None,
) -> list[Spectrum]:
    """The simplest spectrum that explains each of several signals.

    Args:
        relative: Each sample's noise variance, up to a factor; None if it is steady.
        rounding: The variance of the readings' rounding, which is white whatever the rest is.
        white: Whether to find only the variance.
        bridged: For a lone signal, `Observed.bridged`.
    """
    heard = probes.listen(values, relative, rounding / 16, bridged)
    return [_choose(heard[row], values[row], rounding[row], white) for row in range(len(values))]


def find_spectrum(
    values: np.ndarray,
    relative: np.ndarray | None,
    rounding: float,
    white: bool = False,
    bridged: np.ndarray | None = None,
) -> Spectrum:
    """The same for one."""
    return find_spectra(values[None], relative, np.array([rounding]), white, bridged)[0]
