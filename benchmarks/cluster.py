"""Ray against one process on the same cores, the coordinator's memory, and its cost per task."""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import aibt_gpu as aibt
from benchmarks.common import hardware, seconds, table

WORKERS = 8 * 32
SPEC = {"signals": ["Doppler"], "lengths": [256], "rsnr": [7], "methods": ["aibt-auto"]}


def study(replicates: int, cluster: Any = None, **changes: Any) -> int:
    with tempfile.TemporaryDirectory() as folder:
        return aibt.run_study(
            SPEC | changes, folder, replicates=replicates, backend="cpu", cluster=cluster, progress=False
        ).blocks_run


def driver_peak(replicates: int) -> float:
    with aibt.Cluster("local", backend="cpu") as cluster:
        study(replicates, cluster, methods=["aibt-exact"], lengths=[64])
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


class Costed:
    """A cluster that counts the driver's processor time while tasks run, and how many there were."""

    def __init__(self, cluster: aibt.Cluster) -> None:
        self.cluster, self.size, self.seconds, self.tasks = cluster, cluster.size, 0.0, 0

    def map(self, function: Any, tasks: Any) -> Iterator[Any]:
        start = time.process_time()
        for finished in self.cluster.map(function, tasks):
            self.tasks += 1
            yield finished
        self.seconds += time.process_time() - start


def coordinator(cluster: aibt.Cluster) -> None:
    """Fit a cost for each task and for each replicate, and add that of watching a large cluster's tasks."""
    import ray

    def cost(replicates: int, **changes: Any) -> tuple[int, int, float, float]:
        costed, start = Costed(cluster), time.process_time()
        study(replicates, costed, methods=["aibt-paper"], **changes)
        return costed.tasks, replicates, costed.seconds, time.process_time() - start - costed.seconds

    small, large = np.array([cost(1000, block_samples=1), cost(60_000)])
    per_task = small[2] / small[0]
    per_replicate = max(large[2] - large[0] * per_task, 0) / large[1]
    never = ray.remote(num_cpus=10**4)(lambda: None)
    pending = [never.remote() for _ in range(2 * WORKERS)]
    watching = 2 * np.median([seconds(lambda: ray.wait(pending, timeout=0)) for _ in range(50)])
    for each in pending:
        ray.cancel(each)
    print(f"\nThe coordinator spends {per_task * 1e3:.1f} ms on a task, {watching * 1e3:.1f} ms more with")
    print(f"{WORKERS} workers, and at most {per_replicate * 1e6:.2f} us on a replicate, idling included.")
    print(f"The tables then take {large[3] / large[1] * 1e6:.0f} us a replicate.")


def main() -> None:
    print(hardware())
    with aibt.Cluster("local", backend="cpu") as cluster:
        replicates = 4608
        study(256, cluster), study(128)
        times = [
            (seconds(lambda: study(replicates)), seconds(lambda: study(replicates, cluster)))
            for _ in range(3)
        ]
        rows = [[f"{alone:.0f}", f"{shared:.0f}", f"{alone / shared:.0%}"] for alone, shared in times]
        table(
            f"{replicates} replicates of aibt-auto",
            ["In process, s", "Ray, s", "Ray's share of the throughput"],
            rows,
        )

        coordinator(cluster)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        rows = [
            [f"{count:,}", f"{fresh.submit(driver_peak, count).result():.0f}"] for count in (10_000, 100_000)
        ]
    table("The driver's memory", ["Replicates", "Peak MB"], rows)


if __name__ == "__main__":
    main()
