"""`sample`: exact draws of wavelet coefficients under a given prior."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from aibt_gpu import limits
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.model import checks, streams
from aibt_gpu.model.lattice import circular_shifts
from aibt_gpu.model.layout import SIGMA
from aibt_gpu.model.prior import Prior, as_prior
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import in_batches
from aibt_gpu.sampler.posterior import BYTES_PER_ENTRY, BYTES_PER_LEVEL, Chains, Posteriors
from aibt_gpu.sampler.rounds import MAX_SWEEPS, opening_horizon, require_coalescence, run_rounds

APPROXIMATIONS = (None, "paper")
_BYTES_PER_SITE = 13
_WORKER_DOUBLINGS = 2
_SITES_PER_TASK = 1 << 21


class Executor(Protocol):
    """Somewhere else to run tasks, such as `aibt_gpu.Cluster`."""

    @property
    def size(self) -> int:
        """The number of workers."""

    def map(
        self, function: Callable[..., Any], tasks: Iterator[tuple[Any, tuple]]
    ) -> Iterator[tuple[Any, Any]]:
        """For each (tag, arguments), yield (tag, function(backend, *arguments)) as it finishes."""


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


def _fill(whole: Sample, chains: slice | np.ndarray, piece: Sample) -> None:
    for target, source in zip(whole, piece, strict=True):
        target[chains] = source


def run_job(backend: Backend, job: Job, first: int, last: int, progress: Progress | None = None) -> Sample:
    """Run a job's rounds from horizon `first` to `last`. Chains that need more have `sweeps` 0."""
    count, sites, levels = len(job.draws), job.values.shape[1], job.parameters.shape[1]

    def work(chains: slice, _: int) -> Sample:
        part, unshifted = job.part(chains), circular_shifts(levels, 1)
        posteriors = Posteriors(
            backend,
            part.values,
            part.parameters,
            unshifted,
            job.neighbourhood,
            approximate=job.approximate,
        )
        running = Chains(posteriors, streams.chains(part.keys, part.signals, part.draws))
        sweeps = run_rounds(running.couple, running.count, first, last)
        coefficients, counts = (
            backend.empty((running.count, sites), kind) for kind in (np.float64, np.int32)
        )
        running.realise(coefficients, counts)
        return Sample(backend.download(counts), backend.download(coefficients), sweeps)

    tables = len(job.values) * (sites * BYTES_PER_ENTRY + levels * BYTES_PER_LEVEL)
    whole = None
    for chains, piece in in_batches(work, count, sites * _BYTES_PER_SITE + tables // count, backend.budget()):
        if progress:
            progress.advance(len(piece.sweeps))
        if len(piece.sweeps) == count:
            return piece
        whole = whole or _empty(count, sites)
        _fill(whole, chains, piece)
    assert whole is not None
    return whole


def _run_elsewhere(executor: Executor, job: Job, first: int, last: int, progress: Progress) -> Sample:
    """Workers do a few doublings each round; the chains left over are repacked for the next."""
    whole = _empty(len(job.draws), job.values.shape[1])

    def couple(todo: np.ndarray, horizon: int) -> np.ndarray:
        size = max(1, min(_SITES_PER_TASK // job.values.shape[1], -(-len(todo) // executor.size)))
        span = horizon, min(horizon << _WORKER_DOUBLINGS, last)
        packs = (todo[start : start + size] for start in range(0, len(todo), size))
        for chains, piece in executor.map(run_job, ((pack, (job.part(pack), *span)) for pack in packs)):
            _fill(whole, chains, piece)
            progress.advance(int(np.count_nonzero(piece.sweeps)))
        return whole.sweeps[todo]

    run_rounds(couple, len(job.draws), first, last, growth=2 << _WORKER_DOUBLINGS)
    return whole


def probe(backend: Backend) -> Sample:
    """The self-check that a GPU must pass before it samples."""
    values = 4 * np.sin(np.arange(2 * 63.0).reshape(2, 63) ** 2)
    return sample(values, sigma=1.0, prior=Prior(0.5, 2.0, 2.0), draws=8, backend=backend, progress=False)


def prepare(
    coefficients: ArrayLike,
    sigma: Any,
    prior: Any,
    draws: int,
    seed: Any,
    stream: Any,
    approximation: str | None,
) -> tuple[Job, tuple[int, ...]]:
    """Check the arguments of `sample`; return its chains, and their shape in the result."""
    values = checks.real_array("coefficients", coefficients)
    *batch, sites = values.shape
    if values.size == 0 or sites & (sites + 1):
        raise InputError(
            f"coefficients must have 2^J - 1 values (1, 3, 7, 15, ...) on its last axis; "
            f"got shape {values.shape}. Leave out the scaling coefficient, or use denoise for a signal"
        )
    values = values.reshape(-1, sites)
    prior = Prior() if prior is None else as_prior(prior)
    if not prior.complete:
        raise InputError("sample needs a prior with lam, gamma and tau all given; denoise can fit them")
    table = prior.parameters(sites.bit_length(), checks.per_level("sigma", sigma))
    if not np.abs(values).max() / 1e150 < table[:, SIGMA].min():
        raise InputError(
            "sigma must be more than 1e-150 of the largest coefficient; both are in the data's units"
        )
    draws = checks.whole("draws", draws, 1, limits.MAX_DRAWS)
    checks.choice("approximation", approximation, APPROXIMATIONS)
    count = len(values) * draws
    limits.require_room(len(values), sites, draws, count * (12 * sites + 40))
    keys = streams.keys(streams.addresses(seed, stream, len(values)))
    parameters, chains = (
        np.broadcast_to(table, (len(values), *table.shape)),
        np.divmod(np.arange(count), draws),
    )
    return Job(values, parameters, keys, *chains, prior.neighbourhood, approximation is not None), (
        *batch,
        draws,
    )


def horizons(job: Job, first_horizon: int | None, max_sweeps: int) -> tuple[int, int]:
    """The first and the last horizon of a job's rounds."""
    first = opening_horizon(job.parameters.shape[1]) if first_horizon is None else first_horizon
    return checks.horizon("first_horizon", first), checks.horizon("max_sweeps", max_sweeps)


def package(result: Sample, shape: tuple[int, ...], max_sweeps: int) -> Sample:
    """A job's chains in the shape that `prepare` gave, provided that all of them coalesced."""
    require_coalescence(result.sweeps, max_sweeps)
    return Sample(*(array.reshape(*shape, *array.shape[1:]) for array in result))


def sample(
    coefficients: ArrayLike,
    *,
    sigma: float | ArrayLike,
    prior: Prior | None = None,
    draws: int = 1000,
    seed: int | ArrayLike | None = 0,
    stream: int | ArrayLike = 0,
    approximation: str | None = None,
    first_horizon: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    backend: str | Backend = "auto",
    threads: int | None = None,
    cluster: Executor | None = None,
    progress: bool | None = None,
) -> Sample:
    """Draw exactly and independently from the posterior of noisy wavelet coefficients.

    Args:
        coefficients: (..., 2^J - 1) detail coefficients of an orthonormal transform, coarse to fine.
        sigma: The noise's standard deviation: a number, or one per level.
        prior: The paper's by default.
        draws: Draws for each signal. Draw i is the same however many are asked for.
        seed: An integer, one for each signal, or None for a fresh one.
        stream: Signal i of a batch uses stream `stream + i`, so `stream=i` reproduces it alone.
        approximation: "paper" pins the sites whose dominating rate is above e^4, as the paper does.
        first_horizon: How many sweeps back the first round starts: 2 to 16 by default, by the lattice's
            size. It changes `sweeps`, not the draws.
        max_sweeps: A chain that has not coalesced from this far back raises `CoalescenceError`.
        backend: "auto", "cpu" or "cuda".
        threads: For the CPU backend; all available cores by default.
        cluster: An `aibt_gpu.Cluster` to run on. Its workers have their own backends.
        progress: Whether long work shows a bar; by default, in a terminal.

    >>> sample([4.0, 0.1, -0.1], sigma=0.1, draws=5).coefficients.shape
    (5, 3)
    """
    job, shape = prepare(coefficients, sigma, prior, draws, seed, stream, approximation)
    first, last = horizons(job, first_horizon, max_sweeps)
    with Progress("Sampling", len(job.draws), progress) as bar:
        if cluster is None:
            result = run_job(select(backend, threads, probe), job, first, last, bar)
        else:
            result = _run_elsewhere(cluster, job, first, last, bar)
    return package(result, shape, last)
