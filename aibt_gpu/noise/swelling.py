"""Noise that swells or fades through a short record, which has too few frames to show any change of size."""

import numpy as np

from aibt_gpu.noise import short
from aibt_gpu.noise.model import Observed
from aibt_gpu.noise.series import filtered, median
from aibt_gpu.noise.spectra import wavelet_at
from aibt_gpu.noise.varying import LOG_PRIOR_ODDS, Change

SHORTEST = 24
"""A third of a shorter record has too little detail for a median."""

_ERROR_OF_A_RATIO = 3.7  # The log of a ratio of two such medians has this sd over the root of their length.
_WORTH_TRYING = 2.0  # Steady noise is further off than so many standard errors in 1 record in 20.
_STEEPEST = 9  # From end to end, the log variance changes by at most this, and so the size by 90 times.
# A signal that rings at one end gives the same evidence. So the odds stay under even: the estimate keeps what
# is loud, and the band allows for its being noise.
_MOST_ODDS = 0.5


def _log_rise(values: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Give the log of the last sample's variance over the first's, or 0 if it may be steady.

    It comes from the outer thirds. It is a whole number, so that like records share their covariances.
    """
    squares = filtered(values, wavelet_at("db2", 1)) ** 2
    third = squares.shape[1] // 3
    first, last = median(squares[:, :third]) + rounding, median(squares[:, -third:]) + rounding
    between = np.log(last / first)
    is_clear = np.abs(between) > _WORTH_TRYING * _ERROR_OF_A_RATIO / np.sqrt(third)
    return is_clear * np.clip(np.rint(between * 3 / 2), -_STEEPEST, _STEEPEST)


def find(signals: Observed, rounding: np.ndarray) -> Change:
    """Score a size that changes by one factor from each sample to the next, by the exact likelihood."""
    count, n = signals.values.shape
    change, rises = Change.none(count, n), _log_rise(signals.values, rounding)
    for row in np.flatnonzero(rises).tolist():
        relative = np.exp(np.linspace(0, rises[row], n))
        change.relative[row] = relative = relative / relative.mean()
        times = np.arange(float(n)) if signals.positions is None else signals.positions[row]
        evidence = short.evidence(signals.values[row], times, relative, rounding[row])
        change.score[row] = min(evidence + LOG_PRIOR_ODDS, np.log(_MOST_ODDS))
    return change
