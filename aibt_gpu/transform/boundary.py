"""Extending a signal of any length to a periodic one whose length is a power of two."""

from functools import lru_cache
from typing import Literal

import numpy as np

from aibt_gpu.transform import slopes

_MARGIN = 128  # At least so many samples lie between either end and the seam of the extension.


def extended_length(n: int, boundary: str) -> int:
    """Give the length that is transformed."""
    if boundary == "periodic" and n & (n - 1) == 0:
        return n
    return 1 << (n + min(n, 2 * _MARGIN) - 1).bit_length()


@lru_cache(maxsize=4)
def _continuations(n: int, boundary: str) -> tuple[np.ndarray, np.ndarray]:
    """Give, for each added place, the samples that continue the end and that lead in to the start."""
    extra = extended_length(n, boundary) - n
    mode: Literal["wrap", "symmetric"] = "wrap" if boundary == "periodic" else "symmetric"
    padded = np.pad(np.arange(n), extra, mode)
    return padded[extra + n :], padded[:extra]


def extend(signals: np.ndarray, boundary: str) -> np.ndarray:
    """Give each row, followed by the continuation of its end and then by the lead-in to its start.

    The two continuations meet as far from the data as they can.
    """
    after, before = _continuations(signals.shape[-1], boundary)
    seam = len(after) - len(after) // 2
    sources = np.concatenate([np.arange(signals.shape[-1]), after[:seam], before[seam:]])
    # Unlike indexing, `take` keeps each row contiguous, so that its sums do not depend on the other rows.
    return np.take(signals, sources, axis=-1)


def _bend(signals: np.ndarray, variances: np.ndarray, count: int) -> np.ndarray:
    """Give what turns the first `count` samples, once mirrored, to carry on at the start's slope."""
    slope, length = slopes.at_the_start(signals, variances)
    distance = np.arange(count) + 0.5
    return -2 * slope[:, None] * distance * np.exp(-((distance / length[:, None]) ** 2))


def extend_smoothly(signals: np.ndarray, variances: np.ndarray, boundary: str) -> np.ndarray:
    """Do as `extend` does, but keep each reflected end's slope, and fade between the two continuations.

    A kink or a seam would cost a wide cosine many coefficients. `variances` are those of the samples' noise.
    """
    after, before = (np.take(signals, each, axis=1) for each in _continuations(signals.shape[1], boundary))
    extra = after.shape[1]
    if boundary == "reflect":
        after += _bend(signals[:, ::-1], variances[:, ::-1], extra)
        before += _bend(signals, variances, extra)[:, ::-1]
    along = np.clip(2 * (np.arange(extra) + 0.5) / extra - 0.5, 0, 1)  # The fade takes the middle half.
    return np.concatenate([signals, after + np.sin(np.pi / 2 * along) ** 2 * (before - after)], axis=1)
