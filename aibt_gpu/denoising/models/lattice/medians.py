"""The two estimators that take medians of coefficients."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.kernels import (
    Expect,
    KeepExtremes,
    Median,
    Quantiles,
)
from aibt_gpu.backends.packing import pack_plan
from aibt_gpu.backends.records import Curves, Extremes, Posteriors
from aibt_gpu.denoising.models.lattice.basis import Synthesiser
from aibt_gpu.denoising.records import Run
from aibt_gpu.model.streams import ChainPlan


class Medians:
    """The coefficients' medians in each group of chains that share a model and a shift."""

    def __init__(self, run: Run, plan: ChainPlan, shifts: int) -> None:
        backend, transform = run.backend, run.options.transform
        pair = plan.model * shifts + plan.draw % shifts
        _, leaders, group, self._totals = np.unique(pair, True, True, True)
        self._backend, self._leaders = backend, rows.take(plan, leaders)
        self._group, self._shape = group.astype(np.int32), (len(leaders), transform.length)
        self._exact = run.options.estimator == "median"
        if self._exact:
            self._inclusion = backend.zeros((len(leaders), transform.length - 1))
        else:
            place = np.empty(len(group), np.int32)
            place[np.argsort(group, kind="stable")] = np.concatenate(
                [np.arange(total) for total in self._totals]
            )
            self._groups, self._places = backend.upload(self._group), backend.upload(place)
            self._ones = backend.upload(np.ones(len(place)))
            halves = len(leaders), 2, transform.length, int(self._totals.max()) // 2 + 1
            self._halves = Extremes(backend.empty(halves), backend.empty(halves, np.int32))

    def add_inclusion(self, call: Expect, firsts: np.ndarray) -> None:
        """Sum the inclusion probabilities of a call's pools, which start at these chains, by shift."""
        if self._exact:
            groups = self._backend.upload(self._group[firsts])
            self._backend.run(call._replace(groups=groups, inclusion=self._inclusion))

    def add_draws(self, coefficients: Buffer, first: int) -> None:
        """Take in the drawn coefficients of chains `first` onward."""
        if not self._exact:
            some = slice(first, first + coefficients.shape[0])
            draws = Curves(coefficients, self._groups[some], self._places[some], self._ones[some])
            self._backend.run(KeepExtremes(draws, self._halves))

    def curves(
        self, posteriors: Posteriors, synthesise: Synthesiser, signals: np.ndarray, emphasis: np.ndarray
    ) -> Curves:
        """Give a curve for each group. A chain of model m counts `emphasis[m]` times for `signals[m]`."""
        backend, chains = self._backend, pack_plan(self._backend, self._leaders)
        if self._exact:
            medians = backend.zeros(self._shape)
            inclusion = backend.upload(backend.download(self._inclusion) / self._totals[:, None])
            backend.run(Median(posteriors, chains, inclusion, medians))
        else:
            from_each_end = backend.empty(self._halves.tails.shape[:3])
            backend.run(Quantiles(self._halves, backend.upload((self._totals - 1) / 2), from_each_end))
            middle = backend.download(from_each_end)[:, 1]
            middle[:, -1] = 0  # The scaling coefficient stays as observed.
            medians = backend.upload(middle)
        synthesise(chains, medians)
        return Curves(
            medians,
            groups=backend.upload(signals[self._leaders.model].astype(np.int32)),
            numbers=backend.upload(self._leaders.draw.astype(np.int32)),
            repeats=backend.upload(self._totals * emphasis[self._leaders.model]),
        )
