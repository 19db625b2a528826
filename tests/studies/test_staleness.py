"""An edit to what a study runs is noticed, and nothing else makes it run again."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from tests.cells import DATA
from tests.studies.test_own_question import SMALL, edit, tables
from tests.studies.test_studies import stamps

# Each hides the number 3 where no reading of the function's code would find it.
HIDDEN = {
    "an installed model": "MODEL = scipy.stats.uniform(0, 3)\nwidth = lambda: int(MODEL.support()[1])",
    "a property": "class S:\n    @property\n    def w(self):\n        return 3\nwidth = lambda: S().w",
    "a namespace": "S = types.SimpleNamespace(w=3)\nwidth = lambda: S.w",
    "a Series": "S = pandas.Series({'w': 3})\nwidth = lambda: S['w']",
}
IMPORTS = "import types\nimport numpy, pandas, scipy.stats\n"
METHOD = "\ndef method(y):\n    return numpy.convolve(y, numpy.ones(width()) / width(), 'same')\n"
STUDY = 'signals = "Blocks"\nlengths = 64\nrsnr = 4\nreplicates = 4\n[methods]\nsure = {}\n'


def run(spec, folder, **options):
    """The number of blocks that were run, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        blocks = aibt.run_study(spec, folder, **options).blocks_run
    return blocks, [str(each.message) for each in seen if "began this study" not in str(each.message)]


@pytest.mark.slow
@pytest.mark.parametrize("hidden", HIDDEN)
def test_an_edit_that_reading_cannot_see_is_noticed_before_replicates_are_added(tmp_path, hidden):
    (tmp_path / "mine.py").write_text(IMPORTS + HIDDEN[hidden] + METHOD)
    (spec := tmp_path / "study.toml").write_text(STUDY + 'm = { function = "mine:method" }')
    run(spec, tmp_path / "out")
    edit(tmp_path / "mine.py", "3", "9")
    assert run(spec, tmp_path / "out", replicates=6) == (1, ["the method m has changed, so it is run again"])
    run(spec, tmp_path / "fresh", replicates=6)
    assert tables(tmp_path / "out") == tables(tmp_path / "fresh")


def notebook(code):
    exec("import types, numpy\n" + code, cells := {"__name__": "__main__"})
    return cells


def test_a_notebooks_dictionary_is_noticed_and_a_comment_or_another_function_runs_only_the_check(tmp_path):
    log = tmp_path / "calls"
    code = f"S = {{'w': 3}}\ndef width():\n    open({str(log)!r}, 'a').write('x')\n    return S['w']\n"
    code += "def method(y):\n    return y * 3 / width()\n"
    spec = SMALL | {"rsnr": [4, 5], "methods": [(cells := notebook(code))["method"]]}
    run(spec, tmp_path / "out")
    first, calls = tables(tmp_path / "out"), len(log.read_text())
    moved = notebook("def other():\n    pass\n" + code.replace("(y):", "(y):\n    # A comment.\n"))
    assert run(spec | {"methods": [moved["method"]]}, tmp_path / "out") == (0, [])
    assert len(log.read_text()) == calls + 2
    cells["S"]["w"] = 9
    assert run(spec, tmp_path / "out")[0] == 4 and tables(tmp_path / "out") != first
    cells["S"]["w"] = 3
    assert run(spec, tmp_path / "out") == (0, []) and tables(tmp_path / "out") == first


def test_an_edit_that_shows_in_one_cell_alone_or_in_an_options_object_is_noticed(tmp_path):
    cells = notebook(
        "S = types.SimpleNamespace(f=1)\ndef method(y, s):\n    return y * (s.f if len(y) > 64 else 1)"
    )
    spec = SMALL | {"lengths": [64, 128], "methods": {"m": {"function": cells["method"], "s": cells["S"]}}}
    run(spec, tmp_path)
    cells["S"].f = 0.5
    assert run(spec, tmp_path)[1] == ["the method m has changed, so it is run again"]


@pytest.mark.parametrize(
    ("key", "code", "named"),
    [
        ("noise", "lambda truth, rng: truth + S.f * rng.normal(size=len(truth))", "the noise lambda"),
        ("signals", "lambda t, rng: numpy.sin(S.f * t * rng.uniform(5, 9))", "the signal lambda"),
        (
            "measures",
            "{'worst': lambda truth, estimate: S.f * abs(truth - estimate).max()}",
            "the measure worst",
        ),
    ],
)
def test_so_is_one_to_a_noise_a_random_signal_or_a_measure_under_built_in_methods(tmp_path, key, code, named):
    cells = notebook(f"S = types.SimpleNamespace(f=1)\nit = {code}")
    spec = SMALL | {"methods": ["sure", "fdr"], key: cells["it"]}
    run(spec, tmp_path / "out")
    assert run(spec, tmp_path / "out") == (0, [])
    cells["S"].f = 0.5
    assert run(spec, tmp_path / "out") == (2, [f"{named} has changed, so it is run again"])
    run(spec, tmp_path / "fresh")
    assert tables(tmp_path / "out") == tables(tmp_path / "fresh")


def test_an_edit_to_a_measure_of_0_or_1_is_noticed_though_the_checked_replicate_agrees(tmp_path):
    cells = notebook(
        "LIMIT = [100]\ndef close(truth, estimate):\n    return abs(truth - estimate).max() < LIMIT[0]"
    )
    spec = SMALL | {"methods": "sure", "measures": [cells["close"]]}
    run(spec, tmp_path)
    cells["LIMIT"][0] = 99
    assert run(spec, tmp_path) == (2, ["the measure close has changed, so it is run again"])


@pytest.mark.parametrize("key", ["methods", "noise"])
def test_what_is_not_reproducible_gets_a_warning_and_is_run_again_only_on_request(tmp_path, key):
    def erratic(y):
        return y + np.random.default_rng().normal(size=len(y))

    spec = SMALL | {"methods": "sure", key: [erratic]}
    run(spec, tmp_path)
    first, (blocks, (warning,)) = tables(tmp_path), run(spec, tmp_path)
    assert blocks == 0 and "erratic gives other results each time" in warning and tables(tmp_path) == first
    assert run(spec, tmp_path, rerun="erratic") == (2, []) and tables(tmp_path) != first


def test_rerun_takes_a_grids_name_and_allows_new_options(command, tmp_path):
    (spec := tmp_path / "s.toml").write_text(STUDY + 'fdr = { wavelet = "haar", grid = { q = [0.1, 0.2] } }')
    command("study", spec, "--out", "out")
    edit(spec, "haar", "db2")
    assert "--rerun" in command("study", spec, "--out", "out")[2]
    assert "its methods are sure, fdr" in command("study", spec, "--out", "out", "--rerun", "fdx")[2]
    assert "Ran 1 blocks" in command("study", spec, "--out", "out", "--rerun", "fdr")[2]
    command("study", spec, "--out", "fresh")
    assert tables(tmp_path / "out") == tables(tmp_path / "fresh")
    assert "sure" not in set(pd.read_csv("out/blocks/0000-000000000-1.csv").method)


def test_a_method_or_a_measure_can_be_dropped_and_brought_back_for_nothing(tmp_path):
    whole = SMALL | {"methods": ["sure", "fdr"], "measures": {"last": lambda truth, estimate: estimate[-1]}}
    part = SMALL | {"methods": ["fdr"]}
    run(whole, tmp_path / "out"), run(part, tmp_path / "part")
    first = tables(tmp_path / "out")
    assert run(part, tmp_path / "out") == (0, []) and tables(tmp_path / "out") == tables(tmp_path / "part")
    assert run(whole, tmp_path / "out") == (0, []) and tables(tmp_path / "out") == first


def test_a_measure_can_be_added_to_a_finished_study(tmp_path):
    spec = SMALL | {"methods": ["sure"], "measures": {"last": lambda truth, estimate: estimate[-1]}}
    run(spec | {"measures": {}}, tmp_path / "out"), run(spec, tmp_path / "fresh")
    assert run(spec, tmp_path / "out") == (2, []) and tables(tmp_path / "out") == tables(tmp_path / "fresh")


def test_another_version_of_python_is_no_change(tmp_path):
    spec = SMALL | {"methods": {"m": lambda y: y}}
    run(spec, tmp_path)
    code = json.loads((tmp_path / "study.json").read_text())["keyed"][0]["code"]
    edit(tmp_path / "study.json", code, "2.7:0123456789ab")
    assert run(spec, tmp_path) == (0, [])


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(DATA / "study_format_2", tmp_path / "old")


def test_a_folder_of_format_2_with_a_users_functions_is_not_run_again_and_grows(old):
    before, record, rows = (
        stamps(old / "out"),
        (old / "out/study.json").read_text(),
        pd.read_csv(old / "out/replicates.csv"),
    )
    assert run(old / "study.toml", old / "out") == (0, []) and (old / "out/study.json").read_text() == record
    assert run(old / "study.toml", old / "out", replicates=6) == (2, [])
    grown = aibt.load_study(old / "out").replicates.query("replicate < 4").reset_index(drop=True)
    pd.testing.assert_frame_equal(grown[rows.columns[:-1]], rows.iloc[:, :-1])
    assert before.items() <= stamps(old / "out").items()
    assert run(old / "study.toml", old / "out", replicates=6) == (0, [])


@pytest.mark.parametrize(
    ("was", "now", "blocks", "named"),
    [(": 3", ": 9", 4, "the method boxcar"), ("= 0.5", "= 1", 2, "the noise skewed")],
)
def test_but_an_edit_since_it_was_written_is_noticed(old, was, now, blocks, named):
    edit(old / "mine.py", was, now)
    assert run(old / "study.toml", old / "out") == (blocks, [f"{named} has changed, so it is run again"])
