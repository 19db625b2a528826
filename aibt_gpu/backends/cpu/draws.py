"""From coalesced states to counts and coefficients."""

import numpy as np

from aibt_gpu.backends.cpu.arrays import Bytes2, Ints2, Ints3, Reals2, Reals3, Reals4, Words2
from aibt_gpu.backends.cpu.jit import allocating_kernel, helper, inline, share
from aibt_gpu.backends.cpu.marks import BATCH, MARKS, Models, draw_marks, forget_laws, label
from aibt_gpu.backends.cpu.scalars import lowest_bit, poke
from aibt_gpu.backends.cpu.simd import LANES, bits, load
from aibt_gpu.backends.layout import LOWER_BIT


@inline
def _occupied(states: np.ndarray, row: int, start: int, sites: int) -> int:
    """A bit for each of the 64 sites from `start`, or as many as there are."""
    at = row * states.shape[1] + start
    occupied = bits((load(states, at) & LOWER_BIT) != 0)
    if sites - start > LANES:
        occupied |= bits((load(states, at + LANES) & LOWER_BIT) != 0) << LANES
    return occupied if sites - start >= 2 * LANES else occupied & (1 << sites - start) - 1


@helper
def _realise_rows(
    coefficients: np.ndarray,
    counts: np.ndarray,
    states: np.ndarray,
    chains: np.ndarray,
    rows: range,
    models: Models,
    memory: np.ndarray,
) -> None:
    """Clear the rows and list their occupied sites, drawing those whenever there is a batch."""
    marks, total, sites = memory[0], 0, (1 << models.slots.shape[1]) - 1
    forget_laws(marks)
    for row in rows:
        for site in range(coefficients.shape[1]):
            poke(coefficients, row * coefficients.shape[1] + site, 0.0)
        for site in range(counts.shape[1]):
            poke(counts, row * counts.shape[1] + site, 0)
        labelled = total
        for start in range(0, sites, 2 * LANES):
            occupied, last = _occupied(states, row, start, sites), start + 2 * LANES > sites
            if last and coefficients.shape[1] > sites:
                occupied |= 1 << sites - start
            while occupied:
                poke(marks.site, total, start + lowest_bit(occupied))
                occupied, total = occupied & occupied - 1, total + 1
            if last or total >= BATCH:
                label(marks, labelled, total, row, chains[row], len(models.slots))
            if total >= BATCH:
                draw_marks(coefficients, counts, marks, total, models)
                labelled = total = 0
    draw_marks(coefficients, counts, marks, total, models)


@allocating_kernel
def realise(
    part: int,
    parts: int,
    coefficients: Reals2,
    counts: Ints2,
    states: Bytes2,
    chains: Words2,
    slots: Ints3,
    values: Reals2,
    sizes: Reals2,
    table: Reals3,
    terms: Reals4,
    parameters: Reals3,
    approximate: bool,
) -> None:
    """See `Backend.realise`."""
    models = Models(slots, values, sizes, table, terms, parameters, approximate)
    rows = share(len(coefficients), part, parts)
    # A record does not keep its memory alive, so the array is an argument for as long as it is used.
    _realise_rows(coefficients, counts, states, chains, rows, models, np.empty(1, MARKS))
