"""The two median estimators."""

import numpy as np

from aibt_gpu.backends.base import Buffer
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.synthesis import Synthesis
from aibt_gpu.model import streams
from aibt_gpu.sampler.posterior import Posteriors


class Medians:
    """The coefficients' medians under each model and shift. Chain i is draw `draw[i]` of model `model[i]`."""

    def __init__(self, posteriors: Posteriors, model: np.ndarray, draw: np.ndarray, options: Options) -> None:
        self._posteriors, self._backend, backend = posteriors, posteriors.backend, posteriors.backend
        pairs, group, self._totals = np.unique(
            model * options.shifts + draw % options.shifts, return_inverse=True, return_counts=True
        )
        self.models, self._shifts = np.divmod(pairs, options.shifts)
        self._groups, self._shape = backend.upload(group.astype(np.int32)), (len(pairs), 2, options.length)
        self._exact = options.estimator == "median"
        if self._exact:
            self._included = backend.zeros(self._shape)
        else:
            place = np.empty(len(group), np.int32)
            place[np.argsort(group, kind="stable")] = np.concatenate(
                [np.arange(total) for total in self._totals]
            )
            self._places, half = backend.upload(place), (*self._shape, int(self._totals.max()) // 2 + 1)
            self._heaps = backend.empty(half), backend.empty(half, np.int32)

    def add(self, included: Buffer, coefficients: Buffer, first: int) -> None:
        """Take in the inclusion probabilities and the drawn coefficients of chains `first` onward."""
        backend = self._backend
        if self._exact:
            backend.run(
                "accumulate",
                included,
                self._included,
                self._groups,
                backend.empty((0,)),
                backend.empty((0, 0)),
                first,
            )
        else:
            backend.run("keep_extremes", coefficients, *self._heaps, self._groups, self._places, first)

    def curves(self, synthesise: Synthesis) -> tuple[Buffer, Buffer]:
        """A curve for each of `models`, and the number of chains behind it."""
        p, backend, (count, _, length) = self._posteriors, self._backend, self._shape
        keyless = np.zeros((p.values.shape[0], 2), np.uint32)  # Nothing here is random.
        chains = backend.upload(streams.chains(keyless, self.models, self._shifts))
        totals = backend.upload(self._totals.astype(float))
        if self._exact:
            medians = backend.zeros((count, length))
            reads = p.slots, p.values, p.table, p.terms, p.parameters, p.approximate
            backend.run("median", medians, self._included, totals, chains, *reads)
        else:
            both = backend.empty(self._shape)
            backend.run("quantiles", both, *self._heaps, backend.upload((self._totals - 1) / 2))
            middle = backend.download(both)[:, 1]
            middle[:, -1] = 0  # The scaling coefficient stays as observed.
            medians = backend.upload(middle)
        synthesise(medians, chains)
        return medians, totals
