"""Running summaries of curves. Each point takes its curves in order, so batching cannot change a bit."""

import numpy as np

from aibt_gpu.backends.cpu.jit import inline, kernel, share

_BLOCK = 64  # Points whose heaps are updated together, so that they stay in the first-level cache.


@kernel
def accumulate(
    part: int,
    parts: int,
    values: np.ndarray,
    moments: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    origin: np.ndarray,
    first: int,
) -> None:
    """Add `values[row] - origin[group]` and its square to `moments[group]`, as item `first + row`.

    `weights` and `origin` may be empty.
    """
    points = share(moments.shape[2], part, parts)
    for row in range(len(values)):
        group, weight = groups[first + row], weights[first + row] if len(weights) else 1.0
        total, squares = moments[group, 0, points.start :], moments[group, 1, points.start :]
        source = values[row, points.start : points.stop]
        centre = origin[group, points.start :] if len(origin) else source
        for k in range(len(source)):
            value = source[k] - centre[k] if len(origin) else source[k]
            total[k] += weight * value
            squares[k] += weight * value * value


@inline
def _sift(heap: np.ndarray, owners: np.ndarray, size: int, value: float, owner: int) -> None:
    """Replace the least element of a min-heap."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += heap[min(child + 1, size - 1)] < heap[child]
        if heap[child] >= value:
            break
        heap[at], owners[at] = heap[child], owners[child]
        at = child
    heap[at], owners[at] = value, owner


@kernel
def keep_extremes(
    part: int,
    parts: int,
    curves: np.ndarray,
    tails: np.ndarray,
    owners: np.ndarray,
    groups: np.ndarray,
    places: np.ndarray,
    first: int,
) -> None:
    """Keep the largest values of -curve and of curve in the heaps `tails[group, 0 or 1, point]`.

    `places[first + row]` numbers a curve within its group, from 0, and is recorded in `owners`.
    """
    size, points = tails.shape[3], share(tails.shape[2], part, parts)
    for start in range(points.start, points.stop, _BLOCK):
        for row in range(len(curves)):
            group, place = groups[first + row], places[first + row]
            for side in range(2):
                heaps, names = tails[group, side], owners[group, side]
                for point in range(start, min(start + _BLOCK, points.stop)):
                    value = curves[row, point] if side else -curves[row, point]
                    if place == 0:
                        for at in range(size):
                            heaps[point, at] = -np.inf
                    if value > heaps[point, 0]:
                        _sift(heaps[point], names[point], size, value, place)


@kernel
def score(
    part: int,
    parts: int,
    scores: np.ndarray,
    tails: np.ndarray,
    owners: np.ndarray,
    centre: np.ndarray,
    scale: np.ndarray,
) -> None:
    """Raise `scores[group, place]` to that curve's largest deviation from `centre` in units of `scale`.

    A curve with one of the K largest scores is among the K most extreme where it earns that score, so
    the heaps hold all that the top of the ranking needs.
    """
    for group in share(len(scores), part, parts):
        for side in range(2):
            for point in range(tails.shape[2]):
                middle = centre[group, point] if side else -centre[group, point]
                for at in range(tails.shape[3] if scale[group, point] > 0.0 else 0):
                    deviation = (tails[group, side, point, at] - middle) / scale[group, point]
                    place = owners[group, side, point, at]
                    scores[group, place] = max(scores[group, place], deviation)


@kernel
def quantiles(
    part: int, parts: int, bands: np.ndarray, tails: np.ndarray, owners: np.ndarray, ranks: np.ndarray
) -> None:
    """The values `ranks[group]` places from each extreme, interpolated. This uses up the heaps."""
    for group in range(len(bands)):
        rank, whole = ranks[group], int(ranks[group])
        for side in range(2):
            for point in share(bands.shape[2], part, parts):
                heap, names, size = tails[group, side, point], owners[group, side, point], tails.shape[3]
                inner = heap[0]
                while size > whole + 1:
                    inner, size = heap[0], size - 1
                    _sift(heap, names, size, heap[size], 0)
                value = heap[0] + (rank - whole) * (inner - heap[0]) if rank > whole else heap[0]
                bands[group, side, point] = value if side else -value
