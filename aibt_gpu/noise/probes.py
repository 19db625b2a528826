"""Measuring how much noise there can be at each frequency, under a signal.

The data go through many band-pass filters, or probes. At any moment a probe's energy is either noise alone,
or raised by signal. So a variance that is too high for a probe is refuted at once, and one that is too low is
doubted only as far as the probe's energy is steady, as noise is and signal seldom is.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import spectra
from aibt_gpu.noise.series import REMEMBERED, fast_length, hann

STEP = 0.1  # Of the grid of log variances.
REACH = 120  # Steps that it reaches each way from a probe's typical energy.
_LENGTH = 512  # Enough to convolve the grid with itself.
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
    window = hann(_WINDOW)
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
    """(shares, ...): that of a log energy, by how far the log variance is above it; Fourier transformed."""
    x, half = STEP * np.arange(-2 * REACH, 2 * REACH + 1), _DEGREES / 2
    noise = np.exp(half * (x + math.log(half) - np.exp(x)) - math.lgamma(half))
    rise = (1 + np.arange(len(x)) * STEP / _SIGNAL_RISE / 3) ** -4
    rise[: round(least_rise / STEP)] = 0
    signal = np.convolve(noise, rise / rise.sum())[: len(x)]
    densities = np.log([(1 - share) * noise + share * signal + 1e-5 for share in _SIGNAL_SHARES])
    return np.fft.rfft(densities[:, ::-1], _LENGTH)


def _response(index: int, length: int, squared: bool) -> np.ndarray:
    """The Fourier transforms of a probe's real and imaginary parts, or of its squared magnitude."""
    taps = _probes()[index][0].taps
    parts = [np.abs(taps) ** 2] if squared else [taps.real, taps.imag][: 1 + np.iscomplexobj(taps)]
    return np.fft.rfft(parts, length)[:, None]


_remembered_response = lru_cache(maxsize=256)(_response)


def _log_energies(
    values: np.ndarray, relative: np.ndarray | None, floor: np.ndarray, used: list[int]
) -> Iterator[np.ndarray]:
    """For each probe, (signals, moments)."""
    n, length = values.shape[1], fast_length(values.shape[1])
    response = _remembered_response if n <= REMEMBERED else _response
    data, sizes = np.fft.rfft(values, length), None if relative is None else np.fft.rfft(relative, length)
    for index in used:
        probe, hop = _probes()[index][0], _probes()[index][0].span // 3
        first = len(probe.taps) - 1
        fits = slice(first, first + (n - first - 1) // hop * hop)
        outputs = np.fft.irfft(data * response(index, length, False), length)[..., fits]
        power = (outputs**2).sum(axis=0) + floor
        if relative is not None:
            expected = np.fft.irfft(sizes * response(index, length, True), length)[0, :, fits]
            power /= np.maximum(expected, relative.min())
        thirds = np.add.reduceat(power, np.arange(0, power.shape[1], hop), axis=1)
        yield np.log((thirds[:, 2:] + thirds[:, 1:-1] + thirds[:, :-2]) / (3 * hop))


def _tally(log_energies: Iterator[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """(signals, probes): where each grid starts; and on the grid, the shares of the log energies."""
    ordered = [np.sort(each) for each in log_energies]
    moments = np.array([each.shape[1] for each in ordered])
    joined = np.hstack(ordered)
    lowest = joined[:, np.cumsum(moments) - moments + moments // 4] - STEP * REACH
    places = np.clip((joined - lowest.repeat(moments, axis=1)) / STEP + 0.5, 0, 2 * REACH).astype(int)
    places += _LENGTH * np.arange(lowest.size).reshape(lowest.shape).repeat(moments, axis=1)
    counts = np.bincount(places.ravel(), minlength=_LENGTH * lowest.size).reshape(*lowest.shape, _LENGTH)
    return lowest, counts / moments[:, None]


def _hear(shares: np.ndarray, heard: list[Probe], blocks: np.ndarray) -> np.ndarray:
    """The log likelihood of each log variance on the grid, at the share of signal that suits it best."""
    densities = np.array([_log_densities(probe.least_rise) for probe in heard])
    by_share = np.fft.irfft(np.fft.rfft(shares)[:, :, None] * densities)[..., 2 * REACH : 4 * REACH + 1]
    curves = by_share.max(axis=2) / (1 / blocks + 1 / _MOST_BLOCKS)[:, None]
    below_peak = np.arange(2 * REACH + 1) < curves.argmax(axis=2)[..., None]
    weights = np.where(below_peak, np.array([[probe.trust] for probe in heard]), _VETO)
    return (curves - curves.max(axis=2, keepdims=True)) * weights


@cache
def _bands() -> list[tuple[float, float, np.ndarray]]:
    """Half-octaves of frequency: their limits, and each shape's mean log power in them."""
    logs, edges = np.log(spectra.shapes().spectra), range(len(spectra.FREQUENCIES) - 1, 3, -4)
    return [
        (spectra.FREQUENCIES[top - 4], spectra.FREQUENCIES[top], logs[:, top - 4 : top + 1].mean(axis=1))
        for top in edges
    ]


def _ceilings(values: np.ndarray, relative: np.ndarray | None, floor: np.ndarray) -> Testimony:
    """From the whole record's periodogram, which sees the noise between the lines of a periodic signal.

    A jump or a peak raises all of it, so it can only say how much noise there is at most. The first two
    fields have a row for each signal.
    """
    n, window = values.shape[1], np.hanning(values.shape[1])
    scale = (window**2 * (1 if relative is None else relative)).sum()
    power = np.abs(np.fft.rfft((values - values.mean(axis=1, keepdims=True)) * window)) ** 2 / scale + floor
    bands = [(power[:, int(low * n) + 1 : int(high * n) + 1], gains) for low, high, gains in _bands()]
    bands = [(np.sort(bins), gains) for bins, gains in bands if bins.shape[1] >= _FEWEST_BINS]
    levels = np.log(np.transpose([bins[:, bins.shape[1] // 2] for bins, _ in bands]) / math.log(2))
    excess = np.maximum(STEP * np.arange(-REACH, REACH + 1) - 0.15, 0)
    curves = -0.5 * excess**2 / np.array([[3.5 / bins.shape[1] + 0.12**2] for bins, _ in bands])
    everyones = np.broadcast_to(curves, (len(values), *curves.shape))
    return Testimony(levels - STEP * REACH, everyones, np.array([gains for _, gains in bands]))


def listen(
    values: np.ndarray, relative: np.ndarray | None, floor: np.ndarray, bridged: np.ndarray | None
) -> list[Testimony]:
    """For each of several signals, none of whose energies is below its `floor`.

    `relative` is each sample's noise variance up to a factor, or None. `bridged` is as in `Observed`.
    """
    probes, gains = zip(*_probes(), strict=True)
    blocks = np.array([(values.shape[1] - len(probe.taps)) / probe.block for probe in probes])
    used = [
        index for index, probe in enumerate(probes) if blocks[index] >= _FEWEST_BLOCKS or probe.block < 16
    ]
    lowest, shares = _tally(_log_energies(values, relative, floor[:, None], used))
    curves = _hear(shares, [probes[index] for index in used], blocks[used])

    if bridged is not None and relative is None:  # It is scaled up for the noise that its lines lack.
        values = bridged[None] * len(bridged) / values.shape[1]
    ceilings = _ceilings(values, relative, floor[:, None])
    log_gains = np.vstack([ceilings.log_gains, *(gains[index] for index in used)])
    lowest, curves = np.hstack([ceilings.lowest, lowest]), np.hstack([ceilings.log_likelihoods, curves])
    return [Testimony(start, curve, log_gains) for start, curve in zip(lowest, curves, strict=True)]
