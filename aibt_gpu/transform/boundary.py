"""Extending a signal of any length to a periodic one whose length is a power of two."""

import numpy as np

_MARGIN = 128  # Samples, at least, between either end and the seam of the extension.


def extended_length(n: int, boundary: str) -> int:
    """The length that is transformed."""
    if boundary == "periodic" and n & (n - 1) == 0:
        return n
    return 1 << (n + min(n, 2 * _MARGIN) - 1).bit_length()


def extend(signals: np.ndarray, boundary: str) -> np.ndarray:
    """Each row, followed by the continuation of its end and then by the lead-in to its start.

    The two continuations meet as far from the data as they can.
    """
    n = signals.shape[-1]
    extra = extended_length(n, boundary) - n
    source = np.pad(
        np.arange(n), (extra // 2, extra - extra // 2), "wrap" if boundary == "periodic" else "symmetric"
    )
    # Unlike indexing, `take` keeps each row contiguous, so that its sums do not depend on the other rows.
    return np.take(signals, np.roll(source, -(extra // 2)), axis=-1)
