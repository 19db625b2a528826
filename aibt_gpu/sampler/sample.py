"""`sample` makes exact draws of wavelet coefficients under a given prior."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aibt_gpu import defaults, limits, rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks, streams
from aibt_gpu.model.prior import Prior, as_prior
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import Executor
from aibt_gpu.sampler.jobs import Job, Sample, Signals, run_elsewhere, run_job
from aibt_gpu.sampler.rounds import opening_horizon, require_coalescence


def self_check(backend: Backend) -> Sample:
    """Run the self-check that a GPU must pass before it samples."""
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
    sigma = checks.spread("sigma", checks.per_level("sigma", sigma), sites.bit_length())
    parameters = prior.by_level(sites.bit_length())
    if not np.abs(values).max() / 1e150 < sigma.min():
        raise InputError(
            "sigma must be more than 1e-150 of the largest coefficient; both are in the data's units"
        )
    draws = checks.whole("draws", draws, 1, limits.MAX_DRAWS)
    checks.choice("approximation", approximation, defaults.APPROXIMATIONS)
    count = len(values) * draws
    limits.require_room(len(values), sites, draws, count * (12 * sites + 40))
    keys = streams.keys(streams.addresses(seed, stream, len(values)))

    def for_all(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, (len(values), *array.shape))

    signals = Signals(values, for_all(sigma), rows.each(for_all, parameters))
    job = Job(signals, streams.first_draws(keys, draws), prior.neighbourhood, approximation is not None)
    return job, (*batch, draws)


def horizons(job: Job, first_horizon: int | None, max_sweeps: int) -> tuple[int, int]:
    """Give the first and the last horizon of a job's rounds."""
    first = opening_horizon(job.sites.bit_length()) if first_horizon is None else first_horizon
    return checks.horizon("first_horizon", first), checks.horizon("max_sweeps", max_sweeps)


def package(result: Sample, shape: tuple[int, ...], max_sweeps: int) -> Sample:
    """Give a job's chains in the shape that `prepare` gave, provided that all of them coalesced."""
    require_coalescence(result.sweeps, max_sweeps)
    return Sample(*(array.reshape(*shape, *array.shape[1:]) for array in result))


def sample(
    coefficients: ArrayLike,
    *,
    sigma: float | ArrayLike,
    prior: Prior | None = None,
    draws: int = defaults.SAMPLE_DRAWS,
    seed: int | ArrayLike | None = defaults.SEED,
    stream: int | ArrayLike = defaults.STREAM,
    approximation: str | None = None,
    first_horizon: int | None = None,
    max_sweeps: int = defaults.MAX_SWEEPS,
    backend: str | Backend = "auto",
    threads: int | None = None,
    cluster: Executor | None = None,
    progress: bool | None = None,
) -> Sample:
    """Draw exactly and independently from the posterior of noisy wavelet coefficients.

    Args:
        coefficients: (..., 2^J - 1) detail coefficients of an orthonormal transform, coarse to fine.
        sigma: The noise's standard deviation: a number, or one per level.
        prior: A complete `Prior`; by default, the paper's.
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

    Examples:
        >>> aibt.sample([4.0, 0.1, -0.1], sigma=0.1, draws=5).coefficients.shape
        (5, 3)
    """
    job, shape = prepare(coefficients, sigma, prior, draws, seed, stream, approximation)
    first, last = horizons(job, first_horizon, max_sweeps)
    with Progress("Sampling", job.count, progress) as bar:
        if cluster is None:
            result = run_job(select(backend, threads, self_check), job, first, last, bar)
        else:
            result = run_elsewhere(cluster, job, first, last, bar)
    return package(result, shape, last)
