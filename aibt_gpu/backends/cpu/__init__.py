"""The CPU backend. Importing a module of kernels registers them."""

from aibt_gpu.backends.cpu import (  # noqa: F401
    curves,
    draws,
    fit,
    frames,
    hidden,
    local,
    m_step,
    pilot,
    probes,
    scores,
    spectra,
    summaries,
    sweep,
    transforms,
    weights,
)
from aibt_gpu.backends.cpu.backend import CpuBackend

HOST = CpuBackend(1)
"""For work on one signal that is in too many small steps to be worth a device's waits."""

__all__ = ["HOST", "CpuBackend"]
