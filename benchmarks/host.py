"""What a study leaves to its host, beside the last release. A GPU can take only the rest.

Arguments name the studies to run. The figure is left out, since its cost does not grow with the replicates.
"""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from aibt_gpu.studies.paper import SPEC
from benchmarks.common import LAST_RELEASE, hardware, released, spread, table
from tests.support import ROOT

CORES = 8
_ROUNDS = 5
# Each has a title, a method, a noise, and its replicates of each of the four test signals.
STUDIES = {
    "paper": ("The paper's estimator", "aibt-paper", "white", 512),
    "white": ("The default, on white noise", "aibt", "white", 128),
    "varying": ("The default, on changing noise", "aibt", "varying", 32),
    "counts": ("The default, on counts", "aibt", "poisson", 32),
}

_WORKER = """
import cProfile, json, pstats, sys, tempfile, time
sys.modules["matplotlib"] = None
import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend

class Clocked(CpuBackend):
    def run(self, call):
        start = time.perf_counter()
        super().run(call)
        in_kernels.append(time.perf_counter() - start)

def run(spec):
    with tempfile.TemporaryDirectory() as folder:
        aibt.run_study(spec, folder, backend=Clocked(1), progress=False)

for line in sys.stdin:
    (spec, counting), in_kernels, start = json.loads(line), [], time.perf_counter()
    if counting:
        (profile := cProfile.Profile()).runcall(run, spec)
        print(pstats.Stats(profile).total_calls, flush=True)
    else:
        run(spec)
        print(time.perf_counter() - start - sum(in_kernels), sum(in_kernels), flush=True)
"""


def spec_of(name: str) -> dict[str, Any]:
    _, method, noise, replicates = STUDIES[name]
    cells = {"signals": SPEC["signals"], "lengths": [256], "rsnr": [7], "noise": [noise]}
    return cells | {"methods": [method], "replicates": replicates}


def row(name: str, workers: list[Any]) -> list[str]:
    """Time the two versions in turn.

    The calls counted are those of Python's functions and of compiled ones.
    """
    spec = spec_of(name)
    replicates = spec["replicates"] * len(spec["signals"])

    def ask(counting: bool) -> np.ndarray:
        replies = []
        for worker in workers:
            print(json.dumps([spec, counting]), file=worker.stdin, flush=True)
            replies.append(worker.stdout.readline().split())
        return np.array(replies, float)

    (host, kernels), (old_host, old_kernels) = np.transpose(
        [ask(False) for _ in range(_ROUNDS + 1)][1:], (1, 2, 0)
    )
    calls, old_calls = ask(True)[:, 0] / replicates
    share = host / (host + kernels)
    return [
        STUDIES[name][0],
        spread(host / replicates * 1e3),
        spread(host / old_host),
        spread(kernels / old_kernels),
        spread(100 * share),
        spread(100 * old_host / (old_host + old_kernels)),
        f"{calls:.0f} ({old_calls:.0f})",
        f"{CORES / np.median(share) - CORES:.0f}",
    ]


def main(old: Path) -> None:
    command, pipe = [sys.executable, "-W", "ignore", "-c", _WORKER], subprocess.PIPE
    header = [
        *("A study of", "Host, ms a replicate", "Over the release's", "Kernels over the release's"),
        *("Host's share, %", "The release's, %", "Calls a replicate (release)"),
        f"Most cores that a card adds to {CORES}",
    ]
    with ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen(command, cwd=where, stdin=pipe, stdout=pipe, text=True))
            for where in (ROOT, old)
        ]
        rows = (row(name, workers) for name in sys.argv[1:] or STUDIES)
        table(f"n = 256, one thread, beside commit {LAST_RELEASE} ({hardware()})", header, rows)


if __name__ == "__main__":
    with released(LAST_RELEASE) as folder:
        main(folder)
