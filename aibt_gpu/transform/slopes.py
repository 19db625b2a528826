"""The slope at a signal's end, if the data show one. A mirror image would flatten it."""

from functools import cache

import numpy as np

_SHORTEST, _LONGEST = 8, 1 << 12  # These are the samples in a stretch.
_DEGREE = 5  # A stretch is a parabola if it has no part of a degree from 3 to this.
_CLEAR = 3.0  # A part, or a slope, is there if it is this many standard errors from zero.


@cache
def _polynomials(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the orthonormal polynomials on a stretch, and their slopes half a step before its first sample."""
    place = (2 * np.arange(length) + 1) / length - 1
    values, triangle = np.linalg.qr(np.vander(place, _DEGREE + 1, increasing=True))
    degrees = np.arange(_DEGREE + 1)
    return values.T.copy(), np.linalg.solve(triangle.T, degrees * (-1.0) ** (degrees - 1)) * 2 / length


def at_the_start(signals: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's first slope, shrunk to 0 unless it is clear, and the length that it is measured over.

    The stretch doubles for as long as it is a parabola.
    """
    count, n = signals.shape
    slopes, lengths, going = np.zeros(count), np.full(count, _SHORTEST), np.ones(count, bool)
    length = _SHORTEST
    while length <= min(n // 2, _LONGEST) and going.any():
        (values, gradients), variance = _polynomials(length), variances[:, :length].mean(axis=1)
        parts = np.einsum("sn,dn->sd", signals[:, :length], values)
        going &= (parts[:, 3:] ** 2).max(axis=1) < _CLEAR**2 * variance
        slope = (parts[:, :3] * gradients[:3]).sum(axis=1)
        slope_variance = _CLEAR**2 * variance * np.sum(gradients[:3] ** 2)
        slopes[going] = (slope * (1 - slope_variance / np.maximum(slope**2, slope_variance + 1e-300)))[going]
        lengths[going] = length
        length *= 2
    return slopes, lengths
