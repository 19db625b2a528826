"""Sets of chains that can be cut up, merged, and run here or on a cluster."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.extras import require
from aibt_gpu.model import streams
from aibt_gpu.model.lattice import circular_shifts
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import Executor, fill, in_batches, packs
from aibt_gpu.sampler.posterior import BYTES_PER_ENTRY, BYTES_PER_LEVEL, Chains, Posteriors
from aibt_gpu.sampler.rounds import run_rounds, run_scouted_rounds

_BYTES_PER_SITE = 13
_WORKER_DOUBLINGS = 2
_SITES_PER_TASK = 1 << 21


class Sample(NamedTuple):
    """Independent exact draws.

    Attributes:
        counts: (..., draws, sites), the number of points at each site.
        coefficients: (..., draws, sites), zero where the count is.
        sweeps: (..., draws), the horizon from which each chain coalesced.
    """

    counts: np.ndarray
    coefficients: np.ndarray
    sweeps: np.ndarray

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the `chain` and `draw` dimensions that ArviZ expects."""
        xarray = require("xarray", "frames", "to_xarray")
        batch = [f"signal_{axis}" for axis in range(self.sweeps.ndim - 1)]
        arrays = {name: ([*batch, "draw", "site"][: a.ndim], a) for name, a in self._asdict().items()}
        dataset = xarray.Dataset(arrays, {"draw": np.arange(self.sweeps.shape[-1])})
        return dataset.expand_dims(chain=[0]).transpose("chain", "draw", ...)


@dataclass(frozen=True)
class Job:
    """Some chains, with all that is needed to run them anywhere."""

    values: np.ndarray
    parameters: np.ndarray
    keys: np.ndarray
    signals: np.ndarray
    draws: np.ndarray
    neighbourhood: str
    approximate: bool

    def part(self, chains: slice | np.ndarray) -> "Job":
        """The job of these chains alone."""
        used, signals = np.unique(self.signals[chains], return_inverse=True)
        arrays = self.values[used], self.parameters[used], self.keys[used], signals, self.draws[chains]
        return Job(*arrays, self.neighbourhood, self.approximate)

    @classmethod
    def merged(cls, jobs: list["Job"]) -> "Job":
        """The chains of several jobs on the same lattice, in order."""
        starts = np.cumsum([0, *(len(job.values) for job in jobs)])
        parts = [
            (j.values, j.parameters, j.keys, j.signals + start, j.draws)
            for j, start in zip(jobs, starts, strict=False)
        ]
        values, parameters, keys, signals, draws = map(np.concatenate, zip(*parts, strict=True))
        return cls(values, parameters, keys, signals, draws, jobs[0].neighbourhood, jobs[0].approximate)


def _empty(chains: int, sites: int) -> Sample:
    return Sample(np.empty((chains, sites), np.int32), np.empty((chains, sites)), np.empty(chains, np.int64))


def run_job(backend: Backend, job: Job, first: int, last: int, progress: Progress | None = None) -> Sample:
    """Run a job's rounds from horizon `first` to `last`. Chains that need more have `sweeps` 0."""
    count, sites, levels = len(job.draws), job.values.shape[1], job.parameters.shape[1]

    def work(chains: slice, _: int) -> Sample:
        part = job if chains == slice(0, count) else job.part(chains)
        unshifted = circular_shifts(levels, 1)
        posteriors = Posteriors(
            backend,
            part.values,
            part.parameters,
            unshifted,
            job.neighbourhood,
            approximate=job.approximate,
        )
        running = Chains(posteriors, streams.chains(part.keys, part.signals, part.draws))
        sweeps = run_scouted_rounds(running.couple, running.count, first, last)
        coefficients, counts = (
            backend.empty((running.count, sites), kind) for kind in (np.float64, np.int32)
        )
        running.realise(coefficients, counts)
        if progress:
            progress.advance(running.count)
        return Sample(backend.download(counts), backend.download(coefficients), sweeps)

    tables = len(job.values) * (sites * BYTES_PER_ENTRY + levels * BYTES_PER_LEVEL)
    cost = sites * _BYTES_PER_SITE + tables // count
    return in_batches(work, lambda: _empty(count, sites), count, cost, backend.budget())


def run_elsewhere(executor: Executor, job: Job, first: int, last: int, progress: Progress) -> Sample:
    """Workers do a few doublings each round; the chains left over are repacked for the next."""
    whole = _empty(len(job.draws), job.values.shape[1])

    def couple(todo: np.ndarray, horizon: int) -> np.ndarray:
        span = horizon, min(horizon << _WORKER_DOUBLINGS, last)
        tasks = packs(executor, todo, _SITES_PER_TASK // job.values.shape[1])
        for chains, piece in executor.map(run_job, ((pack, (job.part(pack), *span)) for pack in tasks)):
            fill(whole, chains, piece)
            progress.advance(int(np.count_nonzero(piece.sweeps)))
        return whole.sweeps[todo]

    run_rounds(couple, len(job.draws), first, last, growth=2 << _WORKER_DOUBLINGS)
    return whole
