"""Hum is a line in a blank's spectrum. It is fitted to the record, since a smeared line erases signal."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from aibt_gpu.noise.series import hann, periodogram, pieces_of

_FEWEST_CYCLES, _MOST_LINES = 8, 12
_AROUND = 41  # A line stands above the median of so many ordinates.
# The median is uncertain by about the second factor. With it, noise shows a line in under 1 blank in 1,000.
_FALSE_ALARMS, _MARGIN = 1e-3, 1.6
_LONGEST_PIECE = 4096  # The mains wander, so the size and the pitch of hum are fitted afresh this often.
_BLOCKS = 256  # A line's pitch is sought among sums over so many blocks.
_MOST_LOUDER = 2.0  # A line that is so many times larger than in the blank has signal in it.


class Lines(NamedTuple):
    """Each array has a value for each line."""

    frequencies: np.ndarray
    amplitudes: np.ndarray
    tolerance: float
    """The frequencies are known to within this."""


def lines_in(blanks: np.ndarray, n: int) -> Lines:
    """Find those of some rows of noise, with NaN in any gaps, as a record of `n` samples would show them."""
    from scipy.ndimage import maximum_filter1d, median_filter  # It is slow to import.

    length = min(blanks.shape[1], n, _LONGEST_PIECE)
    if length < 2 * _AROUND:
        return Lines(np.empty(0), np.empty(0), 0.0)
    centred = np.nan_to_num(blanks - np.nanmean(blanks, axis=1, keepdims=True))
    pieces = pieces_of(centred, length, length).reshape(-1, length)
    power = periodogram(pieces, hann(length)).mean(axis=0)
    around, count = median_filter(power, _AROUND, mode="mirror"), max(len(pieces) - 1, 1)
    by_chance = _MARGIN * np.divide(*gammaincinv(count, [1 - _FALSE_ALARMS / len(power), 0.5]))
    is_line = (power > np.maximum(by_chance * around, 1e-6 * power.max())) & (
        power == maximum_filter1d(power, 7)
    )
    is_line[:_FEWEST_CYCLES] = False
    found = np.flatnonzero(is_line)
    found = found[np.argsort(-power[found], kind="stable")][:_MOST_LINES]
    excess = np.array([(power - around)[place - 2 : place + 3].clip(0).sum() for place in found])
    return Lines(found / length, np.sqrt(4 * excess / length), 1 / length)


def _wave(values: np.ndarray, steps: np.ndarray, frequency: float, tolerance: float) -> np.ndarray:
    """Fit the sinusoid that best suits one piece, within a `tolerance` of some frequency."""
    seen, steps = ~np.isnan(values), steps - steps.mean()
    if seen.sum() < _AROUND:
        return np.zeros(len(values))
    times, centred = steps[seen], values[seen] - values[seen].mean()
    # A taper keeps slow signal out.
    weights = np.sin(np.pi * (times - times.min() + 1) / (np.ptp(times) + 2))
    shifted = weights * centred * np.exp(2j * np.pi * frequency * times)  # The line is now a slow turning.
    span = max(tolerance, 0.5 / np.ptp(times))
    blocks = np.arange(0, len(times), -(-len(times) // _BLOCKS))
    sums = np.add.reduceat(shifted, blocks)
    middles = np.add.reduceat(times, blocks) / np.diff(blocks, append=len(times))
    offset = 0.0
    for count in (2 * int(min(4 * span * np.ptp(times), _BLOCKS)) + 9, 17, 17):
        tried = offset + np.linspace(-span, span, count)
        sizes = np.abs(np.einsum("fb,b->f", np.exp(2j * np.pi * tried[:, None] * middles), sums))
        offset, span = tried[sizes.argmax()], 2 * span / (count - 1)
    frequency += offset
    pair = np.array([np.cos(2 * np.pi * frequency * steps), np.sin(2 * np.pi * frequency * steps)])
    weighted = pair[:, seen] * weights
    return np.linalg.lstsq(weighted @ pair[:, seen].T, weighted @ centred, rcond=1e-3)[0] @ pair


def fitted(lines: Lines, values: np.ndarray, steps: np.ndarray, is_a_record: bool = False) -> np.ndarray:
    """Give the hum in some values, which are in order of time and may have gaps.

    Args:
        steps: Each value's time, in the blank's steps.
        is_a_record: Whether they may hold signal. A line that is far louder than the blank's is then left.
    """
    hum = np.zeros(len(values))
    for piece in np.array_split(np.arange(len(values)), -(-len(values) // _LONGEST_PIECE)):
        for frequency, amplitude in zip(lines.frequencies, lines.amplitudes, strict=True):
            wave = _wave(values[piece] - hum[piece], steps[piece], frequency, lines.tolerance)
            if not is_a_record or np.abs(wave).max() < _MOST_LOUDER * amplitude:
                hum[piece] += wave
    return hum
