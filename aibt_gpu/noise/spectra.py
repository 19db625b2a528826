"""Noise spectra: how they are held, what they do to a filter's output, and the shapes that are tried."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.transform.plan import Transform
from aibt_gpu.transform.wavelets import filters

FREQUENCIES = 0.5 * 2.0 ** (np.arange(-71, 1) / 8)
"""In cycles a sample, eight to an octave. A spectrum is its power at these, joined by straight lines."""
WHITE = np.ones(len(FREQUENCIES))

FINE_GRID = np.arange(4097) / 8192
_DEEPEST = 10  # A coarser level sees only the lowest of the frequencies.


def gain(response: np.ndarray) -> np.ndarray:
    """Weights that turn a spectrum into the variance of a unit filter's output.

    `response` is the filter's squared magnitude on `FINE_GRID`.
    """
    place = np.interp(FINE_GRID, FREQUENCIES, np.arange(len(FREQUENCIES)))
    below = np.minimum(place.astype(int), len(FREQUENCIES) - 2)
    above_share = response * (place - below)
    weights = np.bincount(below, response - above_share, len(FREQUENCIES))
    weights += np.bincount(below + 1, above_share, len(FREQUENCIES))
    return weights / weights.sum()


WIDTHS = gain(np.ones(len(FINE_GRID)))
"""The weights that give a spectrum's mean."""


def response(taps: np.ndarray) -> np.ndarray:
    """A filter's squared magnitude on `FINE_GRID`."""
    length = 2 * (len(FINE_GRID) - 1)
    return np.abs(np.fft.rfft(np.bincount(np.arange(len(taps)) % length, taps, length))) ** 2


@cache
def wavelet_at(name: str, depth: int) -> np.ndarray:
    """The filter that gives the detail coefficients `depth` levels from the finest, which is 1."""
    low, taps = (np.trim_zeros(each) for each in filters(name))
    for _ in range(depth - 1):
        stretched = np.zeros(2 * len(taps) - 1)
        stretched[::2] = taps
        taps = np.convolve(stretched, low)
    return taps


@cache
def level_gain(name: str, depth: int) -> np.ndarray:
    """The `gain` of a wavelet's level."""
    return gain(response(wavelet_at(name, depth))) if depth <= _DEEPEST else np.eye(len(FREQUENCIES))[0]


def colour_of(spectrum: np.ndarray, plan: Transform) -> np.ndarray:
    """(wavelets, levels): the size of unit noise with this spectrum in each level's coefficients."""
    if spectrum is WHITE or np.array_equal(spectrum, WHITE):
        return np.ones((len(plan.wavelets), plan.levels))
    gains = [[level_gain(name, depth) for depth in range(plan.levels, 0, -1)] for name in plan.wavelets]
    return np.sqrt((np.array(gains) * spectrum).sum(axis=-1))


def neighbour_correlation(spectrum: np.ndarray) -> float:
    """Between successive samples."""
    return float((WIDTHS * spectrum) @ np.cos(2 * np.pi * FREQUENCIES) / (WIDTHS @ spectrum))


def slow_power(spectrum: np.ndarray) -> np.ndarray:
    """At a period of 32 samples, or 1 if that is more: about what a local average has to contend with."""
    return np.maximum(spectrum[..., FREQUENCIES.searchsorted(1 / 32)], 1.0)


def autoregressive(memory: float) -> np.ndarray:
    """Of AR(1) noise."""
    return 1 / (1 - 2 * memory * np.cos(2 * np.pi * FREQUENCIES) + memory**2)


def running_mean(length: float) -> np.ndarray:
    """Of white noise that is averaged over `length` samples, or held for as many."""
    return length * (np.sinc(length * FREQUENCIES) / np.sinc(FREQUENCIES)) ** 2


def _instrument_filters() -> Iterator[tuple[np.ndarray, int]]:
    """What a recorder may do to its noise, with the number of parameters that it takes to say so."""
    for length in (2, 3, 4, 5, 6, 8, 10, 12, 16):
        yield running_mean(length), 1
        yield running_mean(length) ** 2, 2
        yield running_mean(length) * running_mean(length + 1), 2
    for weight in (-1.0, -0.9, -0.8, -0.7, -0.55, -0.4, 0.4, 0.55, 0.7, 0.85):
        yield 1 / autoregressive(-weight), 1
    for width in (0.6, 0.75, 0.9, 1.1, 1.3, 1.6, 2.0, 2.5, 3.2, 4.0):
        taps = np.exp(-0.5 * (np.arange(-int(4 * width + 0.5), int(4 * width + 0.5) + 1) / width) ** 2)
        yield np.interp(FREQUENCIES, FINE_GRID, response(taps)), 2
    for cutoff in np.geomspace(0.025, 0.42, 22):
        for order in (1, 2, 3, 4, 6, 8):  # Butterworth's.
            yield 1 / (1 + (np.tan(np.pi * FREQUENCIES) / np.tan(np.pi * cutoff)) ** (2 * order)), 2


def _shapes() -> Iterator[tuple[np.ndarray, int]]:
    yield WHITE, 0
    for memory in (*np.arange(-0.8, -0.05, 0.1), *np.arange(0.1, 0.92, 0.05), 0.93, 0.95):
        yield autoregressive(memory), 1
    for exponent in (0.25, 0.5, 0.75, 1.0, 1.25):
        yield FREQUENCIES**-exponent, 2
    for memory in (0.5, 0.65, 0.8, 0.9):
        for white_share in (0.15, 0.3, 0.5):
            yield white_share + (1 - white_share) * (1 - memory**2) * autoregressive(memory), 3
    for shape, parameters in _instrument_filters():
        yield shape, parameters
        for memory in (0.3, 0.55, 0.75):
            yield shape * autoregressive(memory), parameters + 1


class Shapes(NamedTuple):
    """The spectra that are tried. The first is white."""

    spectra: np.ndarray
    """(shapes, frequencies), each of mean 1."""
    parameters: np.ndarray


@cache
def shapes() -> Shapes:
    """White noise, slow memory, an instrument's filter, and the last two together."""
    spectra, parameters = map(np.array, zip(*_shapes(), strict=True))
    spectra[1:] = np.maximum(spectra[1:] / (spectra[1:] @ WIDTHS)[:, None], 1e-10)
    return Shapes(spectra, parameters)
