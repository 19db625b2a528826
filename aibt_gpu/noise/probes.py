"""Measuring how much noise there can be at each frequency, under a signal.

The data go through many band-pass filters, or probes. At any moment a probe's energy is either noise alone,
or raised by signal. So a variance that is too high for a probe is refuted at once, and one that is too low is
doubted only as far as the probe's energy is steady, as noise is and signal seldom is.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import spectra

STEP = 0.1  # Of the grid of log variances.
REACH = 120  # Steps that it reaches each way from a probe's typical energy.
_DEGREES = 3.5  # Of freedom, of a local energy of noise.
_SIGNAL_SHARES = (0.02, 0.15, 0.4, 0.7, 0.95)
_SIGNAL_RISE = 2.5  # The scale by which signal raises the log energy.
_MOST_BLOCKS = 80  # No spectrum is exact, so no probe counts for more than this many local energies.
_FEWEST_BLOCKS = 3
_WINDOW = 32
_FEWEST_BINS = 6
_FINE = 2  # The finest levels, in which signal is rare.
_TRUST, _FADING = (
    0.24,
    0.7,
)  # The weight of a fine probe's word that there is noise, and its fall with each level.
_VETO = 0.5  # The weight of any probe's word that there is not.
_RISE_IF_FINE, _RISE_IF_COARSE = 1.0, 0.4


class Probe(NamedTuple):
    """A filter of unit norm."""

    taps: np.ndarray
    span: int
    """The samples over which a local energy is averaged."""
    block: int
    """The samples from one independent local energy to the next."""
    trust: float
    """The weight of its word that there is noise. The probes overlap, and coarse ones see more signal."""
    least_rise: float
    """Signal that adds less than this to the log energy counts as noise."""


class Testimony(NamedTuple):
    """What some probes say, with a row for each."""

    lowest: np.ndarray
    """Where its grid of log variances starts."""
    log_likelihoods: np.ndarray
    """On that grid."""
    log_gains: np.ndarray
    """Its log variance under unit noise of each of `spectra.shapes`."""


def _each_probe() -> Iterator[Probe]:
    """Wavelets, which fit between a signal's features; and narrow bands, which fit between its chirps."""
    for name, depths in (("haar", 7), ("db2", 6), ("sym4", 6)):
        for depth in range(1, depths + 1):
            trust = _TRUST * _FADING ** max(depth - _FINE, 0)
            least_rise = _RISE_IF_FINE if depth <= _FINE else _RISE_IF_COARSE
            yield Probe(
                spectra.wavelet_at(name, depth), 3 << depth, int(_DEGREES * 2**depth), trust, least_rise
            )
    window = np.hanning(_WINDOW + 2)[1:-1]
    for band in range(3, _WINDOW // 2, 2):
        taps = window * np.exp(2j * np.pi * band * np.arange(_WINDOW) / _WINDOW)
        taps -= window * taps.sum() / window.sum()
        yield Probe(taps / np.linalg.norm(taps), _WINDOW, _WINDOW, _TRUST, _RISE_IF_FINE)


@cache
def _probes() -> list[tuple[Probe, np.ndarray]]:
    """Each with its log gains."""
    found = []
    for probe in _each_probe():
        gain = spectra.gain(spectra.response(probe.taps.real) + spectra.response(probe.taps.imag))
        found.append((probe, np.log(spectra.shapes().spectra @ gain)))
    return found


@cache
def _log_densities(least_rise: float) -> np.ndarray:
    """(energies, shares x variances): of a log energy given the log variance and the signal's share."""
    x, half = STEP * np.arange(-2 * REACH, 2 * REACH + 1), _DEGREES / 2
    noise = np.exp(half * (x + math.log(half) - np.exp(x)) - math.lgamma(half))
    rise = (1 + np.arange(len(x)) * STEP / _SIGNAL_RISE / 3) ** -4
    rise[: round(least_rise / STEP)] = 0
    signal = np.convolve(noise, rise / rise.sum())[: len(x)]
    densities = np.log([(1 - share) * noise + share * signal + 1e-5 for share in _SIGNAL_SHARES])
    grid = np.arange(2 * REACH + 1)
    return densities[:, 2 * REACH + grid[:, None] - grid].swapaxes(0, 1).reshape(len(grid), -1)


def _log_energies(probe: Probe, values: np.ndarray, relative: np.ndarray | None, floor: float) -> np.ndarray:
    power = np.convolve(values, probe.taps.real, "valid") ** 2 + floor
    if np.iscomplexobj(probe.taps):
        power += np.convolve(values, probe.taps.imag, "valid") ** 2
    if relative is not None:
        power /= np.convolve(relative, np.abs(probe.taps) ** 2, "valid")
    hop = probe.span // 3
    thirds = np.add.reduceat(power, np.arange(0, len(power), hop))[:-1]
    return np.log((thirds[2:] + thirds[1:-1] + thirds[:-2]) / (3 * hop))


def _hear(probe: Probe, log_energies: np.ndarray, blocks: float) -> tuple[float, np.ndarray]:
    ordered = np.sort(log_energies)
    lowest = float(ordered[len(ordered) // 4]) - STEP * REACH
    places = np.minimum(np.maximum((ordered - lowest) / STEP + 0.5, 0), 2 * REACH).astype(int)
    shares = np.bincount(places - places[0]) / len(places)
    by_share = shares @ _log_densities(probe.least_rise)[places[0] : places[-1] + 1]
    curve = by_share.reshape(len(_SIGNAL_SHARES), -1).max(axis=0) / (1 / blocks + 1 / _MOST_BLOCKS)
    peak = curve.argmax()
    curve -= curve[peak]
    curve[:peak] *= probe.trust
    curve[peak:] *= _VETO
    return lowest, curve


@cache
def _bands() -> list[tuple[float, float, np.ndarray]]:
    """Half-octaves of frequency: their limits, and each shape's mean log power in them."""
    logs, edges = np.log(spectra.shapes().spectra), range(len(spectra.FREQUENCIES) - 1, 3, -4)
    return [
        (spectra.FREQUENCIES[top - 4], spectra.FREQUENCIES[top], logs[:, top - 4 : top + 1].mean(axis=1))
        for top in edges
    ]


def _ceilings(values: np.ndarray, relative: np.ndarray | None, floor: float) -> Iterator[tuple]:
    """From the whole record's periodogram, which sees the noise between the lines of a periodic signal.

    A jump or a peak raises all of it, so it can only say how much noise there is at most.
    """
    n, window = len(values), np.hanning(len(values))
    scale = window @ window if relative is None else window**2 @ relative
    power = np.abs(np.fft.rfft((values - values.mean()) * window)) ** 2 / scale + floor
    for low, high, log_gains in _bands():
        if len(bins := np.sort(power[int(low * n) + 1 : int(high * n) + 1])) >= _FEWEST_BINS:
            level = math.log(bins[len(bins) // 2] / math.log(2))
            excess = np.maximum(STEP * np.arange(-REACH, REACH + 1) - 0.15, 0)
            yield level - STEP * REACH, -0.5 * excess**2 / (3.5 / len(bins) + 0.12**2), log_gains


def listen(values: np.ndarray, relative: np.ndarray | None, floor: float) -> Testimony:
    """`relative` is each sample's noise variance up to a factor, or None. No energy is below `floor`."""
    heard = list(_ceilings(values, relative, floor))
    for probe, log_gains in _probes():
        if (blocks := (len(values) - len(probe.taps)) / probe.block) >= _FEWEST_BLOCKS or probe.block < 16:
            heard.append((*_hear(probe, _log_energies(probe, values, relative, floor), blocks), log_gains))
    return Testimony(*map(np.array, zip(*heard, strict=True)))
