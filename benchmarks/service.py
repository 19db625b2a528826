"""Throughput and latency over HTTP, with and without batching, beside the library and the last release."""

import os
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import httpx
import numpy as np

import aibt_gpu as aibt
from aibt_gpu.studies import paper
from benchmarks.common import hardware, released, seconds, table
from tests.cells import cell
from tests.processes import serving

CLIENTS, REQUESTS = 32, 640
SIGNALS = np.stack([cell(name, 256, 7, REQUESTS // 4)[1] for name in paper.SIGNALS], axis=1).reshape(-1, 256)


def row(name: str, elapsed: float, latencies: list[float]) -> list[Any]:
    quantiles = (
        [f"{1e3 * value:.0f}" for value in np.quantile(latencies, [0.5, 0.99])] if latencies else ["", ""]
    )
    return [name, f"{REQUESTS / elapsed:.1f}", *quantiles]


def served(name: str, max_batch: int, **where: Any) -> list[Any]:
    with (
        serving("--max-batch", max_batch, stdout=subprocess.DEVNULL, **where) as (_, url),
        httpx.Client(base_url=url, timeout=120, trust_env=False) as client,
        ThreadPoolExecutor(CLIENTS) as pool,
    ):

        def request(seed: int) -> float:
            body = {"y": SIGNALS[seed].tolist(), "seed": seed}
            return seconds(lambda: client.post("/v1/denoise", json=body).raise_for_status())

        list(pool.map(request, range(2 * CLIENTS)))
        latencies: list[float] = []
        return row(name, seconds(lambda: latencies.extend(pool.map(request, range(REQUESTS)))), latencies)


def main() -> None:
    warnings.simplefilter("ignore", aibt.AibtWarning)
    print(hardware())
    denoise = partial(aibt.denoise, progress=False)
    denoise(SIGNALS[0])
    rows = [
        row("Library, one batch", seconds(partial(denoise, SIGNALS)), []),
        served("Service, no batching", 1),
    ]
    with released() as folder:
        old = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(folder)}}
        for _ in range(2):
            rows += [served("Service", 64), served("Service, version 0.1.0", 64, **old)]
    table(
        f"Default denoise, n = 256, {CLIENTS} clients", ["", "Signals a second", "p50, ms", "p99, ms"], rows
    )


if __name__ == "__main__":
    main()
