"""Reading long files against pandas, denoising many groups, and refusing a file that is too long."""

import gzip
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import aibt_gpu as aibt
from aibt_gpu.cli import main
from aibt_gpu.files.read import read_recording
from aibt_gpu.files.table import ReadOptions
from benchmarks.common import hardware, side_by_side, spread, table

ROWS = 10**6
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:])
print(round(time.perf_counter() - start, 1), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1000)
"""


def forms() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """Yield a name, a table, and pandas' options for writing it and for reading it."""
    rng = np.random.default_rng(0)
    full = pd.DataFrame({"time": np.arange(ROWS) / 1000, "y": rng.normal(size=ROWS)})
    short, german = full.round(4), {"sep": ";", "decimal": ","}
    yield "Time and a signal of 17 digits", full, {}, {}
    yield "The same with 4 decimals", short, {}, {}
    yield "1% of it missing", short.assign(y=short.y.mask(rng.random(ROWS) < 0.01)), {}, {}
    yield "Semicolons and decimal commas", short, german, german
    yield "Spaces", short, {"sep": " "}, {"sep": r"\s+"}
    yield "Nanosecond timestamps", short.assign(time=17 * 10**17 + 1001 * np.arange(ROWS)), {}, {}
    dates = pd.date_range("2024-01-01", periods=ROWS, freq="s")
    yield "Dates, which both parse", short.assign(time=dates), {}, {"parse_dates": ["time"]}
    yield "Time and five signals", short.assign(**{k: rng.normal(size=ROWS).round(4) for k in "abcd"}), {}, {}


def reading(path: Path) -> Iterator[list[str]]:
    """From the file to its time and signals."""
    for name, frame, writing, options in forms():
        frame.to_csv(path, index=False, **writing)
        ours, theirs = partial(read_recording, path, ReadOptions()), partial(pd.read_csv, path, **options)
        assert np.array_equal(ours().values[0], frame.y, equal_nan=True)
        times = side_by_side({"ours": ours, "pandas": theirs}, 5)
        yield [name, spread(times["ours"]), spread(times["ours"] / times["pandas"])]


def grouped(path: Path) -> list[str]:
    """Time the command, with its reading and writing, against one call on the same signals."""
    groups, times = np.mgrid[:2000, :200]
    y = (np.sin(times / 9 + groups) + np.random.default_rng(0).normal(0, 0.2, times.shape)).round(4)
    pd.DataFrame({"id": groups.ravel(), "time": times.ravel(), "y": y.ravel()}).to_csv(path, index=False)
    command = partial(main, ["denoise", str(path), "--out", str(path.with_suffix(".csv"))])
    taken = side_by_side({"command": command, "batch": partial(aibt.denoise, y, progress=False)}, 2)
    return [spread(taken["command"]), spread(taken["command"] / taken["batch"])]


def widening(path: Path) -> list[str]:
    """Time the reading of ten times the columns."""
    paths = {count: path.with_name(f"wide{count}") for count in (3000, 30_000)}
    for count, each in paths.items():
        values = np.random.default_rng(0).normal(size=(12, count)).round(2)
        pd.DataFrame(values).add_prefix("c").to_csv(each, index_label="time")
    taken = side_by_side(
        {str(count): partial(read_recording, each, ReadOptions()) for count, each in paths.items()}, 3
    )
    return [spread(taken["30000"]), spread(taken["30000"] / taken["3000"])]


def refusing(path: Path) -> list[str]:
    """Time the whole command. A small process starts it, since a child inherits its parent's peak memory."""
    rows = "".join(f"{k},{y:.4f}\n" for k, y in enumerate(np.random.default_rng(0).normal(size=10**5)))
    path.write_bytes(gzip.compress(rows.encode()) * 400)
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "aibt_gpu", "denoise", str(path)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "limit" in done.stderr
    return done.stdout.split()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "input")
        table("Refusing 40 million gzipped rows", ["Seconds", "Peak MB"], [refusing(file)])
        table("30,000 columns of 12 rows", ["Seconds", "Over 3,000 columns' time"], [widening(file)])
        table("2,000 groups of 200 rows", ["Seconds", "Over one batch's time"], [grouped(file)])
        table(f"A million rows ({hardware()})", ["File", "Seconds", "Over pandas' time"], reading(file))
