"""The detail coefficients form a binary tree, whose sites a sweep visits in a fixed order."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.model.shifts import Window

NEIGHBOURHOODS = ("full", "small")
MAX_MEMBERS = 9  # A neighbourhood has at most so many.
CODING_SETS = 12


class Visits(NamedTuple):
    """Sites in the order in which every backend visits them."""

    sites: np.ndarray
    inner: np.ndarray
    """Whether each site is at neither end of its level, so that its neighbourhood does not wrap."""
    set_starts: np.ndarray
    """Where each coding set starts, and where the last ends. A set's neighbourhoods are disjoint."""


def visits(window: Window) -> Visits:
    """Give the sites in a window, ordered by the coding set (j mod 3, k mod 4) and then by index."""
    sites, inner, set_starts = [np.empty(0, np.int32)], [np.empty(0, bool)], [0]
    for coding_set in range(CODING_SETS):
        for level in range(coding_set // 4, len(window) - 1, 3):
            first, stop = window[level]
            k = np.arange(first + (coding_set - first) % 4, stop, 4, dtype=np.int32)
            sites.append((1 << level) - 1 + k)
            inner.append((k > 0) & (k < (1 << level) - 1))
        set_starts.append(sum(map(len, sites)))
    return Visits(np.concatenate(sites), np.concatenate(inner), np.array(set_starts, np.int32))
