"""The binary tree of detail coefficients: neighbourhoods, sweep order and circular shifts."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

NEIGHBOURHOODS = ("full", "small")
COLOURS = 12
MAX_MEMBERS = 9


class Lattice(NamedTuple):
    """Sites in the order in which every backend visits them."""

    sites: np.ndarray
    members: np.ndarray
    """(sites, MAX_MEMBERS): each site's neighbourhood B, padded with zeros."""
    sizes: np.ndarray
    """The number of members."""
    colours: np.ndarray
    """Where each colour starts. The neighbourhoods of one colour are disjoint."""


def _neighbourhoods(level: int, levels: int, kind: str) -> np.ndarray:
    """B(level, k) for every k, one a row."""
    k = np.arange(1 << level)
    full = kind == "full"
    nearby = {
        level - 1: [k // 2, k // 2 + 2 * (k % 2) - 1] if full else [k // 2],
        level: [k - 1, k, k + 1],
        level + 1: [2 * k + step for step in (range(-1, 3) if full else range(2))],
    }
    # B is a set, and on a level of one or two sites the later members wrap onto the first.
    members = [(1 << j) - 1 + at % (1 << j) for j in nearby if 0 <= j < levels for at in nearby[j][: 1 << j]]
    return np.stack(members, axis=1)


def lattice(levels: int, kind: str) -> Lattice:
    """The lattice of 2^levels - 1 sites, ordered by the colour (j mod 3, k mod 4) and then by index."""
    count = (1 << levels) - 1
    members, sizes, colour = np.zeros((count, MAX_MEMBERS), np.int32), *np.empty((2, count), np.int8)
    for level in range(levels):
        found, here = _neighbourhoods(level, levels, kind), slice((1 << level) - 1, (2 << level) - 1)
        members[here, : found.shape[1]], sizes[here] = found, found.shape[1]
        colour[here] = 4 * (level % 3) + np.arange(1 << level) % 4
    order = np.argsort(colour, kind="stable")
    colours = np.searchsorted(colour[order], np.arange(COLOURS + 1)).astype(np.int32)
    return Lattice(order, members[order], sizes[order], colours)


class Shifts(NamedTuple):
    """Where the coefficients of several circular shifts of a signal are kept.

    Shifts that agree modulo 2^m share their m finest levels, up to a roll. Each distinct level is kept
    once, so 64 shifts of n samples take 7n values and 7n site weights, not 64n.
    """

    offsets: np.ndarray
    """Shift s transforms the signal rolled left by `offsets[s]`."""
    base: np.ndarray
    """(shifts, levels): site k of a level has the slot base + (k + roll) mod 2^level."""
    roll: np.ndarray
    nearest: np.ndarray
    """The roll that brings a site closest to its place in the unshifted signal."""
    starts: np.ndarray
    """Where each level's slots start, and where the last ends."""

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.starts) - 1

    def spread(self, by_level: np.ndarray) -> np.ndarray:
        """From a value for each level, along the last axis, to one for each slot."""
        return np.repeat(by_level, np.diff(self.starts), axis=-1)


@lru_cache(maxsize=32)
def circular_shifts(levels: int, count: int) -> Shifts:
    """`count` shifts, at most 2^levels, that are spread evenly at every scale."""
    n = 1 << levels
    period = 1 << (count - 1).bit_length()
    shift = np.arange(count)
    # The low bits run through every fine alignment; the golden ratio scatters the coarse ones.
    offsets = shift + period * (shift * (np.sqrt(5) - 1) / 2 % 1 * (n // period)).astype(np.int64)
    sites = 1 << np.arange(levels)
    span = n // sites
    variants = np.minimum(span, count)
    starts = np.concatenate([[0], np.cumsum(variants * sites)])
    base = starts[:-1] + shift[:, None] % span * sites
    roll, nearest = offsets[:, None] // span, (offsets[:, None] + span // 2) // span
    return Shifts(offsets.astype(np.int32), base, roll, nearest, starts.astype(np.int32))
