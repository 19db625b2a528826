"""The kernel that draws counts and coefficients from coalesced states."""

from typing import Annotated, Any

import numpy as np

from aibt_gpu.backends.cpu.jit import ELEMENTS, Thread, inline, kernel, share
from aibt_gpu.backends.cpu.marks import BATCH, MARKS, DrawInputs, draw_marks, forget_laws, label
from aibt_gpu.backends.cpu.scalars import lowest_bit, poke, start_of
from aibt_gpu.backends.cpu.simd import LANES, bits, load
from aibt_gpu.backends.kernels import Realise
from aibt_gpu.backends.layout import LOWER_BIT


@inline
def _occupied(states: np.ndarray, row: int, start: int, sites: int) -> int:
    """Give a bit for each of the 64 sites from `start`, or as many as there are."""
    at = row * states.shape[1] + start
    occupied = bits((load(states, at) & LOWER_BIT) != 0)
    if sites - start > LANES:
        occupied |= bits((load(states, at + LANES) & LOWER_BIT) != 0) << LANES
    return occupied if sites - start >= 2 * LANES else occupied & (1 << sites - start) - 1


@kernel(Realise, threads=lambda call: call.coefficients.size // ELEMENTS, scratch=lambda call: 1, seconds=4)
def realise(call: Realise, thread: Thread, scratch: Annotated[Any, MARKS, 1]) -> None:
    """Clear the rows and list their occupied sites, drawing those whenever there is a batch."""
    coefficients = call.coefficients
    counts = call.counts
    chains = call.chains.chains
    states = call.chains.states
    given, weights = call.posteriors.sites, call.posteriors.weights
    shifts, levels, _ = given.places.slots.shape
    inputs = DrawInputs(
        levels,
        given.values.shape[1],
        start_of(given.places.slots),
        start_of(given.values),
        start_of(given.sizes),
        start_of(weights.table),
        start_of(weights.terms),
        start_of(weights.parameters),
        weights.approximate,
    )
    marks, total, sites = scratch[0], 0, (1 << levels) - 1
    forget_laws(marks)
    for row in share(len(coefficients), thread):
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
                label(marks, labelled, total, row, chains[row], shifts)
            if total >= BATCH:
                draw_marks(coefficients, counts, marks, total, inputs)
                labelled = total = 0
    draw_marks(coefficients, counts, marks, total, inputs)
