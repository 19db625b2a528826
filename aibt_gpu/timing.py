"""Timing a GPU against its own machine's CPU, for `aibt verify --report`."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pywt

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import agree
from aibt_gpu.denoising.denoise import denoise
from aibt_gpu.model.prior import Prior
from aibt_gpu.sampler.sample import sample

DENOISINGS = ((1, 2048), (1, 1 << 16), (256, 1024))
"""Each is a number of signals, and their length."""
SAMPLINGS = ((10_000, 2048),)
"""Each is a number of draws, and the length of the signal."""
_ROUNDS = 3

Work = Callable[[Backend], Any]


class Durations(NamedTuple):
    """Median times, in seconds."""

    work: str
    cpu: float
    cuda: float
    same: bool


def _noisy(signals: int, n: int) -> np.ndarray:
    truth = pywt.data.demo_signal("Bumps", n)
    return 7 * truth / truth.std() + np.random.default_rng(0).standard_normal((signals, n))


def _denoised(signals: np.ndarray, backend: Backend) -> tuple[np.ndarray, ...]:
    with warnings.catch_warnings(action="ignore"):
        result = denoise(signals, backend=backend, progress=False)
    return result.estimate, result.lower, result.upper


def _sampled(details: np.ndarray, draws: int, backend: Backend) -> tuple[np.ndarray, ...]:
    return sample(
        details, sigma=1.0, prior=Prior(0.5, 3.0, 7.0), draws=draws, backend=backend, progress=False
    )


def _works() -> Iterator[tuple[str, Work]]:
    for draws, n in SAMPLINGS:
        details = np.concatenate(pywt.wavedec(_noisy(1, n)[0], "haar", "periodization")[1:])
        yield f"sample, {draws:,} draws of {n - 1:,} sites", partial(_sampled, details, draws)
    for signals, n in DENOISINGS:
        yield f"denoise, {signals} x {n:,}", partial(_denoised, _noisy(signals, n))


def _seconds(work: Work, backend: Backend) -> float:
    """Every work ends by downloading its result, so nothing is left queued."""
    start = time.perf_counter()
    work(backend)
    return time.perf_counter() - start


def time_both(cpu: Backend, cuda: Backend) -> Iterator[Durations]:
    """Time each piece of work on both in turn, after a first run of each whose results are compared."""
    for name, work in _works():
        same = agree(work(cuda), work(cpu))
        times = [(_seconds(work, cpu), _seconds(work, cuda)) for _ in range(_ROUNDS)]
        on_cpu, on_cuda = np.median(times, axis=0)
        yield Durations(name, on_cpu, on_cuda, same)
