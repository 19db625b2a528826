"""--trend, --area and --prominence, in the command."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from tests.peak_cells import gaussian

TIME = np.arange(200) / 10
Y = (
    gaussian(TIME, 5, 0.5)
    + 0.3 * gaussian(TIME, 14, 0.5)
    + np.random.default_rng(0).normal(0, 0.02, (2, 200))
).round(4)


def long_table(lengths=(200, 200)):
    parts = [
        pd.DataFrame({"arm": arm, "time": TIME, "y": y})[:n]
        for arm, y, n in zip("ab", Y, lengths, strict=True)
    ]
    pd.concat(parts).to_csv("in.csv", index=False)


def test_each_group_gets_the_librarys_trend_areas_and_peaks(command):
    long_table()
    asked = "--trend", 4, "--area", 3, 7, "--area", 12, 16, "--prominence", 0.5
    status, out, err = command(
        "denoise",
        "in.csv",
        "--by",
        "arm",
        *map(str, asked),
        "--peaks",
        "p.csv",
        "--areas",
        "a.csv",
        "--plot",
        "f.png",
    )
    r = aibt.denoise(Y[1], x=TIME)
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(out)).query("arm == 'b'").trend_upper, r.trend(4).upper
    )
    assert status == 0 and f"y (b): area from 12 to 16: {r.area(12, 16)}" in err and Path("f.png").exists()
    areas, peaks = pd.read_csv("a.csv"), pd.read_csv("p.csv")
    assert list(areas.arm) == list("aabb") and areas.area_lower[2] == pytest.approx(r.area(3, 7).lower)
    assert list(peaks.arm) == ["a", "b"] and peaks.area[1] == pytest.approx(
        r.peaks(prominence=0.5)["area"][0]
    )


@pytest.mark.parametrize("question", [("--area", "3", "7"), ("--trend", "4")])
def test_times_are_not_taken_for_row_numbers_when_the_clock_has_a_long_gap(command, question):
    pd.DataFrame({"time": np.where((TIME >= 2) & (TIME < 10), np.nan, TIME), "y": Y[0]}).to_csv(
        "in.csv", index=False
    )
    status, _, err = command("denoise", "in.csv", *question)
    assert status == 1 and "no times to go by: 'time' has no time at line 22" in err
    assert command("denoise", "in.csv", *question, "--even")[0] == 0


def test_a_period_is_said_to_count_rows_when_the_clock_has_a_long_gap(command):
    pd.DataFrame({"time": np.where((TIME >= 2) & (TIME < 10), np.nan, TIME), "y": Y[0]}).to_csv(
        "in.csv", index=False
    )
    assert "--period counts rows" in command("denoise", "in.csv", "--period", "20")[2]
    status, _, err = command("denoise", "in.csv", "--period", "20", "--even")
    assert status == 0 and "--period counts rows" not in err


def test_a_group_that_is_too_short_for_a_question_does_not_stop_the_others(command):
    long_table((200, 100))
    status, out, err = command("denoise", "in.csv", "--by", "arm", "--trend", "12", "--area", "12", "16")
    assert status == 0 and list(pd.read_csv(io.StringIO(out)).groupby("arm").trend.count()) == [200, 0]
    assert "y (a): area from" in err and "y (b): --area 12 16 is left blank" in err


@pytest.mark.parametrize(
    ("times", "flags"),
    [
        (pd.date_range("2024-01-01", periods=200), ("--trend", "40d", "--area", "2024-01-31", "2024-03-11")),
        ([f"0:{k // 60:02}:{k % 60:02}" for k in range(200)], ("--trend", "40s", "--area", "30", "70s")),
    ],
)
def test_dates_and_durations_are_given_as_they_are_written(command, times, flags):
    pd.DataFrame({"time": times, "y": Y[0]}).to_csv("in.csv", index=False)
    status, out, _ = command("denoise", "in.csv", *flags, "--areas", "a.csv")
    r = aibt.denoise(Y[0])
    assert status == 0 and pd.read_csv("a.csv").area[0] == pytest.approx(r.area(30, 70).estimate)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).trend, r.trend(40).estimate, atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--prominence", "1"), "goes with --peaks"),
        (("--areas", "a.csv"), "--area START STOP"),
        (("--area", "1", "99"), "not within the record"),
        (("--trend", "soon"), "span must be"),
    ],
)
def test_a_mistake_is_named(command, flags, words):
    long_table()
    status, _, err = command("denoise", "in.csv", *flags)
    assert status == 1 and words in err
