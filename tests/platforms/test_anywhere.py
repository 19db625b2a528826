"""What differs between systems: names, encodings, files and processes. These run on every machine."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import aibt_gpu as aibt
from aibt_gpu import machine
from aibt_gpu.backends import kernels
from aibt_gpu.backends.cpu import compiling
from tests.support import AIBT, ROOT, has_ended, noisy_steps, wait_until

METHODS = """
import os, time
from pathlib import Path

import numpy as np


def loud(y):
    print("\\u0394 = 1")
    if Path("hold").exists() and len(list(Path().glob("*/blocks/*.csv"))) >= 2:
        Path("pid").write_text(str(os.getpid()))
        Path("pid").rename("held")
        time.sleep(600)
    return np.convolve(y, np.ones(5) / 5, "same")


def stuck(y):
    time.sleep(600)


def crashing(y):
    os._exit(3)
"""
STUDY = """
signals = ["blocks"]
lengths = [64]
rsnr = [3, 5, 7, 9, 11]
replicates = 2
[methods."gl\u00e4ttung"]
function = "mine:loud"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder whose name no one code page can spell, and a console that is Western Europe's."""
    (path := tmp_path / "M\u00fcller \u6d4b\u91cf").mkdir()
    monkeypatch.chdir(path)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return path


def command(*arguments):
    done = subprocess.run([*AIBT, *map(str, arguments)], input=b"", capture_output=True)
    assert done.returncode == 0 and b"Traceback" not in done.stderr, done.stderr
    return done.stdout


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_the_command_takes_any_names_and_paths(folder):
    y, name, source = noisy_steps(100), "\u0394T \u6e29\u5ea6", folder / "\u00e9t\u00e9 \u03a9.csv"
    source.write_text(
        f"t,{name}\n" + "".join(f"{t},{value!r}\n" for t, value in enumerate(y.tolist())), "utf-8"
    )
    assert rb"\u0394T" in command("inspect", source)
    command("denoise", source, "--column", name, "--out", "\u03b1.csv", "--plot", "\u03b1.png")
    assert [float(row["estimate"]) for row in rows("\u03b1.csv")] == aibt.denoise(y).estimate.tolist()
    assert command("denoise", source) == Path("\u03b1.csv").read_bytes() and name in rows("\u03b1.csv")[0]
    assert Path("\u03b1.png").read_bytes().startswith(b"\x89PNG")


def test_the_example_is_at_hand_and_replaces_nothing_else(folder):
    command("example")
    command("example")
    assert len(rows("example.csv")) == 1024
    Path("mine.csv").write_text("1")
    assert subprocess.run([*AIBT, "example", "mine.csv"], input=b"", capture_output=True).returncode == 1
    assert Path("mine.csv").read_text() == "1"


def test_a_saved_result_can_be_loaded_and_replaced(folder):
    result, path = aibt.denoise(noisy_steps(100)), folder / "r\u00e9sultat.npz"
    result.save(path)
    aibt.load(path).save(path)
    assert np.array_equal(aibt.load(path).area().draws, result.area().draws) and os.listdir() == [path.name]


def test_a_study_with_a_users_method_is_killed_and_resumed(folder):
    Path("mine.py").write_text(METHODS)
    Path("study.toml").write_text(STUDY, "utf-8")
    Path("hold").touch()
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen([*AIBT, "study", "study.toml", "--out", "killed"], **quiet) as driver:
        wait_until(lambda: Path("held").exists() or driver.poll() is not None, 600)
        helper = psutil.Process(int(Path("held").read_text()))
        driver.kill()
    wait_until(lambda: has_ended(helper), 60)
    Path("hold").unlink()
    finished = {path: path.stat().st_mtime_ns for path in Path("killed/blocks").glob("*.csv")}
    for out in ("killed", "whole"):
        command("study", "study.toml", "--out", out)
    assert 2 <= len(finished) < 5 and all(path.stat().st_mtime_ns == time for path, time in finished.items())
    assert rows("killed/summary.csv") == rows("whole/summary.csv")
    assert {(row["method"], row["failures"]) for row in rows("whole/summary.csv")} == {("gl\u00e4ttung", "0")}


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_a_method_that_hangs_or_crashes_is_recorded(folder):
    Path("mine.py").write_text(METHODS)
    methods = "".join(f'[methods.{name}]\nfunction = "mine:{name}"\n' for name in ("stuck", "crashing"))
    Path("study.toml").write_text(
        f'signals = ["blocks"]\nlengths = [64]\nrsnr = [3]\nreplicates = 1\ntime_limit = 1\n{methods}'
    )
    aibt.run_study("study.toml", "out")
    assert [row["error"].partition(":")[0] for row in rows("out/replicates.csv")] == ["TimeLimit", "Crash"]


def test_the_machines_memory_and_cores_are_known():
    assert 1 << 27 < machine.memory() <= psutil.virtual_memory().total and machine.cores() >= 1


def test_kernels_load_if_numba_no_longer_allows_the_short_cut(monkeypatch):
    aibt.sample([4.0, 0.1, -0.1], sigma=1.0, draws=2)
    code = (
        "from aibt_gpu.backends import kernels; from aibt_gpu.backends.cpu import compiling; "
        "compiling._without_refreshing = None; assert compiling._loads(kernels.Sweep)"
    )
    assert compiling.ready(kernels.Sweep)
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, input=b"", capture_output=True, check=True)
