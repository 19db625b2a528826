"""The probes' local energies, and what they say of the noise's variance."""

import math

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints1, Reals1, Reals2, Reals3
from aibt_gpu.backends.cpu.jit import helper, inline, kernel
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.cpu.vectors import clip, combine, count_below, fill
from aibt_gpu.model.noise_constants import MOST_RANKED, VARIANCE_STEP

CHUNK = 1024
"""The outputs that are made at a time. They stay in the cache."""


@kernel
def sum_energies(
    part: int,
    parts: int,
    thirds: Reals2,
    values: Reals2,
    floors: Reals1,
    relative: Reals2,
    quietest: Reals1,
    taps: Reals3,
    lengths: Ints1,
    phases: Ints1,
    hops: Ints1,
    third_starts: Ints1,
    scratch: Reals2,
) -> None:
    """See `NoiseKernels.sum_energies`."""
    outputs, power = scratch[part], scratch[part][CHUNK:]
    for item in range(part, len(values) * len(hops), parts):
        signal, probe = divmod(item, len(hops))
        hop, length, least = peek(hops, probe), peek(lengths, probe), quietest[signal]
        sums = thirds[signal][third_starts[probe] : third_starts[probe + 1]]
        for first in range(0, len(sums), CHUNK // hop):
            count = min(CHUNK // hop, len(sums) - first) * hop
            fill(power, count, floors[signal])
            for phase in range(phases[probe]):
                combine(outputs, count, taps[probe, phase], length, values[signal], first * hop, 1)
                for at in range(count):
                    poke(power, at, peek(power, at) + peek(outputs, at) * peek(outputs, at))
            if least > 0:
                combine(outputs, count, taps[probe, 2], length, relative[signal], first * hop, 1)
                for at in range(count):
                    poke(power, at, peek(power, at) / max(peek(outputs, at), least))
            for third in range(count // hop):
                total = 0.0
                for at in range(third * hop, (third + 1) * hop):
                    total += peek(power, at)
                poke(sums, first + third, total)


@inline
def _energy(sums: np.ndarray, moment: int) -> float:
    return peek(sums, moment) + peek(sums, moment + 1) + peek(sums, moment + 2)


@helper
def _lower_quartile(sums: np.ndarray, room: np.ndarray) -> float:
    """Of the energies. Positive numbers order as their bits do, so it is found one bit at a time."""
    moments = len(sums) - 2
    stride = (moments - 1) // MOST_RANKED + 1
    count, bits = (moments - 1) // stride + 1, 0
    for at in range(count):
        poke(room, at, _energy(sums, at * stride))
    for bit in range(62, -1, -1):
        if count_below(room, count, np.int64(bits | 1 << bit).view(np.float64)) <= count // 4:
            bits |= 1 << bit
    return np.int64(bits).view(np.float64)


@helper
def _testify(
    curve: np.ndarray, sums: np.ndarray, centre: float, densities: np.ndarray, room: np.ndarray
) -> None:
    """The energies' mean log density at each log variance of a grid around `centre`."""
    points, moments = len(curve), len(sums) - 2
    shares, by_share, low, high = room, room[points:], points, 0
    fill(shares, points, 0.0)
    for moment in range(moments):
        place = math.log(_energy(sums, moment) / centre) / VARIANCE_STEP + (points // 2 + 0.5)
        point = int(clip(place, 0.0, points - 1.0))
        poke(shares, point, peek(shares, point) + 1.0)
        low, high = min(low, point), max(high, point)
    fill(curve, points, -math.inf)
    for share in range(len(densities)):
        combine(by_share, points, shares[low:], high + 1 - low, densities[share], points - 1 - low, -1)
        for point in range(points):
            poke(curve, point, max(peek(curve, point), peek(by_share, point) / moments))


@helper
def _peak(curve: np.ndarray) -> int:
    """The last, if there are several."""
    peak = 0
    for point in range(len(curve)):
        if peek(curve, point) >= peek(curve, peak):
            peak = point
    return peak


@kernel
def hear(
    part: int,
    parts: int,
    lowest: Reals2,
    curves: Reals3,
    likeliest: Reals2,
    thirds: Reals2,
    hops: Ints1,
    third_starts: Ints1,
    ceilings: Reals2,
    densities: Reals3,
    trusts: Reals2,
    scratch: Reals2,
) -> None:
    """See `NoiseKernels.hear`."""
    points = curves.shape[2]
    for item in range(part, lowest.size, parts):
        signal, witness = divmod(item, lowest.shape[1])
        curve, probe = curves[signal, witness], witness - len(ceilings)
        if probe < 0:
            for point in range(points):
                poke(curve, point, peek(ceilings, witness * points + point))
        else:
            sums = thirds[signal][third_starts[probe] : third_starts[probe + 1]]
            centre = _lower_quartile(sums, scratch[part])
            lowest[signal, witness] = math.log(centre / (3 * hops[probe])) - VARIANCE_STEP * (points // 2)
            _testify(curve, sums, centre, densities[probe], scratch[part])
        peak = _peak(curve)
        likeliest[signal, witness], top = lowest[signal, witness] + VARIANCE_STEP * peak, curve[peak]
        for point in range(points if probe >= 0 else 0):
            poke(curve, point, (peek(curve, point) - top) * peek(trusts, 2 * probe + (point >= peak)))
