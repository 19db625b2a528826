"""This module says what runs on a Ray worker, and how many workers a cluster gets."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from aibt_gpu.backends.selection import select
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.errors import AibtError, BackendError

_OTHER_MAKERS = re.compile(r"accelerator_type:(AMD|Intel|Apple|MXC|M\d(-|$))")


class Worker:
    """This is a long-lived process with one backend, so that kernels are loaded once."""

    def start(self, backend: str, threads: int) -> dict[str, Any] | AibtError:
        """Open the backend, and describe this worker."""
        try:
            self._backend = select(backend, threads, self_check)
        except AibtError as error:
            return error
        return {
            "backend": self._backend.name,
            "pid": os.getpid(),
            "devices": os.environ.get("CUDA_VISIBLE_DEVICES"),
        }

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call `function`. An error meant for the user travels back as a value, free of Ray's traceback."""
        try:
            return function(self._backend, *arguments)
        except AibtError as error:
            return error


def nvidia_gpus(resources: Mapping[str, float]) -> int:
    """Ray counts every maker's devices as "GPU", and names their kind in another resource."""
    return 0 if any(map(_OTHER_MAKERS.match, resources)) else int(resources.get("GPU", 0))


def headcount(nodes: Iterable[Mapping[str, float]], backend: str, threads: int) -> tuple[int, int]:
    """Count the GPU workers, which also take a core each, and the CPU workers. None spans nodes."""
    on_gpus = on_cores = 0
    for resources in nodes:
        cores = int(resources.get("CPU", 0))
        gpus = 0 if backend == "cpu" else min(nvidia_gpus(resources), cores)
        on_gpus, on_cores = on_gpus + gpus, on_cores + (cores - gpus) // threads
    return on_gpus, 0 if backend == "cuda" else on_cores


def no_workers(resources: Mapping[str, float], backend: str, threads: int) -> BackendError:
    """Say why nothing could be scheduled."""
    wanted = "a GPU and a CPU" if backend == "cuda" else f"{threads} free CPUs on one node"
    have = f"{resources.get('CPU', 0):g} CPUs and {resources.get('GPU', 0):g} GPUs"
    return BackendError(f"no worker could start: each needs {wanted}, and the cluster has {have} in all")
