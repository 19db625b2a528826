"""Arithmetic gives a site's level, its neighbourhood, and the place of its value."""

from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.jit import inline
from aibt_gpu.backends.cpu.scalars import highest_bit, peek
from aibt_gpu.backends.layout import BASE, ROLL, SLOT_COLUMNS, WINDOW_FIRST, WINDOW_STOP


@inline
def level_of(site: int) -> int:
    """Give the j of site (j, k)."""
    return highest_bit(site + 1)


@inline
def in_window(window: np.ndarray, level: int) -> tuple[int, int]:
    """Give the first k of a level that is used, and the one after the last."""
    return peek(window, 2 * level + WINDOW_FIRST), peek(window, 2 * level + WINDOW_STOP)


@inline
def slot_of(slots: Any, levels: int, shift: int, level: int, k: int) -> int:
    """Say where site k of a level of one shift keeps its value."""
    at = SLOT_COLUMNS * (shift * levels + level)
    return peek(slots, at + BASE) + ((k + peek(slots, at + ROLL)) & ((1 << level) - 1))


@inline
def entry_of(bins: np.ndarray, model: int, slot: int) -> Any:
    """Give a slot's row of the table: its bin during the fit, and otherwise its own."""
    return peek(bins, model * bins.shape[1] + slot) if bins.shape[0] else slot


@inline
def members_of(site: int, sites: int, full: int) -> int:
    """Give the size of a neighbourhood. It is a set, so a level of one or two sites adds only those."""
    size = 1 << level_of(site)
    return min(1 + full, size >> 1) + min(3, size) + (min(2 + 2 * full, 2 * size) if 2 * size <= sites else 0)


@inline
def member(site: int, index: int, full: int) -> int:
    """Give a member of a neighbourhood: those above the site come first, then beside it, then below."""
    size = 1 << level_of(site)
    k, half = site + 1 - size, size >> 1
    above, beside = min(1 + full, half), min(3, size)
    if index < above:
        return half - 1 + (((k - full) >> 1) + index & half - 1)
    if index < above + beside:
        return size - 1 + (k - 1 + index - above & size - 1)
    return 2 * size - 1 + (2 * k - full + index - above - beside & 2 * size - 1)
