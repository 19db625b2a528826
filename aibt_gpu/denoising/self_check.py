"""A GPU must pass this self-check before it denoises."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.kernels import FinishLocally
from aibt_gpu.backends.packing import new_chains
from aibt_gpu.backends.records import Span
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import check_call
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.model import streams
from aibt_gpu.model.prior import Prior
from aibt_gpu.model.shifts import circular_shifts
from aibt_gpu.sampler.chains import advance, exact_posteriors, uploaded


def _finished_locally(backend: Backend) -> np.ndarray:
    """`denoise` finishes chains in patches only on a long signal, which would make the check slow."""
    values = 4 * np.sin(np.arange(255.0)[None] ** 2) ** 5
    prior = rows.stack([Prior(0.7, 2.0, 2.0).by_level(8)])
    posteriors = exact_posteriors(
        backend, uploaded(backend, values, np.ones(values.shape)), prior, circular_shifts(8, 1), "full"
    )
    chains = new_chains(backend, posteriors.sites, streams.first_draws(streams.keys([(0, 0)]), 4))
    todo = np.arange(4)
    (undecided,) = advance(backend, posteriors, chains, todo, Span(4, 0, fresh=True))
    backend.run(FinishLocally(posteriors, chains, backend.upload(todo), 16, 3, undecided))
    return backend.download(chains.states)


def self_check(backend: Backend) -> tuple[Outputs, np.ndarray]:
    """Run every kernel of the defaults, on two signals that between them use both kinds of lattice."""
    time, noise = np.arange(1024) / 1024, np.random.default_rng(0).standard_normal((2, 1024))
    signals = 6.0 * (time > 0.4) + 5 * np.sin(40 * time**2) + (0.2 + 2 * time) * noise
    signals[1] += 3 * np.sin(500 * time)
    call = check_call(signals, Settings(wavelet=("haar", "db2", "cosine64"), draws=16))
    return denoise_rows(backend, call.inputs, call.options), _finished_locally(backend)
