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

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.noise_records import Heard, Hearing, Probes, Testimony
from aibt_gpu.backends.records import Buffer
from aibt_gpu.model.noise_constants import VARIANCE_STEP
from aibt_gpu.noise import spectra
from aibt_gpu.noise.series import hann, ranked

_REACH = 120  # Steps that the grid of log variances reaches each way from a probe's typical energy.
_DEGREES = 3.5  # Of freedom, of a local energy of noise.
_SIGNAL_SHARES = (0.02, 0.15, 0.4, 0.7, 0.95)
_SIGNAL_RISE = 2.5  # The scale by which signal raises the log energy.
_MOST_BLOCKS = 80  # No spectrum is exact, so no probe counts for more than this many local energies.
_FEWEST_BLOCKS = 3
_WINDOW = 32
_FEWEST_BINS = 6
_FINE = 2  # The finest levels, in which signal is rare.
_TRUST = 0.24  # The weight of a fine probe's word that there is noise.
_FADING = 0.7  # Its fall with each level.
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
    """(shares, ...): that of a log energy, by how far the log variance is above it."""
    x, half = VARIANCE_STEP * np.arange(-2 * _REACH, 2 * _REACH + 1), _DEGREES / 2
    noise = np.exp(half * (x + math.log(half) - np.exp(x)) - math.lgamma(half))
    rise = (1 + np.arange(len(x)) * VARIANCE_STEP / _SIGNAL_RISE / 3) ** -4
    rise[: round(least_rise / VARIANCE_STEP)] = 0
    signal = np.convolve(noise, rise / rise.sum())[: len(x)]
    densities = np.log([(1 - share) * noise + share * signal + 1e-5 for share in _SIGNAL_SHARES])
    return densities[:, ::-1]


@cache
def _bands() -> list[tuple[float, float, np.ndarray]]:
    """Half-octaves of frequency: their limits, and each shape's mean log power in them."""
    logs, edges = np.log(spectra.shapes().spectra), range(len(spectra.FREQUENCIES) - 1, 3, -4)
    return [
        (spectra.FREQUENCIES[top - 4], spectra.FREQUENCIES[top], logs[:, top - 4 : top + 1].mean(axis=1))
        for top in edges
    ]


def _in_bands(values: np.ndarray, relative: np.ndarray, floor: np.ndarray) -> dict[int, np.ndarray]:
    """For each band that has enough bins, (signals, bins): the whole record's periodogram.

    It sees the noise between the lines of a periodic signal. A jump or a peak raises all of it, so it can
    only say how much noise there is at most.
    """
    n, window = values.shape[1], np.hanning(values.shape[1])
    spectrum = np.fft.rfft((values - values.mean(axis=1, keepdims=True)) * window)
    scale = (window**2 * relative).sum(axis=1, keepdims=True)
    power = (spectrum.real**2 + spectrum.imag**2) / scale + floor[:, None]
    bands = [power[:, int(low * n) + 1 : int(high * n) + 1] for low, high, _ in _bands()]
    return {number: bins for number, bins in enumerate(bands) if bins.shape[1] >= _FEWEST_BINS}


def _ceiling(bins: int) -> np.ndarray:
    """The log likelihood on a grid that is centred on a band's median power."""
    excess = np.maximum(VARIANCE_STEP * np.arange(-_REACH, _REACH + 1) - 0.15, 0)
    return -0.5 * excess**2 / (3.5 / bins + 0.12**2)


@lru_cache(maxsize=32)
def _tables(used: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The `taps` and the `densities` of some probes."""
    chosen = [_probes()[number][0] for number in used]
    taps = np.zeros((len(used), 3, max(len(probe.taps) for probe in chosen)))
    for row, probe in zip(taps, chosen, strict=True):
        backwards = probe.taps[::-1]
        row[:, : len(backwards)] = backwards.real, backwards.imag, np.abs(backwards) ** 2
    return taps, np.array([_log_densities(probe.least_rise) for probe in chosen])


@lru_cache(maxsize=8)
def _log_gains(bands: tuple[int, ...], used: tuple[int, ...]) -> np.ndarray:
    return np.column_stack(
        [_bands()[number][2] for number in bands] + [_probes()[number][1] for number in used]
    )


def _blocks(probe: Probe, n: int) -> float:
    return (n - len(probe.taps)) / probe.block


def _trusts(probe: Probe, n: int) -> np.ndarray:
    """Of its word that there is more noise, and that there is less."""
    return np.array([probe.trust, _VETO]) / (1 / _blocks(probe, n) + 1 / _MOST_BLOCKS)


def _thirds(backend: Backend, heard: Heard, used: tuple[int, ...]) -> tuple[Probes, Buffer]:
    """Three successive sums of a probe's squared outputs make a local energy."""
    (count, n), chosen = heard.values.shape, [_probes()[number][0] for number in used]
    columns = [(len(probe.taps), 1 + np.iscomplexobj(probe.taps), probe.span // 3) for probe in chosen]
    lengths, phases, hops = np.array(columns, np.int32).T
    starts = np.append(0, np.cumsum((n - lengths) // hops)).astype(np.int32)
    probes = Probes(backend.resident(_tables(used)[0]), *map(backend.upload, (lengths, phases, hops, starts)))
    thirds = backend.empty((count, int(starts[-1])))
    backend.sum_energies(probes, Heard(*map(backend.upload, heard)), thirds=thirds)
    return probes, thirds


def listen(
    backend: Backend, values: np.ndarray, relative: np.ndarray, floor: np.ndarray, bridged: np.ndarray | None
) -> tuple[Testimony, Buffer]:
    """For several signals, none of whose energies is below its `floor`. Nothing is waited for.

    `relative` is each sample's noise variance over the mean, and `bridged` is as in `Observed`. Beside the
    testimony come its witnesses' `Candidates.log_gains`.
    """
    (count, n), quietest = values.shape, relative.min(axis=1)
    chosen = {
        number: probe
        for number, (probe, _) in enumerate(_probes())
        if _blocks(probe, n) >= _FEWEST_BLOCKS or probe.block < 16
    }
    heard, used = Heard(values, floor, relative, np.where(quietest < 1, quietest, 0)), tuple(chosen)
    probes, thirds = _thirds(backend, heard, used)

    if bridged is not None and quietest[0] == 1:  # It is scaled up for the noise that its lines lack.
        values, relative = bridged[None] * len(bridged) / n, np.ones((1, len(bridged)))
    bands = _in_bands(values, relative, floor)
    lowest = np.zeros((count, len(bands) + len(used)))
    medians = np.hstack([ranked(bins, bins.shape[1] // 2) for bins in bands.values()])
    lowest[:, : len(bands)] = np.log(medians / math.log(2)) - VARIANCE_STEP * _REACH

    hearing = Hearing(
        ceilings=backend.upload(np.array([_ceiling(bins.shape[1]) for bins in bands.values()])),
        densities=backend.resident(_tables(used)[1]),
        trusts=backend.upload(np.array([_trusts(probe, n) for probe in chosen.values()])),
    )
    out = Testimony(
        backend.upload(lowest), backend.empty((*lowest.shape, 2 * _REACH + 1)), backend.empty(lowest.shape)
    )
    backend.hear(probes, hearing, thirds, out=out)
    return out, backend.resident(_log_gains(tuple(bands), used))
