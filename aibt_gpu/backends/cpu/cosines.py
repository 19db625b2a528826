"""Kernels for the lapped cosine transform of every shift, and its inverse. See `transform/cosines.py`.

Forwards, a line of samples is folded about the edges of its frames, each frame goes through the DCT-IV, and
the frames' first bins go through a wavelet transform. The DCT-IV is its own inverse. It is done on a block of
frames at once, with a vector's lanes across the frames.
"""

import math
from typing import Any

from aibt_gpu.backends.arrays import Reals1
from aibt_gpu.backends.cpu.jit import FILTERINGS, Thread, helper, inline, kernel, share
from aibt_gpu.backends.cpu.scalars import highest_bit, peek, poke, start_of
from aibt_gpu.backends.cpu.simd import WORD_LANES, load_spaced, load_words, store
from aibt_gpu.backends.cpu.tree import in_window, slot_of
from aibt_gpu.backends.kernels import AnalyseCosines, SynthesiseCosines
from aibt_gpu.backends.layout import DRAW, HALF_TURN, MODEL


def _room(length: int) -> int:
    """Give the float64 that one thread needs: a line, a tree, and a block of the widest frames."""
    return 2 * length + WORD_LANES * HALF_TURN // 4


@helper
def _fold(line: Any, length: int, part: tuple[int, int], width: int, angles: Any, sign: float) -> None:
    """Rotate each pair of samples that mirror each other about an edge. A `sign` of -1 undoes it."""
    step = HALF_TURN // (4 * width)
    for edge in range(part[0], part[1], width):
        for j in range(width // 2):
            angle, before = 2 * step * (width + 2 * j + 1), edge - 1 - j & length - 1
            outer, inner = sign * peek(angles, angle), peek(angles, angle + 1)
            right, left = peek(line, edge + j), peek(line, before)
            poke(line, edge + j, inner * right + outer * left)
            poke(line, before, inner * left - outer * right)


@inline
def _pair(block: Any, width: int, m: int) -> tuple[Any, Any]:
    """Load complex number m of each frame: an even value, and the odd one that mirrors it."""
    return load_words(block, 2 * m * WORD_LANES), load_words(block, (width - 1 - 2 * m) * WORD_LANES)


@inline
def _put(block: Any, width: int, m: int, real: Any, imaginary: Any) -> None:
    store(block, 2 * m * WORD_LANES, real)
    store(block, (width - 1 - 2 * m) * WORD_LANES, imaginary)


@inline
def _turned(real: Any, imaginary: Any, angles: Any, angle: int) -> tuple[Any, Any]:
    """Multiply by exp(-i pi angle / HALF_TURN)."""
    cosine, sine = peek(angles, 2 * angle), peek(angles, 2 * angle + 1)
    return real * cosine + imaginary * sine, imaginary * cosine - real * sine


@helper
def _dct(block: Any, width: int, angles: Any) -> None:
    """Take the orthonormal DCT-IV in place, by a complex Fourier transform of half the width."""
    half, step, scale = width // 2, HALF_TURN // (4 * width), math.sqrt(2.0 / width)
    for m in range(half):
        real, imaginary = _pair(block, width, m)
        real, imaginary = _turned(real, imaginary, angles, step * (4 * m + 1))
        _put(block, width, m, real, imaginary)
    span = half // 2
    while span:
        for butterfly in range(half // 2):
            within = butterfly & span - 1
            m = 2 * butterfly - within
            (a, b), (c, d) = _pair(block, width, m), _pair(block, width, m + span)
            _put(block, width, m, a + c, b + d)
            real, imaginary = _turned(a - c, b - d, angles, within * (HALF_TURN >> highest_bit(span)))
            _put(block, width, m + span, real, imaginary)
        span //= 2
    mirrored = 0  # Frequency k has been left at the place with its bits reversed.
    for k in range(half):
        if k <= mirrored:
            (a, b), (c, d) = _pair(block, width, mirrored), _pair(block, width, k)
            (a, b), (c, d) = _turned(a, b, angles, 4 * step * k), _turned(c, d, angles, 4 * step * mirrored)
            _put(block, width, k, a * scale, b * -scale)
            _put(block, width, mirrored, c * scale, d * -scale)
        mirrored ^= half - (half >> highest_bit(k ^ k + 1) + 1)


@inline
def _site(frames: int, frame: int, number: int) -> int:
    """Give the site of a bin other than the first."""
    octave = 1 << highest_bit(number)
    return (frames + frame - 1) * octave + number - 1


@inline
def _clear_spare_lanes(block: Any, frames: int, width: int) -> None:
    """Junk among reals can be slow to multiply."""
    for at in range(width * WORD_LANES if frames < WORD_LANES else 0):
        poke(block, at, 0.0)


@helper
def _frames_to_tree(line: Any, tree: Any, block: Any, length: int, width: int, angles: Any) -> None:
    """Put the bins on the tree, but for each frame's first, which goes to the start of `line`."""
    frames = length // width
    _clear_spare_lanes(block, frames, width)
    for first in range(0, frames, WORD_LANES):
        lanes = min(WORD_LANES, frames)
        for lane in range(lanes):
            for at in range(width):
                poke(block, at * WORD_LANES + lane, peek(line, (first + lane) * width + at))
        _dct(block, width, angles)
        for lane in range(lanes):
            poke(line, first + lane, peek(block, lane))
            for at in range(1, width):
                poke(tree, _site(frames, first + lane, at), peek(block, at * WORD_LANES + lane))


@helper
def _tree_to_frames(
    line: Any, tree: Any, firsts: Any, block: Any, frames: int, part: tuple[int, int], width: int, angles: Any
) -> None:
    """Undo `_frames_to_tree`, for the frames of a part of the line. The last block may repeat some."""
    _clear_spare_lanes(block, frames, width)
    is_full, stop = frames >= WORD_LANES, max(part[1] // width, WORD_LANES)
    for start in range(part[0] // width, part[1] // width, WORD_LANES):
        first, lanes = min(start, stop - WORD_LANES), min(WORD_LANES, frames)
        for lane in range(lanes):
            poke(block, lane, peek(firsts, first + lane))
        for at in range(1, width):
            site, octave = _site(frames, first, at), 1 << highest_bit(at)
            if is_full:
                store(block, at * WORD_LANES, load_spaced(tree, site, octave))
            for lane in range(0 if is_full else lanes):
                poke(block, at * WORD_LANES + lane, peek(tree, site + lane * octave))
        _dct(block, width, angles)
        for lane in range(lanes):
            for at in range(0, width, WORD_LANES):
                store(
                    line, (first + lane) * width + at, load_spaced(block, at * WORD_LANES + lane, WORD_LANES)
                )


@kernel(
    AnalyseCosines,
    threads=lambda call: min(call.frames.frame_starts.size, call.values.size // FILTERINGS),
    scratch=lambda call: _room(call.signals.shape[1]),
    seconds=2,
)
def analyse_cosines(call: AnalyseCosines, thread: Thread, scratch: Reals1) -> None:
    signals, sources, values, frames = call.signals, call.sources, call.values, call.frames
    widths = frames.widths
    frame_starts = frames.frame_starts
    angles = frames.angles
    coarse_filters = frames.coarse_filters
    offsets, slots, window = call.places.offsets, call.places.slots, call.places.window
    length, taps, table = signals.shape[1], coarse_filters.shape[1], start_of(angles)
    line = start_of(scratch)
    tree = start_of(scratch[length:])
    block = start_of(scratch[2 * length :])
    for row in share(frame_starts.size, thread):
        model, shift = divmod(row, len(offsets))
        width, start, signal = int(widths[model]), frame_starts[model, shift], signals[sources[model]]
        for at in range(length):
            poke(line, at, peek(signal, start + at & length - 1))
        _fold(line, length, (0, length), width, table, 1.0)
        _frames_to_tree(line, tree, block, length, width, table)
        finer = 0  # Each smooth follows the last along the line.
        for level in range(highest_bit(length // width) - 1, -1, -1):
            size, moved = 1 << level, offsets[shift] >> level & 1
            for k in range(size):
                smooth = detail = 0.0
                for tap in range(taps):
                    value = peek(line, finer + (2 * k + taps // 2 - tap + moved & 2 * size - 1))
                    smooth += coarse_filters[0, tap] * value
                    detail += coarse_filters[1, tap] * value
                poke(line, finer + 2 * size + k, smooth)
                poke(tree, size - 1 + k, detail)
            finer += 2 * size
        for level in range(slots.shape[1]):
            first, stop = in_window(window, level)
            for k in range(first, stop):
                poke(
                    values[model],
                    slot_of(slots, slots.shape[1], shift, level, k),
                    peek(tree, (1 << level) - 1 + k),
                )


@kernel(
    SynthesiseCosines,
    threads=lambda call: min(len(call.curves), call.curves.size // FILTERINGS),
    scratch=lambda call: _room(call.curves.shape[1]),
)
def synthesise_cosines(call: SynthesiseCosines, thread: Thread, scratch: Reals1) -> None:
    """Turn each chain's coefficients into a curve. The smooth of 2^j values is at that index of `smooths`."""
    chains, curves, frames, offsets = call.chains, call.curves, call.frames, call.places.offsets
    widths = frames.widths
    frame_starts = frames.frame_starts
    angles = frames.angles
    coarse_filters = frames.coarse_filters
    averages, average_errors = call.averages.averages, call.averages.average_errors
    length, taps, table = curves.shape[1], coarse_filters.shape[1], start_of(angles)
    part = in_window(call.places.window, len(call.places.window) - 1)
    line, smooths = start_of(scratch), scratch[length:]
    block = start_of(scratch[2 * length :])
    for row in share(len(curves), thread):
        model, shift, curve = chains[row, MODEL], chains[row, DRAW] % len(offsets), start_of(curves[row])
        width, start = int(widths[model]), frame_starts[model, shift]
        height, smooths[1] = averages[model] + average_errors[model] * peek(curve, length - 1), 0.0
        for level in range(highest_bit(length // width)):
            size, moved = 1 << level, offsets[shift] >> level & 1
            for t in range(2 * size):
                child, total = t - moved, 0.0
                for tap in range(child & 1, taps, 2):
                    k = (child >> 1) + (tap + 1 >> 1) - taps // 4 & size - 1
                    total += coarse_filters[0, tap] * smooths[size + k]
                    total += coarse_filters[1, tap] * peek(curve, size - 1 + k)
                smooths[2 * size + t] = total
        count = length // width
        _tree_to_frames(line, curve, start_of(smooths[count:]), block, count, part, width, table)
        _fold(line, length, part, width, table, -1.0)
        for at in range(part[0], part[1]):
            poke(curve, start + at & length - 1, peek(line, at) + height)
