"""Setting up the transforms on a backend. A model is one signal under one wavelet."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.packing import pack_places, pack_sizing
from aibt_gpu.backends.records import Bank, Buffer, Scored, Synthesis
from aibt_gpu.denoising.records import Prepared, Run
from aibt_gpu.model.shifts import Shifts
from aibt_gpu.transform.boundary import extend
from aibt_gpu.transform.wavelets import filters

_FEWEST_CURVES = 2
_QUIETEST = 1e-4  # Times the typical size of the noise.


class Models(NamedTuple):
    """A row for each. Those of a signal are adjacent."""

    signal: np.ndarray
    wavelet: np.ndarray

    @classmethod
    def every(cls, signals: int, wavelets: int) -> "Models":
        """Each signal under each wavelet."""
        return cls(*np.divmod(np.arange(signals * wavelets), wavelets))


@lru_cache(maxsize=16)
def _filters(names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    taps = np.array([filters(name).shape[1] for name in names], np.int32)
    padded = [
        np.pad(filters(name), [(0, 0), (0, taps.max() - own)]) for name, own in zip(names, taps, strict=True)
    ]
    return np.array(padded), taps


def _bank(run: Run, wavelet: np.ndarray, power: int = 1) -> Bank:
    banks, taps = _filters(run.options.transform.wavelets)
    return Bank(run.backend.upload(banks[wavelet] ** power), run.backend.upload(taps[wavelet]))


def coefficients_of(run: Run, shifts: Shifts, signals: np.ndarray, models: Models, power: int = 1) -> Buffer:
    """(models, slots), from signals that are not yet extended.

    With `power` 2 the filters are squared, which takes the variances of independent samples to those of their
    coefficients. That is exact for Haar's wavelet and at the finest level. Otherwise it leaves out the slight
    correlation that a changing variance gives to each level's smooth.
    """
    backend, (used, source) = run.backend, np.unique(models.signal, return_inverse=True)
    values = backend.empty((len(source), int(shifts.starts[-1])))
    if len(source):
        extended = backend.upload(extend(signals[used], run.options.transform.boundary))
        bank, sources = _bank(run, models.wavelet, power), backend.upload(source.astype(np.int32))
        backend.analyse(bank, pack_places(backend, shifts), extended, sources, values=values)
    return values


def scored(run: Run, shifts: Shifts, values: Buffer, prepared: Prepared, models: Models) -> Scored:
    """With the size of each coefficient's noise, which is all that the sampler is told of it."""
    backend, noise, (signal, wavelet) = run.backend, prepared.noise, models
    # Each signal has two rows of variances that may need transforming: its profile's, and its patches'.
    needed = np.array([(noise.profile != 1).any(axis=1), prepared.patched.any(axis=1)])[:, signal]
    which, model = np.nonzero(needed)
    by_sample = noise.profile
    if len(model):
        patches = noise.sigma[:, None] ** 2 * prepared.patched**2
        by_sample = np.concatenate([np.maximum(noise.profile, _QUIETEST) ** 2, patches])
    uneven = Models(which * len(noise.profile) + signal[model], wavelet[model])
    variances = coefficients_of(run, shifts, by_sample, uneven, power=2)
    profile, patches = np.where(needed, np.cumsum(needed).reshape(needed.shape) - 1, -1)

    # One count adds about 2^(-depth / 2) to a coefficient, however rare counts are.
    floors = noise.step[signal, None] ** 2 * 0.5 ** np.arange(shifts.levels, 0, -1)
    sizing = pack_sizing(backend, prepared.by_level[signal, wavelet], floors, profile, patches, variances)
    out = Scored(values, backend.empty(values.shape), backend.empty(values.shape))
    backend.standardise(pack_places(backend, shifts), sizing, out)
    return out


def synthesis_of(run: Run, shifts: Shifts, prepared: Prepared, models: Models) -> Synthesis:
    """However long a signal's extension, its mean rests on n samples, and so errs by sigma / sqrt(n)."""
    plan, upload = run.options.transform, run.backend.upload
    used, source = np.unique(models.signal, return_inverse=True)
    return Synthesis(
        places=pack_places(run.backend, shifts),
        bank=_bank(run, models.wavelet),
        averages=upload(extend(prepared.values[used], plan.boundary).mean(axis=1)[source]),
        average_errors=upload(prepared.by_level[models.signal, models.wavelet, 0] / np.sqrt(plan.n)),
    )


def curve_batches(run: Run, count: int) -> Iterator[tuple[slice, Buffer, Buffer]]:
    """Runs of `count` chains. Each has room for their curves, and for a value at each of their sites."""
    length = run.options.transform.length
    size = min(count, max(_FEWEST_CURVES, run.budget // 32 // (8 * length)))
    curves, by_site = run.backend.empty((size, length)), run.backend.empty((size, length - 1))
    for first in range(0, count, size):
        yield slice(first, first + size), curves[: count - first], by_site[: count - first]
