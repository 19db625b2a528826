"""The binary tree of detail coefficients, and the order in which a sweep visits its sites."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.model.shifts import Window

NEIGHBOURHOODS = ("full", "small")
COLOURS = 12


class Visits(NamedTuple):
    """Sites in the order in which every backend visits them."""

    sites: np.ndarray
    inner: np.ndarray
    """Whether each is at neither end of its level, so that its neighbourhood does not wrap."""
    colours: np.ndarray
    """Where each colour starts, and where the last ends. The neighbourhoods of one colour are disjoint."""


def visits(window: Window) -> Visits:
    """The sites in a window, ordered by the colour (j mod 3, k mod 4) and then by index."""
    sites, inner, colours = [np.empty(0, np.int32)], [np.empty(0, bool)], [0]
    for colour in range(COLOURS):
        for level in range(colour // 4, len(window) - 1, 3):
            first, stop = window[level]
            k = np.arange(first + (colour - first) % 4, stop, 4, dtype=np.int32)
            sites.append((1 << level) - 1 + k)
            inner.append((k > 0) & (k < (1 << level) - 1))
        colours.append(sum(map(len, sites)))
    return Visits(np.concatenate(sites), np.concatenate(inner), np.array(colours, np.int32))
