import json
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.studies import paper
from tests.cells import DATA, geometric_mean
from tests.isolation import unshare
from tests.support import AIBT, needs, wait_until

TOML = """
signals = ["Blocks", "doppler"]
lengths = [64]
rsnr = [7, 2.5]
replicates = 12
block_samples = 128

[methods.quick]
kind = "aibt"
wavelet = "haar"
draws = 32

[methods.sure]
"""
SPEC = {
    "signals": ["Blocks"],
    "lengths": [64],
    "rsnr": [3],
    "replicates": 4,
    "block_samples": 128,
    "methods": ["aibt-exact", "fdr"],
}


def stamps(folder):
    return {
        path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path(folder).glob("blocks/*.csv")
    }


@pytest.fixture
def undisturbed(command):
    Path("study.toml").write_text(TOML)
    assert command("study", "study.toml", "--out", "whole")[0] == 0
    return Path("whole/summary.csv").read_text()


@pytest.mark.slow
def test_the_paper_study_reproduces_table_1(command):
    status, out, _ = command("study", "paper", "--out", "paper")
    summary = pd.read_csv("paper/summary.csv")
    assert status == 0 and "[1023]" in out and Path("paper/figure.png").exists()
    assert (
        list(summary)[:7] == ["signal", "n", "rsnr", "method", "replicates", "amse", "se"]
        and len(summary) == 84
    )
    assert list(summary.method[:7]) == [
        "aibt-paper",
        "aibt-exact",
        "aibt-auto",
        "sure",
        "cv",
        "bayesthresh",
        "fdr",
    ]
    rows = summary[summary.method == "aibt-paper"].itertuples()
    ratios = np.array([row.amse / paper.PUBLISHED[row.signal, row.rsnr, row.method] for row in rows])
    assert 0.9 <= geometric_mean(ratios) <= 1.15 and np.abs(np.log(ratios)).max() <= np.log(1.55)


def test_the_summary_is_that_of_the_replicates(undisturbed):
    cells = pd.read_csv("whole/replicates.csv").groupby(["signal", "rsnr", "method"], sort=False).mse
    np.testing.assert_allclose(
        pd.read_csv("whole/summary.csv")[["amse", "se", "replicates"]], cells.agg(["mean", "sem", "nunique"])
    )


def test_methods_share_noise_that_blocks_and_other_cells_do_not_affect(tmp_path):
    spec = SPEC | {"methods": {"fdr": {}, "twin": {"kind": "fdr"}, "aibt-exact": {}}}
    first = aibt.run_study(spec, tmp_path / "a").summary
    second = aibt.run_study(spec | {"rsnr": [5, 3], "block_samples": 1}, tmp_path / "b").summary
    assert first[0].amse == first[1].amse and first == second[3:]
    assert aibt.run_study(spec | {"seed": 1}, tmp_path / "c").summary[0].amse != first[0].amse


def test_a_users_signal_is_found_beside_the_file_and_identified_by_its_values(tmp_path):
    np.savetxt(tmp_path / "mine.csv", np.sin(np.arange(50) / 5))
    (tmp_path / "s.toml").write_text(
        'signals = [{file = "mine.csv"}]\nrsnr = 5\nmethods = ["aibt"]', "utf-8-sig"
    )
    (row,) = aibt.run_study(tmp_path / "s.toml", tmp_path / "out", replicates=3).summary
    assert row[:5] == ("mine", 50, 5, "aibt", 3) and row.amse < 1 / 25
    np.savetxt(tmp_path / "mine.csv", np.cos(np.arange(50) / 5))
    with pytest.raises(aibt.InputError, match="different study"):
        aibt.run_study(tmp_path / "s.toml", tmp_path / "out", replicates=3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicate": 3}, "unknown key 'replicate'; did you mean 'replicates'"),
        ({"replicates": 0}, "replicates must be"),
        ({"rsnr": [3, "7"]}, "rsnr must be"),
        ({"rsnr": [3, 3.0]}, "rsnr: 3 appears twice"),
        ({"lengths": []}, "lengths is empty"),
        ({"lengths": [100]}, "methods.fdr: .* power of two"),
        ({"signals": ["Blocks", "Blobs"]}, r"signals\[1\]: there is no built-in signal 'Blobs'"),
        ({"signals": [{"file": "absent.csv"}]}, r"signals\[0\]: cannot read"),
        ({"signals": [{"name": "=1+1"}]}, r"signals\[0\]: name must"),
        ({"methods": ["magic"]}, "methods.magic: kind must be one of"),
        ({"methods": {"aibt": {"drawz": 3}}}, "methods.aibt: unknown key 'drawz'"),
        ({"methods": {"aibt": {"draws": 0}}}, "methods.aibt: draws must be"),
        ({"methods": {"aibt": {"prior": {"gama": 1}}}}, "methods.aibt: prior has no field 'gama'"),
        ({"methods": {"fdr": {"grid": {"q": [0.1, 2]}}}}, "methods.fdr: q must be"),
        ({"methods": {"fdr": {"grid": {"p": [0.1]}}}}, "methods.fdr: grid: unknown key 'p'"),
        ({"methods": {"fdr": {"grid": {"q": []}}}}, "grid: q is empty"),
        ({"methods": {"m": {"function": "absent:f"}}}, "methods.m: cannot load 'absent:f'"),
        ({"methods": {"m": {"function": "numpy.sort"}}}, 'the form "module:name"'),
        ({"methods": {"m": {"function": lambda y, width: y, "wdth": 3}}}, "cannot be called: .*'width'"),
        ({"noise": ["white", "pink"]}, r"noise\[1\]: kind must be one of"),
        ({"noise": {"kind": "ar", "phi": 1}}, r"noise\[0\]: phi must be"),
        ({"noise": {"kind": "ar", "rho": 0.5}}, "unknown key 'rho'"),
        ({"reference": "sure"}, "reference must be one of 'aibt-exact', 'fdr'"),
        ({"noise": {"kind": "ar", "grid": {"phi": [0.5, 1]}}}, r"noise\[0\]: phi must be"),
        ({"signals": [{"function": lambda t: t, "grid": {"width": [1]}}]}, r"signals\[0\]: .*'width'"),
        ({"signals": [{"function": lambda t: t, "standardise": "no"}]}, "standardise must be true or false"),
        ({"measures": {"mse": lambda truth, estimate: 0}}, "measures.mse: the tables already have"),
        ({"measures": {"a b": lambda truth, estimate: 0}}, "measures.a b: .*must be a word"),
        ({"measures": {"m": lambda truth, estimate, band: 0}}, "measures.m: .*'band'.*lower, upper"),
        ({"measures": {"m": {}}}, "measures.m: the key 'function' is missing"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"time_limit": 5, "isolate": False}, "leave out isolate"),
        ({"methods": {"fdr": {"q": 2}}}, "methods.fdr: q must be"),
        ({"methods": {"fdr": {"wavelet": ["haar"]}}}, "methods.fdr: wavelet"),
    ],
)
def test_a_mistake_is_reported_by_key_before_any_work(tmp_path, change, message):
    with pytest.raises(aibt.InputError, match=message):
        aibt.run_study(SPEC | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"replicates": 3},
        {"rsnr": [4]},
        {"noise": "ar"},
        {"methods": {"aibt-exact": {}, "fdr": {"q": 0.1}}},
    ],
)
def test_the_folder_of_another_study_is_refused_and_untouched(tmp_path, change):
    aibt.run_study(SPEC, tmp_path)
    before = stamps(tmp_path), (tmp_path / "summary.csv").read_text()
    with pytest.raises(aibt.InputError, match="different study"):
        aibt.run_study(SPEC | change, tmp_path)
    assert before == (stamps(tmp_path), (tmp_path / "summary.csv").read_text())


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("thesis.tex", "", "no study.json"),
        ("study.json", "{", "not a study's record"),
        ("study.json", '{"format": 99}', "format 99"),
    ],
)
def test_any_other_folder_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(aibt.InputError, match=message):
        aibt.run_study(SPEC, tmp_path)


@pytest.mark.filterwarnings("ignore:version .* began this study")
def test_a_folder_in_format_1_resumes(tmp_path):
    folder = shutil.copytree(DATA / "study_format_1", tmp_path / "old")
    kept = pd.read_csv(folder / "blocks" / "0000-000000000.csv")
    assert json.loads((folder / "study.json").read_text())["format"] == 1
    assert aibt.run_study(SPEC, folder).blocks_run == 1
    assert list(pd.read_csv(folder / "replicates.csv").mse[:4]) == list(kept.mse)


def test_a_damaged_block_is_run_again(undisturbed):
    block = Path("whole/blocks/0001-000000002.csv")
    block.write_bytes(block.read_bytes()[:70])
    assert aibt.run_study("study.toml", "whole").blocks_run == 1
    assert Path("whole/summary.csv").read_text() == undisturbed


@pytest.mark.slow
def test_a_killed_study_resumes_and_repeats_only_unfinished_work(undisturbed):
    with subprocess.Popen([*AIBT, "study", "study.toml", "--out", "killed"]) as driver:
        wait_until(lambda: len(stamps("killed")) >= 2)
        driver.kill()
    finished = stamps("killed")
    assert len(finished) < 24
    assert aibt.run_study("study.toml", "killed").blocks_run == 24 - len(finished)
    assert (
        finished.items() <= stamps("killed").items() and Path("killed/summary.csv").read_text() == undisturbed
    )


@pytest.mark.slow
def test_a_study_resumes_after_the_disk_was_full(undisturbed):
    prefix = needs(unshare("mount"), "a mount namespace, for a small disk")
    study = shlex.join([*AIBT, "study", "study.toml", "--out", "disk/out"])
    script = (
        f"mkdir disk && mount -t tmpfs -o size=40k none disk && {study}; s=$?; cp -r disk/out full; exit $s"
    )
    failed = subprocess.run([*prefix, "sh", "-c", script], capture_output=True, text=True)
    assert (
        failed.returncode == 1
        and "No space left on device" in failed.stderr
        and "Traceback" not in failed.stderr
    )
    finished = len(stamps("full"))
    assert 0 < finished < 24 and aibt.run_study("study.toml", "full").blocks_run == 24 - finished
    assert Path("full/summary.csv").read_text() == undisturbed
