"""What this machine's GPUs gain on a small study, and what limits them, for `aibt verify --report`."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.kernels import Kernel
from aibt_gpu.cluster.executor import Cluster
from aibt_gpu.errors import BackendError, MissingExtraError
from aibt_gpu.sampler.batches import Executor
from aibt_gpu.studies.run import run_study

SPEC: dict[str, Any] = {"signals": ["Blocks", "Doppler"], "lengths": [256], "rsnr": [7], "methods": ["aibt"]}
REPLICATES = 512
"""Each worker gets so many of each signal."""
_MOST_WARM_UPS = 5
_NEAR = 0.7  # A rate that is this share of what the cores could feed is limited by them.


class _Clocked(CpuBackend):
    """One thread that times its kernels, in a list that its copies share."""

    def __init__(self) -> None:
        super().__init__(1)
        self.seconds: list[float] = []

    def run(self, call: Kernel) -> None:
        start = time.perf_counter()
        super().run(call)
        self.seconds.append(time.perf_counter() - start)


class _Timed:
    """An `Executor` that times the tasks of another, or of a backend. A study's tables are left out."""

    def __init__(self, where: Backend | Executor) -> None:
        self._where, self.seconds = where, 0.0

    @property
    def size(self) -> int:
        return getattr(self._where, "size", 1)

    def map(
        self, function: Callable[..., Any], tasks: Iterator[tuple[Any, tuple]]
    ) -> Iterator[tuple[Any, Any]]:
        where, start = self._where, time.perf_counter()
        if hasattr(where, "map"):
            yield from where.map(function, tasks)
        else:
            yield from ((tag, function(where, *arguments)) for tag, arguments in tasks)
        self.seconds += time.perf_counter() - start


class _Pace(NamedTuple):
    workers: int
    rate: float
    """Replicates a second."""
    errors: list[float]


def _pace(where: Backend | Executor, replicates: int) -> _Pace:
    timed = _Timed(where)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        summary = run_study(
            SPEC, folder, replicates=replicates * timed.size, cluster=timed, progress=False
        ).summary
    return _Pace(
        timed.size, sum(row.replicates for row in summary) / timed.seconds, [row.amse for row in summary]
    )


def _with_all_workers(backend: str) -> _Pace:
    with Cluster("local", backend=backend, patience=60) as cluster:
        for _ in range(_MOST_WARM_UPS):
            have_started = len(cluster.workers) == cluster.size
            _pace(cluster, REPLICATES // 4)
            if have_started:
                break
        return _pace(cluster, REPLICATES)


def study_gain(cuda: Backend) -> Iterator[tuple[bool, str]]:
    """Time a study on one worker and on all, with GPUs and without. Yield if all is well, and a line."""
    for backend in (CpuBackend(1), cuda):
        _pace(backend, 2)
    core, card = _pace(cpu := _Clocked(), REPLICATES), _pace(cuda, REPLICATES)
    on_host = 1 - sum(cpu.seconds) * core.rate / (REPLICATES * len(SPEC["signals"]))
    same = bool(np.allclose(card.errors, core.errors, rtol=1e-7, atol=0))
    yield same, _compared("one worker", card, core) + ("" if same else "; the results differ")
    try:
        cards, cores = _with_all_workers("cuda"), _with_all_workers("cpu")
    except (MissingExtraError, BackendError) as error:
        yield isinstance(error, MissingExtraError), f"a study with all workers was not timed: {error}"
        return
    yield True, _compared(f"all workers ({cards.workers} on GPUs, {cores.workers} on the CPU)", cards, cores)
    yield True, what_limits(cards.rate, cards.workers * cores.rate / cores.workers / on_host, on_host)


def _compared(who: str, cuda: _Pace, cpu: _Pace) -> str:
    rates = f"cuda {cuda.rate:,.0f} replicates a second, cpu {cpu.rate:,.0f}"
    return f"a study with {who}: {rates}, {cuda.rate / cpu.rate:.3g} times as fast"


def what_limits(rate: float, most: float, on_host: float) -> str:
    """Say what holds the GPU workers to their `rate`, when their cores could feed `most`."""
    facts = (
        f"{on_host:.0%} of the CPU's work stays on the host, so these cores could feed {most:,.0f} a second"
    )
    if rate > _NEAR * most:
        return f"the cores are the limit: {facts}; more cores to a GPU would help"
    return (
        f"the GPU, or the wait for it, is the limit: {facts}; try NVIDIA's MPS, or another --workers-per-gpu"
    )
