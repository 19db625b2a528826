"""Time this version over the last release, in turns. Arguments name the sections to run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aibt_gpu.studies.paper import SIGNALS
from benchmarks.common import LAST_RELEASE, hardware, released, seconds, side_by_side, spread, table
from tests.cells import cell
from tests.support import ROOT

_WORKER = """
import re, sys, time
import numpy as np
import aibt_gpu as aibt
for path in sys.stdin:
    calls = np.load(path.strip())
    start = time.perf_counter()
    for y in calls:
        aibt.denoise(y, threads=2, progress=False)
    peak = re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0]
    print(time.perf_counter() - start, peak, flush=True)
"""


def _in_turns(old: Path, turns: list[Any]) -> np.ndarray:
    """Give, for each turn, the new version's time and peak memory over the old one's."""
    command, pipe = [sys.executable, "-W", "ignore", "-c", _WORKER], subprocess.PIPE
    with ExitStack() as stack:
        workers: list[Any] = [
            stack.enter_context(subprocess.Popen(command, cwd=where, stdin=pipe, stdout=pipe, text=True))
            for where in (ROOT, old)
        ]

        def measured(worker: Any, calls: Any) -> np.ndarray:
            np.save(old / "calls.npy", calls)
            print(old / "calls.npy", file=worker.stdin, flush=True)
            return np.array(worker.stdout.readline().split(), float)

        warm_up = [cell("Doppler", 16384, 7, 1)[1][0]]
        return np.array(
            [np.divide(*(measured(worker, calls) for worker in workers)) for calls in [warm_up, *turns]]
        )[1:]


def calls(old: Path) -> Iterator[list[str]]:
    def one_of_each(n: int) -> list[np.ndarray]:
        return [cell(name, n, 7, 1)[1][0] for name in SIGNALS]

    batch = np.stack([cell(name, 256, 7, 250)[1] for name in SIGNALS], axis=1).reshape(-1, 256)
    works = {f"One signal of {n:,}": [one_of_each(n)] * 9 for n in (256, 2048, 16384)}
    for name, turns in (works | {"1000 signals of 256": [[batch]] * 5}).items():
        yield [name, spread(_in_turns(old, turns)[:, 0])]


def long(old: Path) -> Iterator[list[str]]:
    ratios = np.concatenate([_in_turns(old, [cell(name, 1 << 20, 7, 1)[1]]) for name in SIGNALS])
    yield ["One signal of 2^20", spread(ratios[:, 0])]
    yield ["Its peak memory", spread(ratios[:, 1])]


def command(old: Path) -> Iterator[list[str]]:
    def run(where: Path, cache: str) -> None:
        arguments = [
            sys.executable,
            "-m",
            "aibt_gpu",
            "denoise",
            "examples/ecg.csv",
            "--out",
            old / "out.csv",
        ]
        subprocess.run(
            arguments,
            cwd=where,
            env={**os.environ, "NUMBA_CACHE_DIR": cache},
            check=True,
            capture_output=True,
        )

    first = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            works = {"new": partial(run, ROOT, cache), "old": partial(run, old, cache)}
            cold, warm = list(map(seconds, works.values())), side_by_side(works, 7)
        first.append((cold[0] - np.median(warm["new"])) / (cold[1] - np.median(warm["old"])))
    yield ["A first run's compiling", spread(first)]
    yield ["A warm `aibt denoise` of the example", spread(warm["new"] / warm["old"])]


if __name__ == "__main__":
    print(hardware())
    sections = [each for each in (calls, long, command) if each.__name__ in sys.argv[1:] or not sys.argv[1:]]
    with released(LAST_RELEASE) as folder:
        rows = (row for section in sections for row in section(folder))
        table(f"Time, over that of commit {LAST_RELEASE}", ["Work", "Ratio"], rows)
