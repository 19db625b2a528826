"""Timing on a noisy machine, and printing."""

import platform
import re
import subprocess
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
import numpy as np

import aibt_gpu as aibt
from aibt_gpu import machine

LAST_RELEASE = "2171c9c"
STUDIES = Path(__file__).parent / "studies"


def hardware() -> str:
    """One line on the machine."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{found[1] if found else platform.machine()}, {machine.cores()} cores, numba {numba.__version__}"


def study(name: str, **changes: Any) -> Any:
    """Run a file of `studies`, and give its tables."""
    spec = tomllib.loads((STUDIES / f"{name}.toml").read_text()) | changes
    with tempfile.TemporaryDirectory() as folder:
        aibt.run_study(spec, folder)
        tables = aibt.load_study(folder)
    assert not tables.summary.failures.any()
    return tables


def seconds(work: Callable[[], Any]) -> float:
    """Give the wall time of one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(works: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, np.ndarray]:
    """Warm times. The works take turns, so that a slow spell of the machine falls on all of them."""
    times = np.array([[seconds(work) for work in works.values()] for _ in range(rounds + 1)])
    return dict(zip(works, times[1:].T, strict=True))


def spread(values: Any) -> str:
    """Write the median, with the quartiles."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    digits = 0 if middle >= 100 else 1 if middle >= 3 else 2
    return f"{middle:.{digits}f} ({low:.{digits}f}-{high:.{digits}f})"


def table(title: str, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print Markdown, a row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


@contextmanager
def released(commit: str) -> Iterator[Path]:
    """Unpack a release from the repository's history. Python imports it if it starts there."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)
