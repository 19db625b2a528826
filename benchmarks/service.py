"""Throughput and latency over HTTP, with and without batching, beside the library on the same cores."""

import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import httpx
import numpy as np

import aibt_gpu as aibt
from benchmarks.common import hardware, seconds, table
from tests.cells import cell
from tests.processes import serving

CLIENTS, REQUESTS = 32, 960
SIGNALS = cell("Doppler", 256, 7, REQUESTS)[1]


def row(name: str, elapsed: float, latencies: list[float]) -> list[Any]:
    quantiles = (
        [f"{1e3 * value:.0f}" for value in np.quantile(latencies, [0.5, 0.99])] if latencies else ["", ""]
    )
    return [name, f"{REQUESTS / elapsed:.1f}", *quantiles]


def served(name: str, max_batch: int) -> list[Any]:
    with (
        serving("--max-batch", max_batch, stdout=subprocess.DEVNULL) as (_, url),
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
    singly = [seconds(partial(denoise, y)) for y in SIGNALS]
    rows = [
        row("Library, one call at a time", sum(singly), singly),
        row("Library, one batch", seconds(partial(denoise, SIGNALS)), []),
    ]
    rows += [served("Service, no batching", 1), served("Service, batching", 64)]
    table(
        f"Default denoise, n = 256, {CLIENTS} clients", ["", "Signals a second", "p50, ms", "p99, ms"], rows
    )


if __name__ == "__main__":
    main()
