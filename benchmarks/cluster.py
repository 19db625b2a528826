"""Ray against one process on the same cores, the coordinator's memory, and its cost per task."""

import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import aibt_gpu as aibt
from aibt_gpu.studies.blocks import PackedPiece, Shelf
from aibt_gpu.studies.check import settled
from aibt_gpu.studies.measures import Outcome, Results, Scores
from aibt_gpu.studies.schedule import Schedule, lacks
from aibt_gpu.studies.spec import read_spec
from benchmarks.common import hardware, seconds, table

WORKERS = 8 * 32
FASTEST = 0.3e-3  # With a perfect card, a worker takes about so many seconds for the paper's estimator.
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


@cache
def _piece(replicates: int) -> PackedPiece:
    """One of the true size, whose scores are made up."""
    scores = np.random.default_rng(0).random((replicates, 5)).tolist()
    outcomes = {number: Outcome(Scores(*each), {}, warnings=0) for number, each in enumerate(scores)}
    return PackedPiece.of(
        Results({"aibt-paper": outcomes}, {"aibt-paper": dict(enumerate(np.ones((16, 256))))})
    )


def _at_once(backend: Any, cell: Any, seed: int, rules: Any, wanted: Any) -> tuple[PackedPiece, float]:
    from benchmarks.cluster import _piece  # The worker's own copy keeps its cache.

    count = len(wanted[0].replicates)
    return _piece(1 << (count - 1).bit_length()), count * FASTEST


def coordinator(cluster: aibt.Cluster) -> None:
    """Run the real schedule and write real files, for workers that answer at once and claim to be many."""
    import ray

    study = read_spec(SPEC | {"methods": ["aibt-paper"]}, 20_000_000)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name) / "blocks").mkdir()
        record, shelf, tasks = settled(folder.parent, study, None, (), cluster.map), Shelf(folder.parent), 0
        work, many = study.replicates * 256, SimpleNamespace(size=WORKERS)
        schedule = Schedule(study, lacks(folder.parent, study, record, False), 0, work, many)
        start, busy = time.perf_counter(), time.process_time()
        for task, (piece, took) in cluster.map(_at_once, schedule):
            shelf.add(task.block, piece)
            schedule.took(task, took)
            tasks += 1
            for path in folder.iterdir():  # The disk would fill.
                path.unlink()
        wall, busy = time.perf_counter() - start, time.process_time() - busy
    never = ray.remote(num_cpus=10**4)(lambda: None)
    pending = [never.remote() for _ in range(2 * WORKERS)]
    watching = 2 * np.median([seconds(lambda: ray.wait(pending, timeout=0)) for _ in range(50)])
    for each in pending:
        ray.cancel(each)
    cpu, whole, watch = 1e3 * busy / tasks, 1e3 * wall / tasks, 1e3 * watching
    print(f"\n{study.replicates:,} replicates in {tasks} tasks. Each took {whole:.1f} ms, with {cpu:.1f} of")
    print(f"the coordinator's processor; and watching {WORKERS} workers would add {watch:.1f}.")
    most = study.replicates / (wall + tasks * watching)
    print(f"So it takes in {most:,.0f} a second, where those workers could make {WORKERS / FASTEST:,.0f}.")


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
