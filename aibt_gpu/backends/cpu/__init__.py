"""The CPU backend. Importing one of its modules of kernels registers them."""

from aibt_gpu.backends.cpu import (  # noqa: F401
    cosines,
    draws,
    extremes,
    fit,
    local,
    m_step,
    means,
    medians,
    scores,
    summaries,
    sweep,
    transforms,
    weights,
)
from aibt_gpu.backends.cpu.backend import CpuBackend

__all__ = ["CpuBackend"]
