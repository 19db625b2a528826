"""Kernels for the wavelet transform of every shift, and its inverse.

Either way, a step takes two series to two others by four filters, each of half the taps. These kernels index
by bare pointers and offsets, because on the short levels even slicing an array would cost more than the sums.
"""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.arrays import Reals1
from aibt_gpu.backends.cpu.jit import FILTERINGS, Thread, helper, inline, kernel, share
from aibt_gpu.backends.cpu.scalars import never_inline, peek, poke, start_of
from aibt_gpu.backends.cpu.simd import WORD_LANES, interleaved, like, load_words, multiply_add, store
from aibt_gpu.backends.cpu.tree import in_window
from aibt_gpu.backends.kernels import Analyse, Synthesise
from aibt_gpu.backends.layout import BASE, DRAW, KEPT, LAG, MODEL
from aibt_gpu.backends.records import Bank

_BLOCK = 256  # So many outputs are filtered together, and stay in the first-level cache.


class _Step(NamedTuple):
    """One level of a wavelet transform, whose two inputs and two outputs are rows of `blocks`."""

    blocks: Any
    row: int
    """The length of one row."""
    filters: Any
    high: int
    """Where the high-pass filter starts."""
    taps: int


def _room(length: int, bank: Bank) -> int:
    """Give the float64 that one thread needs: three smooths, and the blocks."""
    return 3 * length + 4 * (_BLOCK + bank.filters.shape[2] + WORD_LANES)


@inline
def _step_of(scratch: np.ndarray, length: int, filters: np.ndarray, taps: int) -> _Step:
    blocks = scratch[3 * length :]
    return _Step(start_of(blocks), len(blocks) // 4, start_of(filters), filters.shape[1], taps)


@inline
def _clear_blocks(scratch: np.ndarray, length: int) -> None:
    """Vectors run past the ends of short rows, and junk among reals can be slow to multiply."""
    for at in range(3 * length, len(scratch)):
        poke(scratch, at, 0.0)


@helper
def copy_run(target: Any, at: int, source: Any, level: tuple[int, int], first: int, count: int) -> None:
    """Copy a run of a periodic level, which is given as where it starts in `source` and its size."""
    never_inline()
    (start, size), stop = level, first + count
    while first < stop:
        length, origin = min(size - (first & size - 1), stop - first), start + (first & size - 1)
        whole = length - length % WORD_LANES
        for k in range(0, whole, WORD_LANES):
            store(target, at + k, load_words(source, origin + k))
        for k in range(whole, length):
            poke(target, at + k, peek(source, origin + k))
        first, at = first + length, at + length


@inline
def _split_block(step: _Step, count: int) -> None:
    """Go from the even and the odd values of a smooth to the next smooth and its detail."""
    blocks, row, filters, high, taps = step
    for k in range(0, count, WORD_LANES):
        smooth = detail = like(load_words(blocks, k), 0.0)
        for tap in range(0, taps, 2):
            at = k + (taps - tap >> 1)
            even, odd = load_words(blocks, at), load_words(blocks, row + at - 1)
            smooth = multiply_add(odd, peek(filters, tap + 1), multiply_add(even, peek(filters, tap), smooth))
            detail = multiply_add(even, peek(filters, high + tap), detail)
            detail = multiply_add(odd, peek(filters, high + tap + 1), detail)
        store(blocks, 2 * row + k, smooth)
        store(blocks, 3 * row + k, detail)


@inline
def _join_block(step: _Step, count: int, added: float, target: Any, place: int) -> None:
    """Go from a smooth and its detail to the smooth before them, plus `added`. It writes whole vectors."""
    blocks, row, filters, high, taps = step
    for k in range(0, count, WORD_LANES):
        even = odd = like(load_words(blocks, k), 0.0)
        smooth, detail = load_words(blocks, k), load_words(blocks, row + k)
        for tap in range(0, taps, 2):
            even = multiply_add(smooth, peek(filters, tap), even)
            even = multiply_add(detail, peek(filters, high + tap), even)
            at = k + (tap >> 1) + 1
            smooth, detail = load_words(blocks, at), load_words(blocks, row + at)
            odd = multiply_add(smooth, peek(filters, tap + 1), odd)
            odd = multiply_add(detail, peek(filters, high + tap + 1), odd)
        first, second = interleaved(even + added, odd + added)
        store(target, place + 2 * k, first)
        store(target, place + 2 * k + WORD_LANES, second)


@kernel(
    Analyse,
    threads=lambda call: min(len(call.values), call.values.size // FILTERINGS),
    scratch=lambda call: _room(call.signals.shape[1], call.bank),
)
def analyse(call: Analyse, thread: Thread, scratch: Reals1) -> None:
    """`scratch` holds the smooths of odd and of even levels, and then a detail."""
    signals = call.signals
    sources = call.sources
    values = call.values
    filters = call.bank.filters
    taps = call.bank.taps
    offsets, slots, slot_starts = call.places.offsets, call.places.slots, call.places.slot_starts
    length, levels, memory = signals.shape[1], slots.shape[1], start_of(scratch)
    _clear_blocks(scratch, length)
    for model in share(len(values), thread):
        step = _step_of(scratch, length, filters[model], peek(taps, model))
        copy_run(memory, (levels & 1) * length, start_of(signals[sources[model]]), (0, length), 0, length)
        for level in range(levels - 1, -1, -1):
            size, half_span = 1 << level, length >> level + 1
            variants = min(2 * half_span, len(offsets))
            for variant in range(variants):
                # It comes from variant v mod half_span, moved one place if that bit of its offset says so.
                finer = (level + 1 & 1) * length + (variant & half_span - 1) * 2 * size
                moved, smooth = int(offsets[variant] & half_span > 0), (level & 1) * length + variant * size
                for start in range(0, size, _BLOCK):
                    count = min(_BLOCK, size)
                    for k in range(count + step.taps // 2):
                        at = 2 * (start + k) - step.taps // 2 + moved
                        poke(step.blocks, k, peek(memory, finer + (at & 2 * size - 1)))
                        poke(step.blocks, step.row + k, peek(memory, finer + (at + 1 & 2 * size - 1)))
                    _split_block(step, count)
                    copy_run(memory, smooth + start, step.blocks, (2 * step.row, _BLOCK), 0, count)
                    copy_run(memory, 2 * length + start, step.blocks, (3 * step.row, _BLOCK), 0, count)
                first = np.int64(slots[variant, level, KEPT])
                width = (slot_starts[level + 1] - slot_starts[level]) // variants
                base = np.int64(slots[variant, level, BASE])
                copy_run(start_of(values[model]), base, memory, (2 * length, size), first, np.int64(width))


@kernel(
    Synthesise,
    threads=lambda call: min(len(call.curves), call.curves.size // FILTERINGS),
    scratch=lambda call: _room(call.curves.shape[1], call.bank),
)
def synthesise(call: Synthesise, thread: Thread, scratch: Reals1) -> None:
    """Turn each chain's coefficients into a curve.

    The smooths come second and third in `scratch`, since a lag can write one place before them.
    """
    chains, curves, filters, taps = call.chains, call.curves, call.bank.filters, call.bank.taps
    origins, slots, window = call.places.origins, call.places.slots, call.places.window
    averages, average_errors = call.averages.averages, call.averages.average_errors
    length, levels, memory = curves.shape[1], len(window) - 1, start_of(scratch)
    _clear_blocks(scratch, length)
    for row in share(len(curves), thread):
        model, shift, curve = chains[row, MODEL], chains[row, DRAW] % len(origins), start_of(curves[row])
        step = _step_of(scratch, length, filters[model], peek(taps, model))
        height, margin = averages[model] + average_errors[model] * peek(curve, length - 1), step.taps // 4
        poke(memory, length, 0.0)
        for level in range(levels):
            (first, stop), lag = in_window(window, level + 1), slots[shift, level, LAG]
            smooth, finer, size = (1 + (level & 1)) * length, (2 - (level & 1)) * length + lag, 1 << level
            last, added = stop - lag + 1 >> 1, height * (level == levels - 1)
            for start in range(first - lag >> 1, last, _BLOCK):
                count = min(_BLOCK, last - start)
                copy_run(step.blocks, 0, memory, (smooth, size), start - margin, count + 2 * margin)
                copy_run(step.blocks, step.row, curve, (size - 1, size), start - margin, count + 2 * margin)
                _join_block(step, count, added, memory, finer + 2 * start)
        (first, stop), samples = in_window(window, levels), ((1 + (levels & 1)) * length, length)
        wraps = min(max(length - origins[shift], first), stop)
        copy_run(curve, first + origins[shift] & length - 1, memory, samples, first, wraps - first)
        copy_run(curve, wraps + origins[shift] & length - 1, memory, samples, wraps, stop - wraps)
