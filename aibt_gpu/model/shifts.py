"""Which sites each circular shift of a signal needs, and where its coefficients are kept."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_LEAST_PLAY, _PLAY_SHARE = 64, 32  # A window's shifts may move it by so many samples, or one part in so many.
_FEWEST_TALLIED = 4
_WORTH_A_WINDOW = 0.85  # A window is used if it holds at most this share of all sites.

Window = tuple[tuple[int, int], ...]
"""Each level, and then the samples, has the first k that is used and the one after the last."""


@dataclass(frozen=True, eq=False)
class Shifts:
    """Where the coefficients of several circular shifts of a signal are kept.

    Shifts that agree modulo 2^m share their m finest levels, up to a roll. Each distinct level, or variant,
    is kept once, so 64 shifts of n samples take 7n values and 7n site weights, not 64n.
    """

    offsets: np.ndarray
    """Shift s transforms the signal rolled left by `offsets[s]`."""
    origins: np.ndarray
    """The sample under each shift's first sites. On the whole circle it is the offset."""
    base: np.ndarray
    """(shifts, levels), like the next four fields. Site k has the slot base + (k + roll) mod 2^level."""
    roll: np.ndarray
    kept: np.ndarray
    """The coefficient of the variant that is in the slot `base`."""
    nearest: np.ndarray
    """The roll that brings a site closest to its place in the unshifted signal."""
    lag: np.ndarray
    """The inverse transform takes site k to 2k + lag and 2k + lag + 1 on the next level. It is -1, 0 or 1."""
    starts: np.ndarray
    """Where each level's slots start, and where the last ends."""
    window: Window
    """A site outside it has no slot, and is always empty."""
    tallied: Window
    """The fit learns from this part of the window. The rest would count the data's ends twice."""

    @property
    def levels(self) -> int:
        """Give the number of levels."""
        return len(self.starts) - 1

    def spread(self, by_level: np.ndarray) -> np.ndarray:
        """Go from a value for each level, along the last axis, to one for each slot."""
        return np.repeat(by_level, np.diff(self.starts), axis=-1)


def _period(count: int) -> int:
    return 1 << (count - 1).bit_length()


def _offsets(levels: int, count: int) -> np.ndarray:
    """Choose shifts whose low bits run through every fine alignment. The golden ratio scatters the others."""
    shift, period = np.arange(count), _period(count)
    return shift + period * (shift * (np.sqrt(5) - 1) / 2 % 1 * ((1 << levels) // period)).astype(np.int64)


def _laid_out(offsets: np.ndarray, origins: np.ndarray, window: Window, tallied: Window) -> Shifts:
    """Each site holds the coefficient nearest to it. A variant keeps the run that its shifts reach."""
    levels, shift = len(window) - 1, np.arange(len(offsets))
    spans = 1 << np.arange(levels, -1, -1)  # A site spans so many samples, level by level.
    phase = offsets[:, None] % spans
    moved = (origins[:, None] - phase + spans // 2) // spans  # This leads to a site's coefficient.
    late = 2 * phase[:, :-1] >= spans[:-1]

    base, kept, starts = *np.zeros((2, len(offsets), levels), np.int64), [0]
    for level, (first, stop) in enumerate(window[:-1]):
        variant = shift % spans[level]
        least = np.full(variant.max() + 1, moved[:, level].max())
        np.minimum.at(least, variant, moved[:, level])
        width = min(stop - first + (moved[:, level] - least[variant]).max(), 1 << level)
        base[:, level] = starts[-1] + variant * width
        kept[:, level] = least[variant] + first if width < 1 << level else 0
        starts.append(starts[-1] + len(least) * width)
    return Shifts(
        offsets=offsets.astype(np.int32),
        origins=(origins % spans[0]).astype(np.int32),
        base=base,
        roll=moved[:, :-1] - kept,
        kept=kept,
        nearest=moved[:, :-1] + late,
        lag=2 * moved[:, :-1] + late - moved[:, 1:],
        starts=np.array(starts, np.int32),
        window=window,
        tallied=tallied,
    )


@lru_cache(maxsize=32)
def circular_shifts(levels: int, count: int) -> Shifts:
    """Lay out `count` shifts, at most 2^levels, that are spread evenly at every scale and use every site."""
    offsets, whole = _offsets(levels, count), tuple((0, 1 << level) for level in range(levels + 1))
    return _laid_out(offsets, offsets, whole, whole)


def _window_under(first: int, stop: int, levels: int, taps: int, play: int) -> Window:
    """Give the sites that the inverse transform reads to make some samples. A level that wraps is whole."""
    window = []
    for level in range(levels, -1, -1):
        if first < 0 or stop > 1 << level:
            first, stop = 0, 1 << level
        window.append((first, stop))
        lag = int(2 << levels - level > play)
        first, stop = (first - lag) // 2 - taps // 4, (stop + lag + 1) // 2 + taps // 4
    return tuple(reversed(window))


def _window_over(first: float, n: int, within: Window) -> Window:
    """Give the sites over n samples; or on a level that has too few of those, all of `within`."""
    spans = [1 << depth for depth in reversed(range(len(within)))]
    return tuple(
        (round(first / span), round((first + n) / span)) if n >= _FEWEST_TALLIED * span else wider
        for span, wider in zip(spans, within, strict=True)
    )


@lru_cache(maxsize=32)
def shifts_over(n: int, levels: int, count: int, taps: int) -> Shifts:
    """Lay them out on only the sites whose wavelets, of at most `taps` taps, reach the first n samples.

    Extension can more than double a signal. So each shift's lattice is turned until those samples are near
    its middle, and one window suits them all. It is turned by a multiple of `play` samples, which leaves the
    fine levels just as they were. A coarse level's coefficients go to the nearest sites. Moving the signal
    less would not do: on smooth signals, coarse levels that are not spun cost 3% in error.
    """
    length, play = 1 << levels, max(_period(count), _LEAST_PLAY, _period(n // _PLAY_SHARE))
    centre, offsets = (length - n + play) // 2 // play * play, _offsets(levels, count)
    window = _window_under(centre - play + 1, centre + n, levels, taps, play)
    if sum(stop - first for first, stop in window[:-1]) > _WORTH_A_WINDOW * (length - 1):
        return circular_shifts(levels, count)
    origins = offsets % play - centre
    return _laid_out(offsets, origins, window, _window_over(-origins.mean(), n, window))


@lru_cache(maxsize=32)
def separate_shifts(n: int, levels: int, count: int, taps: int, frame: int) -> Shifts:
    """Lay out shifts that share no coefficients, on the sites within a `frame` of the first n samples.

    The transform makes the shifts itself, by less than a frame or a site. So all have one origin, which is a
    whole number of frames before the data, and only the bits of their offsets matter.
    """
    length = 1 << levels
    centre = (length - n) // 2 // frame * frame
    window = _window_under(centre - frame, centre + (-(-n // frame) + 1) * frame, levels, taps, play=0)
    first, stop = np.transpose(window[:-1])
    starts, spans = np.append(0, np.cumsum(count * (stop - first))), 1 << np.arange(levels, 0, -1)
    return Shifts(
        offsets=(np.arange(count) * 0x9E3779B1 >> 3 & length - 1).astype(np.int32),
        origins=np.full(count, -centre % length, np.int32),
        base=starts[:-1] + np.arange(count)[:, None] * (stop - first),
        roll=np.tile(-first, (count, 1)),
        kept=np.tile(first, (count, 1)),
        nearest=np.tile((spans // 2 - centre) // spans, (count, 1)),
        lag=np.zeros((count, levels), int),
        starts=starts.astype(np.int32),
        window=window,
        tallied=_window_over(centre, n, window),
    )
