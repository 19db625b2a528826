"""How a study is cut into tasks, what its host does, and what protects its files."""

import cProfile
import csv
import json
import os
import pstats
import time

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.studies import schedule
from aibt_gpu.studies.user.loading import Neighbours
from aibt_gpu.studies.user.source import Source, may_be_the_same

SPEC = {"signals": "Blocks", "lengths": 64, "rsnr": 4, "methods": ["fdr"], "replicates": 6}


class Paced:
    """An executor whose workers say that each replicate took so many seconds."""

    def __init__(self, seconds, size):
        self.seconds, self.size, self.sizes = seconds, size, []

    def map(self, function, tasks):
        for tag, arguments in tasks:
            self.sizes.append(len(tag.wanted[0].replicates))
            yield tag, (function(None, *arguments)[0], self.seconds * self.sizes[-1])


def tables(folder):
    return [(folder / name).read_text() for name in ("summary.csv", "replicates.csv")]


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(schedule, "SMALLEST_BLOCK", 2 * 64)


def test_tasks_grow_with_the_devices_speed_and_the_tables_stay_the_same(tmp_path, small_tasks):
    executors = {"slow": Paced(1.0, 1), "fast": Paced(1 / 32, 1), "shared": Paced(1 / 64, 4)}
    for name, executor in executors.items():
        assert aibt.run_study(SPEC, tmp_path / name, replicates=98, cluster=executor).blocks_run == 1
        assert tables(tmp_path / name) == tables(tmp_path / "slow")
    assert set(executors["slow"].sizes) == {2} and executors["fast"].sizes[:3] == [2, 24, 24]
    assert executors["shared"].sizes[1] == 96 // 8 and executors["shared"].sizes[-1] <= 2


@pytest.mark.parametrize("harm", [os.unlink, lambda path: path.write_text("replicate")])
def test_a_lost_piece_is_made_good_in_one_run_though_the_cuts_differ(tmp_path, small_tasks, harm):
    aibt.run_study(SPEC, tmp_path, replicates=20, cluster=Paced(1.0, 1))
    whole = tables(tmp_path)
    harm(tmp_path / "blocks" / "0000-000000000-2.csv")
    aibt.run_study(SPEC, tmp_path, replicates=20, cluster=Paced(0.3, 1))
    assert tables(tmp_path) == whole


def test_a_folder_keeps_its_size_of_block(tmp_path):
    aibt.run_study(SPEC | {"block_samples": 128}, tmp_path)
    assert aibt.run_study(SPEC, tmp_path, replicates=10).blocks_run == 2
    assert json.loads((tmp_path / "study.json").read_text())["definition"]["block_samples"] == 128


@pytest.mark.parametrize(
    ("method", "noise", "most"),
    [("aibt-paper", "white", 50), ("aibt", "white", 250), ("aibt", "poisson", 400)],
)
def test_a_further_replicate_costs_few_python_calls(tmp_path, method, noise, most):
    spec = {"signals": "HeaviSine", "lengths": 256, "rsnr": 7, "noise": noise, "methods": [method]}

    def calls(name, replicates):
        (profile := cProfile.Profile()).runcall(
            aibt.run_study, spec, tmp_path / name, replicates=replicates, threads=1
        )
        return sum(
            entry[0] for (file, *_), entry in pstats.Stats(profile).stats.items() if "aibt_gpu" in file
        )

    _, few, many = calls("warm", 2), calls("few", 8), calls("many", 56)
    assert (many - few) / 48 < most


def test_a_block_that_is_cut_inside_its_last_cell_is_run_again(tmp_path):
    spec = SPEC | {"measures": {"third": lambda truth, estimate: 1 / 3}, "isolate": False}
    aibt.run_study(spec, tmp_path)
    block = tmp_path / "blocks" / "0000-000000000.csv"
    block.write_bytes(block.read_bytes()[:-15])
    again = aibt.run_study(spec, tmp_path)
    assert again.blocks_run == 1 and again.summary[0].third == 1 / 3


def test_an_error_that_names_a_file_in_another_encoding_is_only_a_failure(tmp_path):
    def unlucky(y):
        raise OSError(os.fsdecode(b"caf\xe9.csv"))

    with pytest.warns(aibt.AibtWarning, match=r"failed on 6 of 6.*caf"):
        aibt.run_study(SPEC | {"methods": [unlucky], "isolate": False}, tmp_path)


def test_a_grids_value_is_no_formula_in_any_table(tmp_path):
    methods = {"fdr": {}, "m": {"function": lambda y, rule: y, "grid": {"rule": ["=1+1", -2]}}}
    aibt.run_study(SPEC | {"methods": methods, "reference": "fdr", "isolate": False}, tmp_path)
    for name in ("summary", "timings", "comparisons"):
        with open(tmp_path / f"{name}.csv") as stream:
            assert [row["rule"] for row in csv.DictReader(stream)][-2:] == ["'=1+1", "-2"]


def test_a_list_may_name_functions_of_every_kind(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def ramp(t): return t\ndef quiet(truth): return truth + 1\ndef same(y): return y\n"
        "def worst(truth, estimate): return abs(estimate - truth).max()\ndef top(curve): return curve.max()\n"
    )
    lists = {"signals": "ramp", "noise": "quiet", "methods": "same", "measures": "worst", "estimands": "top"}
    lines = [f'{key} = ["mine:{name}"]' for key, name in lists.items()]
    (tmp_path / "s.toml").write_text("\n".join([*lines, "lengths = 64", "rsnr = 4", "replicates = 2"]))
    (row,) = aibt.run_study(tmp_path / "s.toml", tmp_path / "out").summary
    assert (row.signal, row.noise, row.method) == ("ramp", "quiet", "same")
    np.testing.assert_allclose([row.worst, row.top_bias], 1)


@pytest.mark.parametrize(
    ("measure", "cause"),
    [(lambda truth, estimate: os.abort(), "Crash"), (lambda *_: time.sleep(60), "TimeLimit")],
)
def test_a_measure_that_crashes_or_hangs_on_a_built_in_method_is_only_left_blank(tmp_path, measure, cause):
    spec = SPEC | {"methods": ["aibt"], "measures": {"bad": measure}, "time_limit": 1, "replicates": 1}
    with pytest.warns(aibt.AibtWarning, match=f"a measure of aibt failed on 1 of 1.*{cause}"):
        (row,) = aibt.run_study(spec, tmp_path).summary
    assert row.amse > 0 and np.isnan(row.bad)


def test_a_change_of_one_part_in_ten_thousand_in_a_data_file_is_noticed(tmp_path):
    def scaled(y):
        return y * float((tmp_path / "gain").read_text())

    spec = SPEC | {"methods": [scaled], "isolate": False}
    (tmp_path / "gain").write_text("1")
    aibt.run_study(spec, tmp_path / "out")
    (tmp_path / "gain").write_text("1.0001")
    with pytest.warns(aibt.AibtWarning, match="scaled has changed"):
        assert aibt.run_study(spec, tmp_path / "out").blocks_run == 1


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (lambda y: len(y) in {1, 2, 3}, lambda y: len(y) in {1, 2, 4}),
        (lambda y: y[1:5], lambda y: y[1:6]),
        (lambda y, part=slice(1, 5): y[part], lambda y, part=slice(1, 6): y[part]),
    ],
)
def test_the_digest_sees_sets_and_slices_and_accepts_one_from_before_it_did(before, after):
    first, second = (Source(each, Neighbours()).digest for each in (before, after))
    assert not may_be_the_same(first, second) and may_be_the_same(first.partition("/")[0], first)


def test_a_write_to_the_callers_object_is_seen_and_a_mere_reading_is_not():
    class Keeping:
        def __call__(self, y):
            self.last = y

    class Reading:
        def __call__(self, y):
            y[0] = self.first

    assert [Source(kind(), Neighbours()).needs_caller for kind in (Keeping, Reading)] == [True, False]


def test_a_folder_resumes_whatever_block_size_is_then_asked_for(tmp_path):
    aibt.run_study(SPEC, tmp_path / "grown", replicates=2)
    aibt.run_study(SPEC | {"block_samples": 1 << 15}, tmp_path / "grown", replicates=5)
    aibt.run_study(SPEC, tmp_path / "fresh", replicates=5)
    assert tables(tmp_path / "grown") == tables(tmp_path / "fresh")
