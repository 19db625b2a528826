"""Ray against one process on the same cores, the coordinator's memory, and its cost per task."""

import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import aibt_gpu as aibt
from benchmarks.common import hardware, seconds, spread, table

SPEC = {"signals": ["Doppler"], "lengths": [256], "rsnr": [7], "methods": ["aibt-auto"]}


def study(replicates: int, cluster: aibt.Cluster | None = None, **changes: Any) -> int:
    with tempfile.TemporaryDirectory() as folder:
        return aibt.run_study(
            SPEC | changes, folder, replicates=replicates, backend="cpu", cluster=cluster, progress=False
        ).blocks_run


def driver_peak(replicates: int) -> float:
    with aibt.Cluster("local", backend="cpu") as cluster:
        study(replicates, cluster, methods=["aibt-exact"], lengths=[64])
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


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

        def cost(tasks: int) -> float:
            start = time.process_time()
            study(tasks, cluster, methods=["fdr"], block_samples=1)
            return time.process_time() - start

        per_task = [(cost(3000) - cost(500)) / 2500 * 1e3 for _ in range(3)]
        print(f"\nThe coordinator's CPU time for a task: {spread(per_task)} ms.")
        busy = times[-1][1] * cluster.size / (replicates / 128)
        print(f"A default block of aibt-auto keeps a worker busy for {busy:.1f} s.")

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        rows = [
            [f"{count:,}", f"{fresh.submit(driver_peak, count).result():.0f}"] for count in (10_000, 100_000)
        ]
    table("The driver's memory", ["Replicates", "Peak MB"], rows)


if __name__ == "__main__":
    main()
