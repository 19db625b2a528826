"""Bayesian denoising of a 1-D signal, with credible bands from exact posterior draws.

Names are imported on first use, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from aibt_gpu.errors import (
    AibtError,
    AibtWarning,
    BackendError,
    CoalescenceError,
    InputError,
    LimitError,
    MissingExtraError,
)
from aibt_gpu.version import __version__

if TYPE_CHECKING:
    from aibt_gpu.cluster.executor import Cluster
    from aibt_gpu.denoising.answers.answer import Answer
    from aibt_gpu.denoising.answers.curve import Curve
    from aibt_gpu.denoising.denoise import denoise
    from aibt_gpu.denoising.load import load
    from aibt_gpu.denoising.noise_result import Noise
    from aibt_gpu.denoising.result import Diagnostics, Result
    from aibt_gpu.model.prior import Prior
    from aibt_gpu.sampler.jobs import Sample
    from aibt_gpu.sampler.sample import sample
    from aibt_gpu.studies import baselines
    from aibt_gpu.studies.load import load_study
    from aibt_gpu.studies.replicate import run_replicate
    from aibt_gpu.studies.run import run_study

_HOMES = {
    "Answer": "denoising.answers.answer",
    "Cluster": "cluster.executor",
    "Curve": "denoising.answers.curve",
    "Diagnostics": "denoising.result",
    "Noise": "denoising.noise_result",
    "Prior": "model.prior",
    "Result": "denoising.result",
    "Sample": "sampler.jobs",
    "denoise": "denoising.denoise",
    "load": "denoising.load",
    "load_study": "studies.load",
    "run_replicate": "studies.replicate",
    "run_study": "studies.run",
    "sample": "sampler.sample",
}

__all__ = [
    "AibtError",
    "AibtWarning",
    "Answer",
    "BackendError",
    "Cluster",
    "CoalescenceError",
    "Curve",
    "Diagnostics",
    "InputError",
    "LimitError",
    "MissingExtraError",
    "Noise",
    "Prior",
    "Result",
    "Sample",
    "__version__",
    "baselines",
    "denoise",
    "load",
    "load_study",
    "run_replicate",
    "run_study",
    "sample",
]


def __getattr__(name: str) -> Any:
    if name == "baselines":
        return importlib.import_module("aibt_gpu.studies.baselines")
    if name not in _HOMES:
        raise AttributeError(f"module 'aibt_gpu' has no attribute {name!r}")
    return getattr(importlib.import_module(f"aibt_gpu.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
