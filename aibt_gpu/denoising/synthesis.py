"""Setting up the inverse transform on a backend."""

from collections.abc import Iterator

import numpy as np

from aibt_gpu.backends.records import Synthesis
from aibt_gpu.denoising.records import Run
from aibt_gpu.model.lattice import Shifts
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.transform.wavelets import filters

_FEWEST_CURVES = 4


def synthesis_of(
    run: Run, shifts: Shifts, wavelet: np.ndarray, averages: np.ndarray, noise: NoiseFit
) -> Synthesis:
    """Model m has wavelet number `wavelet[m]`, and the mean of its extended signal is `averages[m]`.

    However long the extension, that mean rests on n samples, so its standard error is sigma / sqrt(n).
    """
    plan, upload = run.options.transform, run.backend.upload
    taps = np.array([filters(name).shape[1] for name in plan.wavelets], np.int32)
    banks = np.zeros((len(taps), 2, taps.max()))
    for bank, name, length in zip(banks, plan.wavelets, taps, strict=True):
        bank[:, :length] = filters(name)
    return Synthesis(
        offsets=upload(shifts.offsets),
        filters=upload(banks[wavelet]),
        taps=upload(taps[wavelet]),
        averages=upload(averages),
        average_errors=upload(noise.by_level[np.arange(len(wavelet)), wavelet, 0] / np.sqrt(plan.n)),
    )


def curve_batches(run: Run, count: int) -> Iterator[tuple[slice, int]]:
    """Runs of `count` chains, with their sizes. Several arrays of their curves are alive at once."""
    size = max(_FEWEST_CURVES, run.budget // 32 // (8 * run.options.transform.length))
    return ((slice(first, first + size), min(size, count - first)) for first in range(0, count, size))
