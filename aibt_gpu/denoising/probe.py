"""The self-check that a GPU must pass before it denoises."""

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import check_call
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.records import Outputs


def probe(backend: Backend) -> Outputs:
    """Denoise two signals that between them reach every kernel of the defaults."""
    time, noise = np.arange(1024) / 1024, np.random.default_rng(0).standard_normal((2, 1024))
    signals = 6.0 * (time > 0.4) + 5 * np.sin(40 * time**2) + (0.2 + 2 * time) * noise
    signals[1] += 3 * np.sin(900 * time)
    call = check_call(signals, Settings(wavelet=("haar", "db2", "cosine64"), draws=16))
    return denoise_rows(backend, call.inputs, call.options)
