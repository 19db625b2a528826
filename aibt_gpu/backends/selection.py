"""Choosing a backend. A GPU is used only after it has reproduced the CPU on a small problem."""

import os
import warnings
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.cuda.backend import CudaBackend
from aibt_gpu.backends.cuda.device import FORKED, CupyDevice, NoGpuError, current_device, has_nvidia_driver
from aibt_gpu.errors import AibtWarning, BackendError
from aibt_gpu.model import checks
from aibt_gpu.rows import arrays

NAMES = ("auto", "cpu", "cuda")

SelfCheck = Callable[[Backend], Iterable[Any]]
"""A small run, at a sigma of about 1, that uses every kernel which its caller needs."""


def agree(first: Iterable[Any], second: Iterable[Any], sigma: float = 1.0) -> bool:
    """Say whether two backends' results are the same: integers exactly, and the rest to 1e-9 of sigma."""
    return all(
        a.shape == b.shape
        and (np.allclose(a, b, rtol=0, atol=1e-9 * sigma) if a.dtype.kind == "f" else np.array_equal(a, b))
        for a, b in zip(arrays(tuple(first)), arrays(tuple(second)), strict=True)
    )


@cache
def _opened(number: int) -> CudaBackend:
    return CudaBackend(CupyDevice(number))


def open_cuda() -> CudaBackend:
    """Give the backend on the current GPU, not yet checked."""
    return _opened(current_device())


@cache
def _first_look() -> BackendError | int:
    """Say why there is no GPU, or else which process found it. A failed import is slow, and would recur."""
    try:
        current_device()
    except BackendError as error:
        return error
    return os.getpid()


@cache
def _checked_cuda(number: int, self_check: SelfCheck) -> Backend | BackendError:
    """Give the backend on a device, or the reason why it cannot be used."""
    try:
        backend = _opened(number)
        results = self_check(backend)
    except BackendError as error:
        return error
    except Exception as error:
        return BackendError(
            f"the GPU failed its self-check ({type(error).__name__}: {error}); run aibt verify"
        )
    if agree(results, self_check(CpuBackend(1))):
        return backend
    return BackendError("the GPU failed its self-check: its result differs from the CPU's; run aibt verify")


def _cuda(self_check: SelfCheck) -> Backend | BackendError:
    if isinstance(finder := _first_look(), BackendError):
        return finder
    return _checked_cuda(current_device(), self_check) if finder == os.getpid() else BackendError(FORKED)


def select(backend: str | Backend, threads: int | None, self_check: SelfCheck) -> Backend:
    """Give the backend of that name. "auto" is CUDA if a GPU passes `self_check`; "cuda" never falls back."""
    if isinstance(backend, CpuBackend | CudaBackend):
        return backend
    checks.choice("backend", backend, NAMES)
    cpu = CpuBackend(threads)
    if backend == "cpu" or (backend == "auto" and not has_nvidia_driver()):  # CuPy is slow to import.
        return cpu
    cuda = _cuda(self_check)
    if not isinstance(cuda, BackendError):
        return cuda
    if backend == "cuda":
        raise BackendError(str(cuda)) from cuda
    if not isinstance(cuda, NoGpuError):
        warnings.warn(f"using the CPU, because the GPU cannot be used: {cuda}", AibtWarning, stacklevel=3)
    return cpu
