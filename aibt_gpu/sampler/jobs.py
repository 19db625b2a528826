"""A job is a set of chains that can be cut up, merged, and run here or on a cluster."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.kernels import (
    SAMPLING,
)
from aibt_gpu.backends.packing import BYTES_PER_LEVEL, bytes_per_entry, new_chains
from aibt_gpu.extras import require
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import circular_shifts
from aibt_gpu.model.streams import ChainPlan
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import Executor, in_batches, packs
from aibt_gpu.sampler.chains import Coupling, exact_posteriors, realised, uploaded
from aibt_gpu.sampler.rounds import Rounds, after_scouting

_BYTES_PER_SITE = 13
_WORKER_DOUBLINGS = 2
_SITES_PER_TASK = 1 << 21


class Sample(NamedTuple):
    """Independent, exact draws from the posterior of some wavelet coefficients, as `sample` returns them.

    Attributes:
        counts: (..., draws, sites), the number of points at each site.
        coefficients: (..., draws, sites), zero where the count is.
        sweeps: (..., draws), the horizon from which each chain coalesced.

    Examples:
        >>> drawn = aibt.sample([4.0, 0.1, -0.1], sigma=0.1, draws=5)
        >>> bool(np.all(drawn.counts[:, 0] > 0))  # So large a coefficient is never noise.
        True
    """

    counts: np.ndarray
    coefficients: np.ndarray
    sweeps: np.ndarray

    def to_xarray(self) -> Any:
        """Make an `xarray.Dataset` with the `chain` and `draw` dimensions that ArviZ expects."""
        xarray = require("xarray", "frames", "to_xarray")
        batch = [f"signal_{axis}" for axis in range(self.sweeps.ndim - 1)]
        arrays = {name: ([*batch, "draw", "site"][: a.ndim], a) for name, a in self._asdict().items()}
        dataset = xarray.Dataset(arrays, {"draw": np.arange(self.sweeps.shape[-1])})
        return dataset.expand_dims(chain=[0]).transpose("chain", "draw", ...)


class Signals(NamedTuple):
    """Each field has a row for each signal."""

    values: np.ndarray
    sigma: np.ndarray
    """A value for each level."""
    prior: Parameters


@dataclass(frozen=True)
class Job:
    """Some chains, with all that is needed to run them anywhere."""

    signals: Signals
    plan: ChainPlan
    neighbourhood: str
    approximate: bool

    @property
    def count(self) -> int:
        """Give the number of chains."""
        return len(self.plan.draw)

    @property
    def sites(self) -> int:
        """Give the size of the lattice."""
        return self.signals.values.shape[1]

    def part(self, chains: slice | np.ndarray) -> "Job":
        """Give the job of these chains alone."""
        plan = rows.take(self.plan, chains)
        used, model = np.unique(plan.model, return_inverse=True)
        return replace(self, signals=rows.take(self.signals, used), plan=plan._replace(model=model))

    @staticmethod
    def merged(jobs: list["Job"]) -> "Job":
        """Give the chains of several jobs on the same lattice, in order."""
        starts = np.cumsum([0, *(len(job.signals.values) for job in jobs[:-1])])
        plans = [
            job.plan._replace(model=job.plan.model + start) for job, start in zip(jobs, starts, strict=True)
        ]
        return replace(jobs[0], signals=rows.join([job.signals for job in jobs]), plan=rows.join(plans))


def _empty(chains: int, sites: int) -> Sample:
    return Sample(np.empty((chains, sites), np.int32), np.empty((chains, sites)), np.empty(chains, np.int64))


def run_job(backend: Backend, job: Job, first: int, last: int, progress: Progress | None = None) -> Sample:
    """Run a job's rounds from horizon `first` to `last`. Chains that need more have `sweeps` 0."""
    count, sites, levels = job.count, job.sites, job.sites.bit_length()
    backend.prepare(SAMPLING, bool(progress and progress.shown))
    unshifted = circular_shifts(levels, 1)

    def work(some: slice, _: int) -> Sample:
        part = job if some == slice(0, count) else job.part(some)
        values, sigma, prior = part.signals
        posteriors = exact_posteriors(
            backend,
            uploaded(backend, values, unshifted.spread(sigma)),
            prior.in_units_of(sigma),
            unshifted,
            job.neighbourhood,
            job.approximate,
        )
        chains = new_chains(backend, posteriors.sites, part.plan)
        sweeps = after_scouting(Coupling(backend, posteriors, chains), part.count, first, last)
        counts, coefficients = realised(backend, posteriors, chains)
        if progress:
            progress.advance(part.count)
        return Sample(counts, coefficients, sweeps)

    tables = len(job.signals.values) * (sites * bytes_per_entry(backend) + levels * BYTES_PER_LEVEL)
    cost = sites * _BYTES_PER_SITE + tables // count
    return in_batches(work, lambda: _empty(count, sites), count, cost, backend.budget())


def run_elsewhere(executor: Executor, job: Job, first: int, last: int, progress: Progress) -> Sample:
    """Workers do a few doublings each round; the chains left over are repacked for the next."""
    whole = _empty(job.count, job.sites)

    def couple(todo: np.ndarray, horizons: np.ndarray) -> np.ndarray:
        span = int(horizons[0]), min(int(horizons[0]) << _WORKER_DOUBLINGS, last)
        tasks = packs(executor, todo, _SITES_PER_TASK // job.sites)
        for chains, piece in executor.map(run_job, ((pack, (job.part(pack), *span)) for pack in tasks)):
            rows.fill(whole, chains, piece)
            progress.advance(int(np.count_nonzero(piece.sweeps)))
        return whole.sweeps[todo] == 0

    Rounds(couple, np.full(job.count, first), last, growth=2 << _WORKER_DOUBLINGS).go_back()
    return whole
