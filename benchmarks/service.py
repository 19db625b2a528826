"""Throughput and latency over HTTP, with and without batching, beside the library and the last release."""

import json
import os
import subprocess
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPConnection
from typing import Any

import numpy as np

import aibt_gpu as aibt
from aibt_gpu.studies import paper
from benchmarks.common import LAST_RELEASE, hardware, released, seconds, table
from tests.cells import cell
from tests.processes import serving

CLIENTS, REQUESTS = 32, 640
SIGNALS = np.stack([cell(name, 256, 7, REQUESTS // 4)[1] for name in paper.SIGNALS], axis=1).reshape(-1, 256)


def served(name: str, *flags: Any, **where: Any) -> list[Any]:
    """The library denoises the same signals just before and after. The clients are as light as can be."""
    own = threading.local()
    with (
        serving(*flags, stdout=subprocess.DEVNULL, **where) as (process, url),
        ThreadPoolExecutor(CLIENTS) as pool,
    ):

        def request(seed: int) -> None:
            if not hasattr(own, "connection"):
                own.connection = HTTPConnection(url.removeprefix("http://"))
            own.connection.request(
                "POST", "/v1/denoise", json.dumps({"y": SIGNALS[seed].tolist(), "seed": seed})
            )
            reply = own.connection.getresponse()
            assert reply.read() and reply.status == 200

        def timed(seed: int) -> float:
            return seconds(partial(request, seed))

        def cpu_seconds() -> float:
            return sum(sum(each.cpu_times()[:2]) for each in [process, *process.children(recursive=True)])

        list(pool.map(request, range(2 * CLIENTS)))
        library, latencies, cpu = seconds(in_one_batch), list[float](), cpu_seconds()
        elapsed = seconds(lambda: latencies.extend(pool.map(timed, range(REQUESTS))))
        cpu, library = cpu_seconds() - cpu, (library + seconds(in_one_batch)) / 2
    milliseconds = [f"{1e3 * value:.0f}" for value in (cpu / REQUESTS, *np.quantile(latencies, [0.5, 0.99]))]
    return [name, f"{REQUESTS / elapsed:.0f}", f"{library / elapsed:.2f}", *milliseconds]


def in_one_batch() -> None:
    aibt.denoise(SIGNALS, progress=False)


def main() -> None:
    warnings.simplefilter("ignore", aibt.AibtWarning)
    print(hardware())
    in_one_batch()
    rows = [served("--max-batch 1", "--max-batch", 1)]
    with released(LAST_RELEASE) as folder:
        old = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(folder)}}
        rows += [served("aibt serve"), served(f"Release {LAST_RELEASE}", **old), served("aibt serve")]
    header = ["", "Signals a second", "Over the library", "CPU a request, ms", "p50, ms", "p99, ms"]
    table(f"Default denoise, n = 256, {CLIENTS} clients", header, rows)


if __name__ == "__main__":
    main()
