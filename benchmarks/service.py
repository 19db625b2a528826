"""Throughput and latency over HTTP, with and without batching, beside the library and the last release.

First comes what slow requests do to a small one. With the argument `stalls`, only that is run.
"""

import json
import os
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlencode

import httpx
import numpy as np

import aibt_gpu as aibt
from aibt_gpu.studies import paper
from benchmarks.common import LAST_RELEASE, hardware, released, seconds, table
from tests.cells import cell
from tests.processes import serving
from tests.service import support
from tests.service.slow_requests import slow_requests
from tests.support import wait_until

SMALL_FILE = support.table()
CLIENTS, REQUESTS = 32, 640
SIGNALS = np.stack([cell(name, 256, 7, REQUESTS // 4)[1] for name in paper.SIGNALS], axis=1).reshape(-1, 256)


def served(name: str, *flags: Any, **where: Any) -> list[Any]:
    """Load a server with the lightest of clients. The library denoises the same signals before and after."""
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


def after_departures() -> Iterator[list[str]]:
    """Time a small upload beside four slow requests, and just after their clients have left."""
    with (
        serving(stdout=subprocess.DEVNULL) as (_, url),
        httpx.Client(base_url=url, trust_env=False, timeout=300) as client,
    ):

        def small() -> float:
            return seconds(lambda: client.post("/v1/denoise/file", content=SMALL_FILE).raise_for_status())

        def busy() -> int:
            return sum(map(client.get("/healthz").json().get, ("running", "waiting")))

        for kind, (message, _) in slow_requests().items():
            idle, path = (
                np.median([small() for _ in range(9)]),
                "denoise" + "/file" * (message.route == "file"),
            )
            connections = [HTTPConnection(url.removeprefix("http://")) for _ in range(4)]
            for each in connections:
                each.request("POST", f"/v1/{path}?{urlencode(message.options)}", message.body)
            time.sleep(5 if kind == "peaks" else 2)
            beside, counted = np.median([small() for _ in range(5)]), busy()
            for each in connections:
                each.close()
            after, stopping = small(), seconds(lambda: wait_until(lambda: not busy()))
            yield [
                kind,
                f"{1e3 * idle:.0f}",
                str(counted),
                *(f"{each:.1f}" for each in (beside / idle, after / idle, after + stopping)),
            ]


def in_one_batch() -> None:
    aibt.denoise(SIGNALS, progress=False)


def main() -> None:
    warnings.simplefilter("ignore", aibt.AibtWarning)
    print(hardware())
    in_one_batch()
    header = ["Four of", "Idle, ms", "In /healthz", "Beside them", "Once they have left", "Seconds to stop"]
    table("A small upload, over its time on an idle server", header, after_departures())
    if sys.argv[1:] == ["stalls"]:
        return
    rows = [served("--max-batch 1", "--max-batch", 1)]
    with released(LAST_RELEASE) as folder:
        old = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(folder)}}
        rows += [served("aibt serve"), served(f"Release {LAST_RELEASE}", **old), served("aibt serve")]
    header = ["", "Signals a second", "Over the library", "CPU a request, ms", "p50, ms", "p99, ms"]
    table(f"Default denoise, n = 256, {CLIENTS} clients", header, rows)


if __name__ == "__main__":
    main()
