"""The inverse transform of a batch of models, on a backend."""

from collections.abc import Iterator, Sequence

import numpy as np

from aibt_gpu.backends.base import Backend, Buffer
from aibt_gpu.denoising.wavelets import filters
from aibt_gpu.model.lattice import Shifts

_FEWEST_CURVES = 4


class Synthesis:
    """Model m has the wavelet `names[m]`, and the mean of its extended signal is `means[m]`.

    However long the extension, that mean rests on `n` samples, so its standard error is sigma / sqrt(n).
    """

    def __init__(
        self, backend: Backend, names: Sequence[str], means: np.ndarray, shifts: Shifts, n: int
    ) -> None:
        taps = np.array([filters(name).shape[1] for name in names], np.int32)
        banks = np.zeros((len(names), 2, taps.max()))
        for bank, name, length in zip(banks, names, taps, strict=True):
            bank[:, :length] = filters(name)
        self._backend, means = backend, np.column_stack([means, np.full(len(means), n**-0.5)])
        self._reads = [backend.upload(array) for array in (shifts.offsets, banks, taps, means)]

    def __call__(self, curves: Buffer, chains: Buffer, first: int = 0) -> None:
        """Turn the coefficients of `chains[first:]` into curves, in place."""
        scratch = self._backend.empty((curves.shape[0], 2 * curves.shape[1]))
        self._backend.run("synthesise", curves, scratch, chains, *self._reads, first)


def curve_batches(count: int, length: int, budget: int) -> Iterator[tuple[int, tuple[int, int]]]:
    """The first chain and the shape of each batch of curves. Several such arrays are alive at once."""
    size = max(_FEWEST_CURVES, budget // 32 // (8 * length))
    return ((first, (min(size, count - first), length)) for first in range(0, count, size))
