"""A method that crashes, hangs or warns is counted, and the study goes on."""

import ctypes
import os
import re
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu import helper
from tests.processes import running
from tests.studies.test_own_question import SMALL, edit, summary, tables
from tests.support import has_ended, wait_until

TROUBLED = """
import os

import numpy as np


def peak(t, rng, width):
    return np.exp(-(((t - rng.uniform(0.3, 0.7)) / width) ** 2))


def crashes(y, rng):
    print("chatter")
    if rng.random() < 0.3:
        os._exit(0)
    return y


def hangs(y, rng):
    if rng.random() > 0.9:
        while True:
            pass
    return 0.9 * y


def worst(truth, estimate):
    return np.abs(estimate - truth).max()
"""
STUDY = """
signals = [{ function = "troubled:peak", width = 0.1 }]
lengths = [64]
rsnr = 3
reference = "aibt"
replicates = 16
block_samples = 128
time_limit = 2

[methods]
aibt = { draws = 16 }
crashes = { function = "troubled:crashes" }
hangs = { function = "troubled:hangs" }

[measures.worst]
function = "troubled:worst"
"""


def troubled_study(folder):
    folder.mkdir(exist_ok=True)
    (folder / "troubled.py").write_text(TROUBLED)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.mark.slow
def test_a_crash_or_a_hang_is_a_failure_that_can_be_found_again_and_growth_changes_nothing(command, tmp_path):
    spec = troubled_study(tmp_path / "code")
    status, out, err = command("study", spec, "--out", "fresh")
    rows = pd.read_csv("fresh/replicates.csv").dropna(subset="error")
    assert status == 0 and "Mean of worst" in out and "chatter" not in out
    assert dict(zip(rows.method, rows.error, strict=True)) == {
        "crashes": "Crash: its process exited with status 0",
        "hangs": "TimeLimit: it had not finished after 2 s",
    }
    first = rows.query("method == 'hangs'").replicate.min()
    assert re.search(
        rf"hangs failed on . of 16 .*replicate {first} of peak\(width=0.1\) \(n = 64, RSNR 3", err
    )
    again = aibt.run_replicate(spec, int(first), methods="hangs").methods["hangs"]
    assert again.estimate is None and re.search(r'troubled.py", line \d+ in hangs', again.traceback)
    command("study", spec, "--out", "grown", "--replicates", 5)
    assert command("study", spec, "--out", "grown")[0] == 0
    assert tables(tmp_path / "grown") == tables(tmp_path / "fresh")


def test_a_segmentation_fault_in_a_plain_callable_is_survived(tmp_path):
    spec = SMALL | {"methods": {"bad": lambda y: ctypes.string_at(0), "good": lambda y: y}, "replicates": 2}
    with pytest.warns(aibt.AibtWarning, match="bad failed on 2 of 2 .*signal 11"):
        assert [row.replicates for row in aibt.run_study(spec, tmp_path).summary] == [0, 2]
    assert "in string_at" in aibt.run_replicate(spec, methods="bad").methods["bad"].traceback


def test_a_method_that_stops_the_helpers_own_timer_is_still_ended(tmp_path, monkeypatch):
    def stubborn(y):
        import faulthandler

        faulthandler.cancel_dump_traceback_later()
        threading.Event().wait()

    monkeypatch.setattr(helper, "_GRACE_SECONDS", 0)
    with pytest.warns(aibt.AibtWarning, match="TimeLimit"):
        summary(tmp_path, methods=[stubborn], time_limit=0.2, replicates=1)


@pytest.mark.slow
def test_a_killed_driver_leaves_no_hung_method_behind(tmp_path):
    spec = troubled_study(tmp_path)
    edit(spec, "time_limit = 2", "")
    edit(
        tmp_path / "troubled.py", "while True:", f"open({str(tmp_path / 'hung')!r}, 'w')\n        while True:"
    )
    with running("study", spec, "--out", tmp_path / "out") as driver:
        wait_until((tmp_path / "hung").exists)
        (child,) = driver.children()
        driver.kill()

        assert wait_until(lambda: has_ended(child), 20)


def test_failures_are_tried_again_only_on_request_and_successes_never(tmp_path):
    broken, log = tmp_path / "broken", tmp_path / "log"

    def flaky(y, rng):
        with open(log, "a") as calls:
            calls.write("x")
        if broken.exists() and rng.random() < 0.5:
            raise MemoryError
        return y

    spec = SMALL | {"methods": [flaky], "replicates": 12}
    aibt.run_study(spec, tmp_path / "fresh")
    broken.touch()
    with pytest.warns(aibt.AibtWarning, match="MemoryError"):
        failures = aibt.run_study(spec, tmp_path / "out").summary[0].failures
        broken.unlink()
        assert aibt.run_study(spec, tmp_path / "out").blocks_run == 0
    log.unlink()
    aibt.run_study(spec, tmp_path / "out", retry_failures=True)
    assert (
        tables(tmp_path / "out") == tables(tmp_path / "fresh") and len(log.read_text()) == failures + 1 < 12
    )


def test_each_methods_warnings_are_counted(tmp_path):
    def grumbles(y):
        warnings.warn("did not converge", stacklevel=1)
        np.log(-np.ones(1))
        return np.nan_to_num(y)

    methods = {"grumbles": grumbles, "quiet": np.nan_to_num, "aibt": {"draws": 16, "sigma": 5.0}}
    methods["stiff"] = {"kind": "aibt", "draws": 16, "sigma": 0.01, "wavelet": "smooth"}
    rows = summary(tmp_path, methods=methods, noise={"kind": "gaps", "share": 0.02}, replicates=10)
    assert list(rows.warnings) == [20, 0, 0, 10]  # Missing samples are a fact, and draw no warning.
    assert (
        "replicate 0 of Blocks (n = 64, RSNR 4, gaps(share=0.02)): UserWarning: did not converge"
        in (tmp_path / "table.md").read_text()
    )


def test_built_in_methods_start_no_process(tmp_path, monkeypatch):
    monkeypatch.setattr(helper, "_Process", None)
    assert not summary(tmp_path, methods=["aibt-exact", "sure"], time_limit=1e-9).failures.any()


@pytest.mark.parametrize(
    ("isolate", "here"), [({}, True), ({"isolate": True}, False), ({"time_limit": 60}, False)]
)
def test_a_function_that_keeps_notes_in_the_callers_variables_runs_there_unless_told(tmp_path, isolate, here):
    notes, settings = {}, {"factor": 1}

    def noting(y):
        notes[len(notes)] = y
        return np.full(len(y), os.getpid())

    def reading(y):
        y[0] = settings["factor"]
        return np.add(0 * y, os.getpid())

    made = aibt.run_replicate(SMALL | {"methods": [noting, reading]} | isolate).methods
    assert [made[name].estimate[0] == os.getpid() for name in made] == [here, False] and bool(notes) == here


def test_one_that_cannot_be_pickled_runs_here_or_is_imported_again(tmp_path):
    lock = threading.Lock()

    def locked(y):
        with lock:
            return y

    assert summary(tmp_path / "a", methods=[locked]).replicates[0] == 6
    with pytest.raises(aibt.InputError, match=r"locked cannot run in a process of its own.*module:name"):
        summary(tmp_path / "b", methods=[locked], time_limit=5)
    spec = troubled_study(tmp_path)
    edit(tmp_path / "troubled.py", "import os", "import os, threading\nLOCK = threading.Lock()")
    edit(tmp_path / "troubled.py", "if rng.random() < 0.3:", "with LOCK:")
    assert aibt.run_replicate(spec, methods="crashes").methods["crashes"].error.startswith("Crash")


def test_a_librarys_sigma_is_not_filled_in_unasked_in_silence(tmp_path):
    entry = {"function": "scipy.ndimage:gaussian_filter1d"}
    with pytest.warns(aibt.AibtWarning, match="methods.blur: .*such as a width"):
        summary(tmp_path, methods={"blur": entry})
    methods = {"blur": entry | {"sigma": "true"}, "wide": entry | {"sigma": 2}, "own": lambda y, sigma: y}
    assert (
        len(summary(tmp_path, methods=methods)) == 3 and len(list(Path(tmp_path).glob("blocks/*.csv"))) == 4
    )
