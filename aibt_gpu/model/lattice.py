"""The binary tree of detail coefficients: neighbourhoods, sweep order and circular shifts."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.model.layout import SITE, SIZE, VISIT_COLUMNS

NEIGHBOURHOODS = ("full", "small")
COLOURS = 12


class Lattice(NamedTuple):
    """Sites in the order in which every backend visits them."""

    visits: np.ndarray
    colours: np.ndarray
    """Where each colour starts in `visits`. The neighbourhoods of one colour are disjoint."""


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


@lru_cache(maxsize=8)
def lattice(levels: int, kind: str) -> Lattice:
    """The lattice of 2^levels - 1 sites, ordered by the colour (j mod 3, k mod 4) and then by index."""
    rows = np.zeros(((1 << levels) - 1, VISIT_COLUMNS), np.int32)
    colour = np.empty(len(rows), np.int8)
    for level in range(levels):
        members = _neighbourhoods(level, levels, kind)
        here = slice((1 << level) - 1, (2 << level) - 1)
        rows[here, : members.shape[1]] = members
        rows[here, SIZE] = members.shape[1]
        colour[here] = 4 * (level % 3) + np.arange(1 << level) % 4
    rows[:, SITE] = np.arange(len(rows))
    order = np.argsort(colour, kind="stable")
    return Lattice(rows[order], np.searchsorted(colour[order], np.arange(COLOURS + 1)).astype(np.int32))


class Shifts(NamedTuple):
    """Where the coefficients of several circular shifts of a signal are kept.

    Shifts that agree modulo 2^m share their m finest levels, up to a roll. Each distinct level is kept
    once, so 64 shifts of n samples take 7n values and 7n site weights, not 64n.
    """

    offsets: np.ndarray
    """Shift s transforms the signal rolled left by `offsets[s]`."""
    slots: np.ndarray
    starts: np.ndarray
    """Where each level's values start, and where the last ends."""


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
    slots = np.stack([base, offsets[:, None] // span, (offsets[:, None] + span // 2) // span], axis=-1)
    return Shifts(offsets.astype(np.int32), slots.astype(np.int32), starts.astype(np.int32))
