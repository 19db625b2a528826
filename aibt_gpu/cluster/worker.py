"""What runs on a Ray worker, and how many workers a cluster gets."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from aibt_gpu.backends.cuda.backend import CudaBackend
from aibt_gpu.backends.selection import select
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.errors import AibtError, BackendError

_OTHER_MAKERS = re.compile(r"accelerator_type:(AMD|Intel|Apple|MXC|M\d(-|$))")
MOST_TO_A_GPU = 64
_PRECISION = 10_000  # Ray counts a resource in so many parts.


class Worker:
    """A long-lived process with one backend, so that kernels are loaded only once."""

    def start(self, backend: str, threads: int) -> dict[str, Any] | AibtError:
        """Open the backend, within any share of a card that Ray gave, and describe this worker."""
        import ray

        try:
            self._backend = select(backend, threads, self_check)
        except AibtError as error:
            return error
        context, room = ray.get_runtime_context(), MOST_TO_A_GPU
        if isinstance(self._backend, CudaBackend):
            room = self._backend.keep_to(context.get_assigned_resources().get("GPU", 1.0))
        return {
            "backend": self._backend.name,
            "pid": os.getpid(),
            "node": context.get_node_id(),
            "devices": os.environ.get("CUDA_VISIBLE_DEVICES"),
            "room": room,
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


def share_of_a_gpu(sharers: int) -> float:
    """Ray fills one card before the next, so the share must be such that exactly so many workers fill it."""
    return _PRECISION // sharers / _PRECISION


def cores_to_a_gpu(nodes: Iterable[Mapping[str, float]], most_workers: int) -> int | None:
    """Say how many workers each card can be given with none left out; or None, if there is no card."""
    counts = [
        (int(each.get("CPU", 0)), gpus) for each in nodes if (gpus := nvidia_gpus(each)) and each.get("CPU")
    ]
    if not counts:
        return None
    return max(
        1, min(most_workers // sum(gpus for _, gpus in counts), *(cores // gpus for cores, gpus in counts))
    )


def headcount(
    nodes: Iterable[Mapping[str, float]], backend: str, threads: int, sharers: int = 1
) -> tuple[int, int]:
    """Count the GPU workers, `sharers` to a card and with a core each; and the CPU workers."""
    on_gpus = on_cores = 0
    for resources in nodes:
        cores = int(resources.get("CPU", 0))
        feeding = 0 if backend == "cpu" else min(nvidia_gpus(resources) * sharers, cores)
        on_gpus, on_cores = on_gpus + feeding, on_cores + (cores - feeding) // threads
    return on_gpus, 0 if backend == "cuda" else on_cores


def no_workers(resources: Mapping[str, float], backend: str, threads: int) -> BackendError:
    """Say why nothing could be scheduled."""
    wanted = "a GPU and a CPU" if backend == "cuda" else f"{threads} free CPUs on one node"
    have = f"{resources.get('CPU', 0):g} CPUs and {resources.get('GPU', 0):g} GPUs"
    return BackendError(f"no worker could start: each needs {wanted}, and the cluster has {have} in all")
