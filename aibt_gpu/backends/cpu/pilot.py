"""The pilot: thresholding every shift of a wavelet transform, by filters with ever wider holes."""

import math

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints1, Ints2, Reals1, Reals2, Reals3, Reals4
from aibt_gpu.backends.cpu.jit import helper, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.cpu.vectors import combine, fill
from aibt_gpu.model.noise_constants import HALF_KEPT, MOST_FROM_PARENT, NEIGHBOURS_SHARE, SOFTNESS

_PLAIN, _SQUARED = range(2)
_LOW, _HIGH = range(2)
# A thread's scratch has a row for each level's coefficients, one for each level's scores, and then these.
_FIRST, _SECOND, _THIRD, _TERM, _ROOM = range(5)


def thresholding_rows(length: int, levels: int, widest: int) -> int:
    """Of one thread's scratch. A circle that is unrolled in `_ROOM` runs on into the rows after it."""
    return 2 * levels + _ROOM + 2 + (max(widest, 5) << levels - 1) // length


@helper
def _unroll(room: np.ndarray, circle: np.ndarray, first: int, count: int) -> None:
    """So many values from `first`, going round as often as it takes."""
    done, first = 0, first % len(circle)
    while done < count:
        run = min(count - done, len(circle) - first)
        for at in range(run):
            poke(room, done + at, peek(circle, first + at))
        done, first = done + run, 0


@helper
def _filter(
    out: np.ndarray, circle: np.ndarray, taps: np.ndarray, start: int, stride: int, room: np.ndarray
) -> None:
    """out[t] = the sum over k of taps[k] circle[t + start + k stride]. It may be done in place."""
    reach = (len(taps) - 1) * stride
    _unroll(room, circle, start + min(reach, 0), len(circle) + abs(reach))
    combine(out, len(circle), taps, len(taps), room, -min(reach, 0), stride)


@helper
def _add(total: np.ndarray, term: np.ndarray, weight: float) -> None:
    for at in range(len(total)):
        poke(total, at, peek(total, at) + weight * peek(term, at))


@helper
def _keep(
    coefficients: np.ndarray, scores: np.ndarray, coarser: np.ndarray, step: int, room: np.ndarray
) -> None:
    """Turn one level's squared scores into the shares kept, and its coefficients into what is dropped."""
    _unroll(room, scores, -2 * step, len(scores) + 4 * step)
    for at in range(len(scores)):
        beside = (
            peek(room, at) + peek(room, at + step) + peek(room, at + 3 * step) + peek(room, at + 4 * step)
        )
        above = min(NEIGHBOURS_SHARE * peek(coarser, at), MOST_FROM_PARENT) if len(coarser) else 0.0
        evidence = peek(scores, at) + NEIGHBOURS_SHARE * beside + above
        kept = 1.0 / (1.0 + math.exp((HALF_KEPT - evidence) / SOFTNESS))
        poke(scores, at, kept)
        poke(coefficients, at, peek(coefficients, at) * (1.0 - kept))


@helper
def _analyse(own: np.ndarray, bank: np.ndarray, taps: int, centres: np.ndarray) -> None:
    """From the samples and their variances, to each level's coefficients and their variances."""
    levels = len(centres)
    for power in range(2):  # Plain filters, and squared ones.
        smooth, room = own[2 * levels + _FIRST + power], own[2 * levels + _ROOM]
        for level in range(levels):
            details, late = own[power * levels + level], peek(centres, level)
            _filter(details, smooth, bank[power, _HIGH][:taps], late, -(1 << level), room)
            _filter(smooth, smooth, bank[power, _LOW][:taps], 0, -(1 << level), room)


@helper
def _score(
    coefficients: np.ndarray, variances: np.ndarray, least: float, colour: float, grain: float
) -> None:
    """Replace one level's variances by its squared scores."""
    for at in range(len(variances)):
        square = peek(coefficients, at) * peek(coefficients, at)
        poke(variances, at, square / (max(peek(variances, at), least) * colour + grain))


@helper
def _synthesise(
    own: np.ndarray, bank: np.ndarray, taps: int, centres: np.ndarray, colours: np.ndarray
) -> None:
    """From what is dropped and the shares kept, to the fields of `Dropped`."""
    levels = len(colours)
    running = own[2 * levels :]
    term, room = running[_TERM], running[_ROOM]
    fill(running[_FIRST], 3 * len(term), 0.0)
    for level in range(levels - 1, -1, -1):
        step, weight, early = 1 << level, 1.0 / (2 << level), -peek(centres, level)
        for row in range(3):
            _filter(running[row], running[row], bank[int(row == _THIRD), _LOW][:taps], 0, step, room)
        _filter(term, own[level], bank[_PLAIN, _HIGH][:taps], early, step, room)
        _add(running[_FIRST], term, weight)
        _add(running[_SECOND], term, weight / math.sqrt(colours[level]))
        _filter(term, own[levels + level], bank[_SQUARED, _HIGH][:taps], early, step, room)
        _add(running[_THIRD], term, weight)


@kernel
def threshold(
    part: int,
    parts: int,
    residuals: Reals3,
    leftovers: Reals3,
    leverages: Reals3,
    values: Reals2,
    variances: Reals2,
    quietest: Reals1,
    colours: Reals3,
    grains: Reals1,
    filters: Reals4,
    lengths: Ints1,
    centres: Ints2,
    mirrored: Ints1,
    scratch: Reals3,
) -> None:
    """See `NoiseKernels.threshold`."""
    n, levels, own = values.shape[1], colours.shape[2], scratch[part]
    running, margin = own[2 * levels :], (len(mirrored) - n) // 2
    for item in share(len(values) * len(lengths), part, parts):
        signal, wavelet = divmod(item, len(lengths))
        bank, taps, colour = filters[wavelet], peek(lengths, wavelet), colours[signal, wavelet]
        for at in range(len(mirrored)):
            poke(running[_FIRST], at, peek(values[signal], peek(mirrored, at)))
            poke(running[_SECOND], at, peek(variances[signal], peek(mirrored, at)))
        _analyse(own, bank, taps, centres[wavelet])
        for level in range(levels):
            grain = grains[signal] * grains[signal] / (2 << level)
            _score(own[level], own[levels + level], quietest[signal], colour[level], grain)
        for level in range(levels):
            coarser = own[levels + level + 1][: len(mirrored) if level + 1 < levels else 0]
            _keep(own[level], own[levels + level], coarser, 1 << level, running[_ROOM])
        _synthesise(own, bank, taps, centres[wavelet], colour)
        _unroll(residuals[signal, wavelet], running[_FIRST], margin, n)
        _unroll(leftovers[signal, wavelet], running[_SECOND], margin, n)
        _unroll(leverages[signal, wavelet], running[_THIRD], margin, n)
