"""The subbands that a record is measured in, and their local energies.

Wavelets fit between a signal's features, narrow subbands between its chirps, and the periodogram of the whole
record between the lines of a cycle.
"""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import spectra
from aibt_gpu.noise.series import filtered, hann, periodogram, pieces_of

FINE_OCTAVES = 3
FEWEST_ENERGIES = 5

_LEVELS = [
    (name, depth) for name, most in (("haar", 7), ("db2", 6), ("sym4", 6)) for depth in range(1, most + 1)
]
_FRAME = 32
_PAIRS_OF_BINS = range(2, _FRAME // 2, 2)
_STRETCHES = list(itertools.pairwise([*2.0 ** np.arange(-8.5, -2.9, 0.5), *np.arange(3, 9) / 16]))


class FilterBank(NamedTuple):
    """Each array has a row for each subband."""

    gains: np.ndarray
    """The weights that turn a spectrum into the variance in the subband."""
    degrees: np.ndarray
    """A local energy of white noise has so many degrees of freedom."""
    source: np.ndarray
    """A wavelet's name, "frames" or "periodogram"."""
    depth: np.ndarray
    """A wavelet's level is counted from 1 at the finest. The other subbands have 0."""
    centre: np.ndarray
    """The frequency at the middle of the subband."""


def _degrees_of(correlations: np.ndarray) -> float:
    """Give Satterthwaite's degrees of freedom for a sum of squares, from the terms' correlations by lag."""
    terms = len(correlations)
    return terms**2 / (2 * np.sum((terms - np.arange(terms)) * correlations**2) - terms)


@cache
def filter_bank() -> FilterBank:
    """Describe all the subbands."""
    rows = []
    for name, depth in _LEVELS:
        taps = np.pad(spectra.wavelet_at(name, depth), (0, 2 << depth))
        correlations = np.correlate(taps, taps, "full")[len(taps) - 1 :][: 2 << depth]
        rows.append((spectra.level_gain(name, depth), _degrees_of(correlations), name, depth))
    in_a_pair = 2 * _degrees_of(np.array([1, 2 / 3]))  # Under Hann's window adjacent bins correlate by 2/3.
    for first in _PAIRS_OF_BINS:
        taps = hann(_FRAME) * np.exp(2j * np.pi * np.outer([first, first + 1], np.arange(_FRAME)) / _FRAME)
        taps -= taps.mean(axis=1, keepdims=True)
        response = np.sum([spectra.response(part) for part in (*taps.real, *taps.imag)], axis=0)
        rows.append((spectra.gain(response), in_a_pair, "frames", 0))
    for low, high in _STRETCHES:
        inside = (low < spectra.FINE_GRID) & (high >= spectra.FINE_GRID)
        rows.append((spectra.gain(1.0 * inside), in_a_pair, "periodogram", 0))
    gains, degrees, source, depths = map(np.array, zip(*rows, strict=True))
    return FilterBank(gains, degrees, source, depths, np.exp(gains @ np.log(spectra.FREQUENCIES)))


def gains_of(numbers: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
    """Give the `gains` of some subbands: of those that show a mean power, and then of those that are trimmed.

    A stretch of the periodogram is trimmed across frequencies, so on a slope it shows its geometric mean.
    """
    gains = filter_bank().gains[numbers]
    plain = np.searchsorted(np.arange(len(filter_bank().gains))[numbers], len(_LEVELS) + len(_PAIRS_OF_BINS))
    return gains[:plain], gains[plain:]


def variances_under(power: np.ndarray, numbers: np.ndarray | slice) -> np.ndarray:
    """Give the variance that some subbands would show, under one spectrum's `power` or several."""
    # With a product for each spectrum, no result depends on the others or on the threads of BLAS.
    (plain, trimmed), power = gains_of(numbers), power[..., None]
    return np.concatenate([plain @ power, np.exp(trimmed @ np.log(power))], axis=-2)[..., 0]


def local_energies(
    values: np.ndarray, relative: np.ndarray | None, fine: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each subband's number with its energies, in units of the samples' `relative` variances."""
    n = values.shape[-1]
    for number, (name, depth) in enumerate(_LEVELS):
        taps, hop = spectra.wavelet_at(name, depth), 1 << depth
        count = (n - len(taps) + 1) // hop
        if count > FEWEST_ENERGIES and not (fine and depth > FINE_OCTAVES):
            power = filtered(values, taps) ** 2 / (1 if relative is None else filtered(relative, taps**2))
            halves = np.add.reduceat(power[..., : count * hop], np.arange(0, count * hop, hop), axis=-1)
            yield number, (halves[..., 1:] + halves[..., :-1]) / (2 * hop)

    power = periodogram(pieces_of(values, _FRAME, _FRAME // 2), hann(_FRAME))
    if relative is not None:
        power /= (pieces_of(relative, _FRAME, _FRAME // 2) * hann(_FRAME) ** 2).sum(axis=-1, keepdims=True)
    for number, first in enumerate(_PAIRS_OF_BINS, len(_LEVELS)):
        yield number, (power[..., first] + power[..., first + 1]) / 2

    if not fine:
        window = np.hanning(n)
        energy = np.sum(window**2 * (1 if relative is None else relative), axis=-1, keepdims=True)
        power = periodogram(values, window) / energy
        pairs = (power[..., 1:] + power[..., :-1]) / 2
        for number, (low, high) in enumerate(_STRETCHES, len(_LEVELS) + len(_PAIRS_OF_BINS)):
            yield number, pairs[..., int(low * n) : int(high * n)]
