"""A user's own methods and design, the measures, and growth in place."""

import json
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.studies import noises
from aibt_gpu.studies.averages import RunningMeans
from aibt_gpu.studies.measures import as_curves
from aibt_gpu.studies.signals import built_in
from aibt_gpu.studies.spec import read_spec
from tests.cells import DATA, cell
from tests.releases import freeze
from tests.studies.test_studies import stamps
from tests.support import AIBT, ROOT, wait_until

MINE = """
import numpy as np

from kernels import flat

SPREAD = [2.0]


def boxcar(y, sigma, rng, width=3):
    import late

    estimate = np.convolve(y, flat(width), "same") + late.JITTER * rng.normal(size=len(y))
    half = SPREAD[0] * sigma / np.sqrt(width)
    return estimate, estimate - half, estimate + half
"""
STUDY = """
signals = ["Blocks", "HeaviSine"]
lengths = [64]
rsnr = 3
noise = ["white", { kind = "ar", phi = 0.5 }]
reference = "sure"
replicates = 30
block_samples = 512

[methods.boxcar]
function = "mine:boxcar"
grid = { width = [3, 9] }

[methods.sure]
"""
TABLES = ("summary.csv", "comparisons.csv", "replicates.csv", "table.md")
SMALL = {"signals": "Blocks", "lengths": 64, "rsnr": 4, "replicates": 6, "block_samples": 256}


def users_study(folder):
    """A study file, beside modules that nothing else can import."""
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(MINE)
    (folder / "kernels.py").write_text("def flat(width):\n    return [1 / width] * width\n")
    (folder / "late.py").write_text("JITTER = 0.01\n")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def tables(folder):
    return {name: (folder / name).read_text() for name in TABLES if (folder / name).exists()}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def summary(folder, **spec):
    aibt.run_study(SMALL | spec, folder)
    return aibt.load_study(folder).summary


def test_a_grown_study_equals_a_fresh_one_and_keeps_its_blocks(tmp_path):
    spec = users_study(tmp_path / "code")
    rows = aibt.run_study(spec, tmp_path / "fresh").summary
    assert [(row.noise, row.method, row.width) for row in rows[3:6]] == [
        ("ar(phi=0.5)", "boxcar(width=3)", 3),
        ("ar(phi=0.5)", "boxcar(width=9)", 9),
        ("ar(phi=0.5)", "sure", None),
    ]
    spec.write_text(STUDY.replace('"white", ', "").replace("[3, 9]", "[9]").replace('"Blocks", ', ""))
    aibt.run_study(spec, tmp_path / "grown", replicates=10)
    before = stamps(tmp_path / "grown")
    spec.write_text(STUDY)
    aibt.run_study(spec, tmp_path / "grown")
    assert tables(tmp_path / "grown") == tables(tmp_path / "fresh") and len(tables(tmp_path / "fresh")) == 4
    assert before.items() <= stamps(tmp_path / "grown").items()


def test_only_what_is_new_is_run(tmp_path):
    calls = []

    def counted(y, tag):
        calls.append(tag)
        return y

    summary(tmp_path, methods={"m": {"function": counted, "grid": {"tag": ["a"]}}})
    summary(tmp_path, methods={"m": {"function": counted, "grid": {"tag": ["a", "b"]}}}, replicates=7)
    assert (calls.count("a"), calls.count("b")) == (8, 7)  # One of the first is the check.


@pytest.mark.parametrize(
    ("file", "old", "new", "noticed"),
    [
        ("mine.py", "- half", "- 2 * half", True),
        ("mine.py", "[2.0]", "[3.0]", True),
        ("kernels.py", "1 / width", "2 / width", True),
        ("late.py", "0.01", "0.02", True),
        ("mine.py", "def boxcar", "def other(y):\n    return y\n\n\n# A moving average.\ndef boxcar", False),
    ],
)
@pytest.mark.slow
def test_a_changed_function_is_noticed_and_run_again(tmp_path, file, old, new, noticed):
    spec = users_study(tmp_path / "code")
    aibt.run_study(spec, tmp_path / "out", replicates=2)
    first = tables(tmp_path / "out")
    edit(spec.with_name(file), old, new)
    with warnings.catch_warnings(record=True, action="always") as seen:
        assert bool(aibt.run_study(spec, tmp_path / "out", replicates=2).blocks_run) == noticed
        assert any("boxcar(width=3) has changed" in str(warning.message) for warning in seen) == noticed
        assert (tables(tmp_path / "out") != first) == noticed
        edit(spec.with_name(file), new, old)
        assert aibt.run_study(spec, tmp_path / "out", replicates=2).blocks_run == 0
    assert tables(tmp_path / "out") == first


def test_a_changed_closure_or_noise_function_is_noticed(tmp_path):
    def scaled(factor):
        return lambda y: factor * y

    summary(tmp_path, methods={"m": scaled(1)}, noise={"name": "mine", "function": scaled(1)})
    with pytest.warns(aibt.AibtWarning, match="the method m has changed"):
        summary(tmp_path, methods={"m": scaled(2)}, noise={"name": "mine", "function": scaled(1)})
    with pytest.warns(aibt.AibtWarning, match="the noise mine has changed"):
        rows = summary(tmp_path, methods={"m": scaled(2)}, noise={"name": "mine", "function": scaled(0.5)})
    assert rows.amse[0] == 0


def test_failures_are_counted_and_the_study_goes_on(tmp_path):
    def fragile(y, rng):
        fate = rng.integers(5)
        if fate == 0:
            raise ZeroDivisionError("no luck")
        return [y * np.nan, y[1:], None, y][fate - 1]

    methods = {"fragile": fragile, "stuck": {"kind": "aibt-exact", "max_sweeps": 1}, "sure": {}}
    with pytest.warns(aibt.AibtWarning, match="failed on"):
        rows = summary(tmp_path, methods=methods, replicates=30, reference="sure")
    study = aibt.load_study(tmp_path)
    errors = study.replicates.query("method == 'fragile'").error
    assert errors.nunique() == 5 and "ZeroDivisionError: no luck" in set(errors) and study.finished
    assert (
        list(rows.failures) == [(errors != "").sum(), 30, 0]
        and list(rows.failures + rows.replicates) == [30] * 3
    )
    assert (
        study.comparisons.replicates[0] == rows.replicates[0]
        and rows.amse[0] > 0
        and "Failures" in study.table
    )


def test_a_method_cannot_spoil_the_data_of_the_next(tmp_path):
    rows = summary(tmp_path, methods={"vandal": lambda y: np.multiply(y, 0, out=y), "same": lambda y: y})
    assert rows.amse[1] < 0.1 < rows.amse[0]


def test_a_function_may_return_a_result_of_denoise(tmp_path):
    rows = summary(tmp_path, methods={"mine": lambda y: aibt.denoise(y, draws=64)}, replicates=2)
    assert rows.coverage[0] > 0.8 and rows.simultaneous_coverage[0] > 0


def shrunk(y, sigma, factor):
    return factor * y, factor * y - 2 * sigma, factor * y + 2 * sigma


def test_the_measures_match_theory_within_their_own_errors(tmp_path):
    """For factor * y the squared bias is (1 - factor)^2 times the truth's mean square."""
    from scipy.stats import norm

    methods = {"m": {"function": shrunk, "grid": {"factor": [1, 0.8]}}}
    rows = summary(tmp_path, methods=methods, replicates=2000, block_samples=1 << 15, reference="m(factor=1)")
    truth, factor = built_in("Blocks", 64), rows.factor.to_numpy()[:, None]
    offset = (1 - factor) * truth * 4
    held = norm.cdf((offset + 2) / factor) - norm.cdf((offset - 2) / factor)
    theory = {
        "squared_bias": np.mean(((1 - factor) * truth) ** 2, axis=1),
        "variance": factor[:, 0] ** 2 / 16,
        "coverage": held.mean(axis=1),
        "simultaneous_coverage": held.prod(axis=1),
    }
    for name, value in theory.items():
        assert np.all(np.abs(rows[name] - value) < 4 * rows[f"{name}_se"]), name
    for name in ("squared_bias", "variance", "coverage"):
        assert abs(rows[name][1] - 1.04 * theory[name][1]) > 4 * rows[f"{name}_se"][1], name
    np.testing.assert_allclose([rows.squared_bias + rows.variance, rows.band_width], [rows.amse, [1, 1]])
    study = aibt.load_study(tmp_path)
    paired = study.replicates.pivot(index="replicate", columns="method", values="mse").diff(axis=1).iloc[:, 1]
    np.testing.assert_allclose(study.comparisons[["difference", "se"]], [[-paired.mean(), paired.sem()]])
    assert (study.timings.seconds > 0).all()


@pytest.mark.slow
def test_the_jackknifes_errors_are_the_spread_between_studies(tmp_path):
    spec = {"signals": [{"name": f"s{k}", "function": lambda t: t**2} for k in range(150)], "replicates": 40}
    rows = summary(
        tmp_path, **spec, methods={"m": {"function": shrunk, "factor": 0.8}}, block_samples=1 << 15
    )
    for name in ("squared_bias", "variance"):
        ratio = rows[name].std() / np.sqrt(np.mean(rows[f"{name}_se"] ** 2))
        assert abs(ratio - 1) < 4 / np.sqrt(2 * 149), name


@pytest.mark.parametrize("kind", sorted(set(noises.KINDS) - {"outliers", "rounded", "held"}))
def test_each_noise_has_the_size_that_the_rsnr_says(kind):
    rng, truth = np.random.default_rng(0), built_in("HeaviSine", 256)
    options = {"df": 6} if kind == "student" else {}
    draws = [noises.KINDS[kind](truth, 5, rng, **options) for _ in range(400)]
    powers = [25 * np.nanmean((data.y - data.truth) ** 2) / data.unit**2 for data in draws]
    tolerance = 4 * np.std(powers) / 20
    assert abs(np.mean(powers) - 1) < tolerance < abs(np.mean(powers) - 1.1)


@pytest.mark.slow
def test_denoise_meets_each_noise_with_its_own_defaults(tmp_path):
    methods = {
        "aibt": {},
        "white": {"kind": "aibt", "noise": "white", "x": False},
        "told": {"kind": "aibt", "errors": "true"},
    }
    rows = summary(
        tmp_path, signals="HeaviSine", lengths=512, noise=list(noises.KINDS), methods=methods, replicates=3
    )
    errors = rows.pivot(index="noise", columns="method", values="amse")
    assert not rows.failures.any() and errors.aibt["white"] == errors.white["white"]
    assert (errors.aibt < errors.white)[["coloured", "varying", "burst", "uneven"]].all()
    assert errors.told["burst"] < errors.white["burst"]


def test_a_noise_function_can_say_where_to_score(tmp_path):
    def half_spoilt(truth):
        first = np.arange(len(truth)) < 16
        return {"y": truth + np.where(first, 2, 50), "scored": first}

    row = summary(tmp_path, noise=half_spoilt, methods={"same": lambda y: y}).iloc[0]
    np.testing.assert_allclose([row.amse, row.squared_bias], 4)
    with pytest.raises(aibt.InputError, match=r"failed on replicate 0 .*shape \(3,\)"):
        summary(tmp_path / "other", noise=lambda truth: truth[:3], methods="sure")


def test_an_unfinished_study_loads_without_its_code(tmp_path):
    aibt.run_study(users_study(tmp_path / "code"), tmp_path / "out")
    shutil.rmtree(tmp_path / "code")
    whole = aibt.load_study(tmp_path / "out")
    pd.testing.assert_frame_equal(whole.summary, pd.read_csv(tmp_path / "out/summary.csv"))
    for path in [*tmp_path.glob("out/blocks/0003*"), tmp_path / "out/blocks/0000-000000008.npz"]:
        path.unlink()
    part = aibt.load_study(tmp_path / "out")
    assert whole.finished and not part.finished and list(part.summary.replicates[::3]) == [22, 30, 30, 0]


@pytest.mark.filterwarnings("ignore:version 0.1.0 began")
@pytest.mark.slow
def test_a_folder_in_format_1_loads_and_grows_and_its_methods_keep_their_meaning(tmp_path):
    folder = shutil.copytree(DATA / "release_0.1.0/finished", tmp_path / "old")
    before, old = stamps(folder), pd.read_csv(folder / "replicates.csv")
    pd.testing.assert_frame_equal(aibt.load_study(folder).replicates[old.columns], old)
    methods = {name: {} for name in freeze.STUDY["methods"]} | {"new": {"kind": "aibt"}}
    methods["white"] = {"kind": "aibt", "noise": "white"}
    with pytest.warns(aibt.AibtWarning, match="aibt-auto still takes noise to be white"):
        aibt.run_study(
            freeze.STUDY | {"methods": methods, "noise": ["white", "poisson"]}, folder, replicates=5
        )
    rows = aibt.load_study(folder).replicates
    pd.testing.assert_frame_equal(
        old[["signal", "method", "replicate"]].merge(rows.query("noise == 'white'"))[old.columns], old
    )
    errors = rows.query("noise == 'poisson'").groupby("method").mse.sum()
    assert errors["aibt-auto"] == errors["white"] != errors["new"]
    assert (
        before.items() <= stamps(folder).items()
        and json.loads((folder / "study.json").read_text())["format"] == 3
    )


@pytest.mark.slow
def test_a_second_driver_is_turned_away(tmp_path):
    spec, gate = users_study(tmp_path), tmp_path / "gate"
    edit(
        tmp_path / "late.py",
        "JITTER",
        f"import os\ndef wait():\n    while not os.path.exists({str(gate)!r}): pass\nJITTER",
    )
    edit(tmp_path / "mine.py", "import late", "import late; late.wait()")
    with subprocess.Popen([*AIBT, "study", spec, "--out", tmp_path / "out"]) as first:
        try:
            wait_until((tmp_path / "out/blocks").exists)
            with pytest.raises(aibt.InputError, match="another run is using"):
                aibt.run_study(spec, tmp_path / "out", replicates=40)
            assert not aibt.load_study(tmp_path / "out").finished
        finally:
            gate.touch()
    assert first.returncode == 0 and aibt.run_study(spec, tmp_path / "out").blocks_run == 0


def test_a_grid_is_drawn_against_its_option(tmp_path):
    from aibt_gpu.studies.figure import figures

    grid = {"prior": {"lam": [0.01, 0.1, 1], "gamma": [1, 2]}}
    rows = summary(tmp_path, methods={"aibt-exact": {"grid": grid}, "sure": {}}, replicates=2)
    methods = json.loads((tmp_path / "study.json").read_text())["definition"]["methods"]
    ((_, figure),) = figures(rows.to_dict("records"), methods, {})
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "sure",
        "prior.gamma = 1",
        "prior.gamma = 2",
    ]
    line, shown = figure.axes[0].containers[1][0], rows[rows["prior.gamma"] == 2]
    assert np.array_equal(line.get_xydata(), shown[["prior.lam", "amse"]]) and rows.amse.is_unique


def test_the_worked_example_is_a_valid_study():
    assert len(read_spec(ROOT / "examples/gamma_and_lam.toml").methods) == 31


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/studies/*.toml")), ids=lambda path: path.stem)
def test_the_benchmarks_study_files_make_data(path):
    trials = [each.trial(0, 1) for each in read_spec(path).cells]
    assert all(np.nanstd(trial.data.y - trial.data.truth) > 0 for trial in trials)
    assert path.stem != "white" or np.array_equal(trials[0].data.y, cell("Blocks", 256, 10)[1][1])


def test_the_mean_of_infinity_and_a_number_is_infinite():
    averages = RunningMeans(3)
    for values in ([np.inf, 1, 1], [1, -np.inf, 3]):
        averages.add(np.array([values]))
    np.testing.assert_array_equal(
        [averages.means, averages.errors], [[np.inf, -np.inf, 2], [np.nan, np.nan, 1]]
    )


def test_a_band_given_upside_down_is_a_failure_that_says_so():
    y = np.arange(8.0)
    assert as_curves((y, y, y), 8).lower is not None
    with pytest.raises(ValueError, match="lower band is above its upper"):
        as_curves((y, y + 1, y - 1), 8)
