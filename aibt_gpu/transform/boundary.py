"""Extending a signal of any length to a periodic one whose length is a power of two."""

from functools import lru_cache
from typing import Literal

import numpy as np

_MARGIN = 128  # Samples, at least, between either end and the seam of the extension.


def extended_length(n: int, boundary: str) -> int:
    """The length that is transformed."""
    if boundary == "periodic" and n & (n - 1) == 0:
        return n
    return 1 << (n + min(n, 2 * _MARGIN) - 1).bit_length()


@lru_cache(maxsize=4)
def _sources(n: int, boundary: str) -> np.ndarray:
    extra = extended_length(n, boundary) - n
    mode: Literal["wrap", "symmetric"] = "wrap" if boundary == "periodic" else "symmetric"
    return np.roll(np.pad(np.arange(n), (extra // 2, extra - extra // 2), mode), -(extra // 2))


def extend(signals: np.ndarray, boundary: str) -> np.ndarray:
    """Each row, followed by the continuation of its end and then by the lead-in to its start.

    The two continuations meet as far from the data as they can.
    """
    # Unlike indexing, `take` keeps each row contiguous, so that its sums do not depend on the other rows.
    return np.take(signals, _sources(signals.shape[-1], boundary), axis=-1)
