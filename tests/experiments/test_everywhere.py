"""A blank, repeats and related channels: in answers, saved files, the command and studies."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from tests.experiment_cells import TIME, N, channels, curve, noise, trials
from tests.studies.test_own_question import summary

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")

RNG = np.random.default_rng(0)
TRIALS = np.round(trials("offsets and gains", 6, RNG)[1], 4)
CHANNELS, BLANK = np.round(channels("mixtures", 6, RNG)[1], 4), np.round(noise(RNG, 300, sd=0.25), 4)
HUM = 0.5 * np.sin(0.77 * np.arange(N))
CALLS = {
    "blank": (curve() + HUM + noise(RNG, N), {"blank": HUM + noise(RNG, N)}),
    "repeats": (TRIALS, {"repeats": True}),
    "related": (CHANNELS, {"related": True}),
    "repeats and a cycle": (TRIALS + np.arange(N) % 7 / 9, {"repeats": True, "period": 7}),
    "related, a cycle and a blank": (
        CHANNELS + np.arange(N) % 7 / 9,
        {"related": True, "period": 7, "blank": BLANK},
    ),
    "uneven repeats": (
        TRIALS,
        {"repeats": True, "x": np.arange(N) + RNG.uniform(0, 0.9, N), "keep_draws": True},
    ),
    "uneven related": (
        CHANNELS,
        {"related": True, "x": np.arange(N) + RNG.uniform(0, 0.9, N), "keep_draws": True},
    ),
}


def answers(r):
    each = r.area(20, 90), r.predict([-3, 7.5]), r.measure(np.mean), r.derivative()
    return np.concatenate(
        [np.ravel([one.estimate, one.lower, one.upper]) for one in each] + [r.peaks()["area"]]
    )


@pytest.mark.parametrize("name", CALLS)
def test_every_answer_works_on_any_number_of_threads_and_after_saving(name, tmp_path):
    y, arguments = CALLS[name]
    r, other = (aibt.denoise(y, draws=64, threads=threads, **arguments) for threads in (1, 2))
    r.save(tmp_path / "r.npz")
    expected, loaded = answers(r), aibt.load(tmp_path / "r.npz")
    assert np.isfinite(expected).all() and np.array_equal(r.upper, other.upper)
    assert np.array_equal(loaded.trials, r.trials) and (r.cycle is None) == ("period" not in arguments)
    for copy in (loaded, pickle.loads(pickle.dumps(other))):
        np.testing.assert_allclose(answers(copy), expected, rtol=1e-9, atol=1e-12)


def test_the_derivative_of_trials_allows_for_their_gains():
    ramps = np.array([[0.5], [1.5], [0.8], [1.2], [1.0]]) * TIME + noise(RNG, 5, N, sd=0.01)
    slope = aibt.denoise(ramps, x=TIME, repeats=True).derivative()
    assert np.median(slope.upper - slope.lower) == pytest.approx(2 * 2.776 * 0.381 / 5**0.5, rel=0.25)


def wide(signals, name="in.csv", time=TIME):
    table = pd.DataFrame(
        {"time": time[: len(signals.T)]} | {f"y{row}": each for row, each in enumerate(signals)}
    )
    table.to_csv(name, index=False)
    return table


def long(signals, label="trial"):
    rows = [pd.DataFrame({label: row + 1, "time": TIME, "y": each}) for row, each in enumerate(signals)]
    return pd.concat(rows, ignore_index=True)


def run(command, *flags):
    status, out, err = command("denoise", "in.csv", *flags)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out)), err


def test_trials_as_columns_gain_one_curve(command):
    wide(TRIALS)
    out, err = run(command, "--repeats", "--peaks", "peaks.csv", "--plot", "p.png", "--derivative")
    r = aibt.denoise(TRIALS, repeats=True)
    assert (
        list(out)[7:11] == ["mean", "estimate", "lower", "upper"] and "mean of 6 trials: 400 samples" in err
    )
    np.testing.assert_allclose(out[["mean", "estimate", "upper"]].T, [r.data, r.estimate, r.upper], atol=1e-9)
    assert set(pd.read_csv("peaks.csv").signal) == {"mean of 6 trials"} and Path("p.png").stat().st_size


@pytest.mark.parametrize(
    "flags", [[], ["--by", "dose"], ["--by", "dose", "--trial", "trial"], ["--trial", "trial"]]
)
def test_each_condition_of_a_long_table_gets_its_own_curve(flags, command):
    both = {"low": TRIALS[:3], "high": 2 * TRIALS[3:]}
    table = pd.concat([long(each).assign(dose=dose) for dose, each in both.items()], ignore_index=True)
    table.to_csv("in.csv", index=False)
    out, err = run(command, "--repeats", *flags)
    assert "taken together over trial" in err
    for dose, each in both.items():
        expected = np.tile(aibt.denoise(each, repeats=True).upper, 3)
        np.testing.assert_allclose(out.upper[out.dose == dose], expected, atol=1e-9)


def test_trials_as_columns_may_have_conditions_too(command):
    pd.concat([wide(TRIALS[:3]).assign(dose="low"), wide(TRIALS[3:]).assign(dose="high")]).to_csv(
        "in.csv", index=False
    )
    for flags in ([], ["--by", "dose"]):
        out = run(command, "--repeats", *flags)[0]
        np.testing.assert_allclose(
            out.estimate[N:], aibt.denoise(TRIALS[3:], repeats=True).estimate, atol=1e-9
        )


def test_trials_with_missing_rows_are_matched_by_their_times_and_a_far_one_is_named(command):
    y = curve() + noise(RNG, 5, N) + 2 * (np.arange(5) == 3)[:, None]
    y[1, 100:150] = y[2, 380:] = np.nan
    long(y, "mouse").dropna().to_csv("in.csv", index=False)
    out, err = run(command, "--repeats")
    np.testing.assert_allclose(out.estimate[:N], aibt.denoise(y, repeats=True).estimate, atol=1e-9)
    assert "the trial y (4) is" in err and not out.estimate.isna().any()


def test_related_channels_as_columns_or_in_a_long_table(command):
    expected = aibt.denoise(CHANNELS, related=True).estimate
    wide(CHANNELS)
    np.testing.assert_allclose(run(command, "--related")[0].y4_estimate, expected[4], atol=1e-9)
    long(CHANNELS, "channel").to_csv("in.csv", index=False)
    np.testing.assert_allclose(run(command, "--related")[0].estimate, expected.ravel(), atol=1e-9)


def test_a_blank_from_a_file_or_from_a_stretch(command):
    wide(CHANNELS[:2])
    blanks = np.array([BLANK, BLANK[::-1] * 1.1])
    wide(blanks, "each.csv")[["time", "y1", "y0"]].to_csv("each.csv", index=False)
    np.savetxt("one.txt", BLANK)
    for flags, blank in (
        (["--blank", "each.csv"], blanks),
        (["--blank", "one.txt", "--column", "y0", "--column", "y1"], BLANK),
        (["--blank-between", "0", "0.04"], (0, 0.04)),
    ):
        expected = aibt.denoise(CHANNELS[:2], x=TIME, blank=blank).estimate[1]
        np.testing.assert_allclose(run(command, *flags)[0].y1_estimate, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--blank slow.csv", "2 times as far apart"),
        ("--blank three.csv", "give the blank one column"),
        ("--blank slow.csv --out slow.csv", "never replaced"),
        ("--blank slow.csv --blank-between 0 1", "only one of them"),
        ("--repeats --column y0", "two or more trials"),
        ("--trial y0", "--trial goes with"),
    ],
)
def test_the_command_names_what_it_cannot_do(flags, message, command):
    wide(CHANNELS[:2])
    wide(BLANK[None], "slow.csv", 2 * TIME)
    wide(CHANNELS[:3], "three.csv").set_axis(["time", "a", "b", "c"], axis=1).to_csv("three.csv", index=False)
    status, _, err = command("denoise", "in.csv", *flags.split())
    assert status == 1 and message in err


def test_a_study_measures_each_replicate_again(tmp_path):
    options = {"plain": {}, "blank": {"blank": True}, "repeats": {"repeats": 8}, "related": {"related": 8}}
    methods = {name: {"kind": "aibt", "draws": 64, **each} for name, each in options.items()}
    rows = summary(tmp_path, methods=methods, noise={"kind": "ar", "phi": 0.7}, replicates=12).set_index(
        "method"
    )
    assert not rows.failures.any() and rows.coverage["blank"] > max(0.9, rows.coverage["plain"] + 0.1)
    assert rows.amse["repeats"] < rows.amse["plain"] / 4
    rows = summary(tmp_path / "white", methods=methods, replicates=12).set_index("method")
    assert rows.amse["related"] < 0.7 * rows.amse["plain"]
    with pytest.raises(aibt.InputError, match="number of times"):
        summary(tmp_path / "bad", methods={"aibt": {"repeats": True}})


def test_a_study_takes_bounds_and_limits_and_resumes(tmp_path):
    options = {"plain": {}, "bounded": {"bounds": [-np.inf, 0.0]}, "clipped": {"clipped": [-1.0, np.inf]}}
    methods = {name: {"kind": "aibt", "draws": 32, **each} for name, each in options.items()}
    rows = summary(tmp_path, methods=methods, replicates=4).set_index("method")
    assert (
        not rows.failures.any() and rows.amse["bounded"] > 2 * rows.amse["plain"] < 2 * rows.amse["clipped"]
    )
    assert summary(tmp_path, methods=methods, replicates=4).amse.tolist() == rows.amse.tolist()
