"""The CPU backend. Importing a module of kernels registers them."""

from aibt_gpu.backends.cpu import curves, draws, fit, local, scores, summaries, sweep, transforms, weights  # noqa: F401
from aibt_gpu.backends.cpu.backend import CpuBackend

__all__ = ["CpuBackend"]
