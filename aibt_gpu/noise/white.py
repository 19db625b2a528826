"""Whether a record has any noise, and a first guess at its size if it is steady and white."""

import math
from typing import Any

import numpy as np

from aibt_gpu.noise.model import Observed
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import NORMAL_MAD, Stretches, filtered, hann, mad, median, periodogram, pieces_of
from aibt_gpu.noise.spectra import wavelet_at

_WINDOW = 64
_FLAT_RUN = 8
# It keeps the largest of the noise, so its residuals are short by about this factor.
_LEFT_BY_THE_PILOT = 0.8
_MOSTLY_STILL = 0.75  # With this share of ties between neighbours, a median says nothing about the noise.


def _in_finest_detail(values: np.ndarray, wavelet: str) -> np.ndarray:
    return mad(filtered(values, wavelet_at(wavelet, 1)))


def _in_short_spectra(values: np.ndarray) -> np.ndarray:
    """Take the lower quartile of the short-time spectrum, which a tone or a chirp leaves nearly alone."""
    power = periodogram(pieces_of(values, _WINDOW, _WINDOW // 2), hann(_WINDOW))[..., 2:-1]
    power = np.sort(power.reshape(*values.shape[:-1], -1))
    return np.sqrt(power[..., power.shape[-1] // 4] / -math.log(0.75))


def _without_flat_runs(values: np.ndarray) -> np.ndarray:
    """Leave out padding, drop-outs and clipped stretches, which say nothing about the noise elsewhere."""
    run = np.concatenate([[0], np.cumsum(values[1:] != values[:-1])])
    kept = values[np.bincount(run)[run] < _FLAT_RUN]
    return kept if len(kept) >= _FLAT_RUN else values


def between_neighbours(values: np.ndarray) -> np.ndarray:
    """Estimate the variance in each row from successive differences, few of which are raised by jumps."""
    return median(np.diff(values) ** 2) / (2 * NORMAL_MAD**2)


def from_residuals(values: np.ndarray, guess: float) -> float:
    """Estimate the variance from a pilot's residuals: their sum of squares over their degrees of freedom."""
    fitted = pilot(values, np.full(len(values), guess**2))
    return float(np.sum(fitted.residuals**2) / fitted.freedom.sum() / _LEFT_BY_THE_PILOT)


def _least_estimate(values: np.ndarray, resolution: Any) -> np.ndarray:
    """Signal only inflates an estimate of sigma, so the least is taken."""
    n = values.shape[-1]
    estimates = [_in_finest_detail(values, "haar")]
    if n < _WINDOW:
        estimates.append(_in_finest_detail(values, "db2"))
    else:
        estimates += [_in_finest_detail(values, "sym10"), _in_short_spectra(values)]
    # Ties in coarsely rounded data can make Haar's estimate zero.
    least = np.where(np.array(estimates) > resolution, estimates, np.inf).min(axis=0)
    is_piecewise_polynomial = _in_finest_detail(values, f"db{min(10, n // 4)}") <= resolution
    return np.where(is_piecewise_polynomial | np.isinf(least), 0.0, least)


def first_guesses(signals: Observed) -> np.ndarray:
    """Guess each signal's sigma, or give 0 if no noise shows."""
    values, resolution = signals.values, signals.resolution
    guesses, ties = _least_estimate(values, resolution), Stretches.where(np.diff(values) == 0)
    for row in set(ties.signal[ties.length + 1 >= _FLAT_RUN].tolist()):
        guesses[row] = _least_estimate(_without_flat_runs(values[row]), resolution[row])
    return guesses * (np.mean(np.abs(np.diff(values)) <= resolution[:, None], axis=1) < _MOSTLY_STILL)
