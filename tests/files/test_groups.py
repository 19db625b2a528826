"""Long tables are split into their series, and what only looks like one is left whole."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.denoising import problem
from aibt_gpu.errors import InputError
from tests.cells import DATA
from tests.files.support import names, read, saved, warned
from tests.support import read_exactly

RNG, N = np.random.default_rng(0), 40
DAYS = pd.date_range("2021-01-01", periods=N)


def long_table(labels=("ctrl", "trt1", "trt2"), times=DAYS, apart=10, name="arm", time="date"):
    frames = [
        pd.DataFrame({name: label, time: times() if callable(times) else times}).assign(
            y=lambda rows, k=k: (
                apart * k + np.sin(np.arange(len(rows)) / 6 + k) + RNG.normal(0, 0.1, len(rows))
            ).round(3)
        )
        for k, label in enumerate(labels)
    ]
    return pd.concat(frames, ignore_index=True)


def csv(frame, index=False):
    return frame.to_csv(index=index)


def by(recording):
    return [column.name for column in recording.by]


STACKED = long_table()
UNEVEN = np.cumsum(RNG.exponential(size=N)).round(3)
SPLIT = {
    "stacked": (csv(STACKED), "arm", "date"),
    "with R's row names": (csv(STACKED, True), "arm", "date"),
    "sorted by time": (csv(STACKED.sort_values("date")), "arm", "date"),
    "shuffled": (csv(STACKED.sample(frac=1, random_state=0)), "arm", "date"),
    "newest first": (csv(STACKED[::-1]), "arm", "date"),
    "label last": (csv(STACKED[["date", "y", "arm"]]), "arm", "date"),
    "alike in level": (csv(long_table(apart=0).sort_values("date")), "arm", "date"),
    "one time twice": (csv(pd.concat([STACKED, STACKED[5:6]]).sort_values("date")), "arm", "date"),
    "own uneven times": (csv(long_table(times=lambda: np.sort(RNG.uniform(0, 9, N)), time="t")), "arm", "t"),
    "numbered subjects": (csv(long_table(range(12), np.arange(N), 0, "Chick", "age"), True), "Chick", "age"),
    "numbers in turn": (
        csv(long_table((5, 2.5, 10), UNEVEN, 9, "dose", "hrs").sort_values("hrs")),
        "dose",
        "hrs",
    ),
    "a mistyped number": (csv(long_table((1, 2, "2a"), name="subject")), "subject", "date"),
    "a constant for each": (csv(STACKED.assign(lat=np.repeat([51.5, 48.9, 40.4], N))), "arm", "date"),
    "two labels": (csv(pd.concat([STACKED.assign(site=site) for site in "NS"])), "arm site", "date"),
    "parts of dates": (
        csv(
            STACKED.assign(
                year=STACKED.date.dt.year, month=STACKED.date.dt.month, day=STACKED.date.dt.day
            ).drop(columns="date")
        ),
        "arm",
        "year + month + day",
    ),
    "parquet": (saved(STACKED.set_index(["arm", "date"]).to_parquet), "arm", "date"),
}


@pytest.mark.parametrize("form", SPLIT)
def test_labels_that_plainly_split_the_times_do_so_unasked_and_say_so(form):
    content, labels, time = SPLIT[form]
    recording = read(content)
    assert (by(recording), recording.time.name, names(recording)) == (labels.split(), time, ["y"])
    assert "--by none" in recording.table.notes[0] and len(read(content, by=("none",)).groups) == 1
    assert all(len(np.unique(group.timing.times)) == N for group in recording.groups)


ONE = long_table(["a"], pd.date_range("2021-01-01", periods=120)).drop(columns="arm")
TIES = pd.DataFrame({"x": np.sort(RNG.integers(0, 50, 120)), "y": ONE.y})
YEARS = pd.DataFrame(
    {"year": np.repeat(np.arange(1990, 2020), 4), "y": ONE.y + 9 * np.tile([0, 1, 3, 1], 30)}
)
WHOLE = {
    "true ties": TIES,
    "true ties and a label at random": TIES.assign(operator=RNG.choice(["Ann", "Bo"], 120)),
    "a label that changes now and then": ONE.assign(mode=np.repeat(["idle", "run", "idle", "cool"], 30)),
    "the same, with a jump": ONE.assign(phase=np.repeat(["a", "b"], 60), y=ONE.y + np.repeat([0, 50], 60)),
    "the same, with no time": ONE.assign(phase=np.repeat(["a", "b", "c"], 40)).drop(columns="date"),
    "the same, with ties": TIES.assign(phase=np.repeat(["a", "b", "c"], 40)),
    "weekdays": ONE.assign(name=ONE.date.dt.day_name(), y=ONE.y + 9 * (ONE.date.dt.day_of_week > 4)),
    "quarters": YEARS.assign(part=np.tile(["Q1", "Q2", "Q3", "Q4"], 30)),
    "numbered quarters": YEARS.assign(qtr=np.tile([1, 2, 3, 4], 30)),
    "a step's own time beside the clock": ONE.assign(
        run=np.repeat([1, 2, 3], 40), t=np.tile(np.arange(40), 3)
    ),
    "pieces out of order": pd.concat([ONE[60:].assign(file="b"), ONE[:60].assign(file="a")]),
}


@pytest.mark.parametrize("form", WHOLE)
def test_look_alikes_are_left_whole_with_no_word_of_groups(form):
    recording = read(csv(WHOLE[form]))
    assert not by(recording) and "--by" not in warned(recording) and "y" in names(recording)


def test_where_it_is_unclear_the_command_stops_and_both_pieces_of_advice_work():
    in_turn = STACKED.sort_values("date", kind="stable").assign(
        date=pd.date_range("2021", periods=3 * N, freq="s")
    )
    for content in (csv(in_turn), csv(in_turn.drop(columns="date"))):
        with pytest.raises(InputError, match=r"--by arm .*--by none"):
            read(content)
        assert [len(read(content, by=(label,)).groups) for label in ("arm", "none")] == [3, 1]


def test_a_close_call_gets_a_warning_that_names_the_flag():
    assert "--by arm" in warned(read(csv(STACKED.drop(columns="date"))))
    assert "too short" in warned(read(csv(long_table(list("abcdefgh"), DAYS[:5]))))


def output(command, frame, *flags):
    frame.to_csv("long.csv", index=False)
    status, out, err = command("denoise", "long.csv", "--draws", 32, *flags)
    assert status == 0, err
    return read_exactly(out), err


def test_each_group_gets_what_it_would_alone_in_the_rows_own_order(command):
    frame = long_table(
        list("abcd"), lambda: np.sort(RNG.uniform(0, 9, RNG.choice([30, 50]))).round(4), time="t"
    )
    frame = frame.assign(z=frame.y[::-1].to_numpy(), e=0.1).sort_values("t", ignore_index=True)
    frame.loc[7, "y"] = np.nan
    flags = "--derivative", "--full", "--errors", "e"
    out = output(command, frame, "--by", "arm", *flags)[0]
    pd.testing.assert_frame_equal(out[frame.columns], frame)
    for _, rows in frame.groupby("arm"):
        pd.testing.assert_frame_equal(
            out.loc[rows.index].reset_index(drop=True), output(command, rows, *flags)[0], check_exact=True
        )


def test_groups_of_one_length_share_a_batch_though_their_times_differ(command, monkeypatch):
    batches, run = [], problem.denoise_rows
    monkeypatch.setattr(
        problem, "denoise_rows", lambda *call: batches.append(len(call[1].signals)) or run(*call)
    )
    starts = iter(range(6))
    output(
        command,
        long_table(list("abcdef"), lambda: (k := next(starts)) + np.arange(N + 9 * (k > 3)), time="t"),
    )
    assert batches == [4, 2]


def test_a_group_that_is_too_short_is_left_blank_and_named(command):
    out, err = output(command, STACKED[: 2 * N + 5], "--peaks", "peaks.csv", "--plot", "plot.png")
    assert list(out.estimate.isna()) == [False] * 2 * N + [True] * 5 and "y (trt2): it is left blank" in err
    assert list(pd.read_csv("peaks.csv"))[:3] == ["arm", "signal", "position"]
    assert err.splitlines()[-1] == "wrote peaks.csv, plot.png" and Path("plot.png").exists()
    status, _, err = command("denoise", "long.csv", "--by", "y")
    assert status == 1


def test_the_ponds_are_each_denoised_alone(command):
    frame = pd.read_csv(DATA / "file_cases/groups_stacked.csv")
    out, err = output(command, frame)
    assert "3 by pond: north, east, mill" in err and "warning" not in err
    for _, rows in out.groupby("pond"):
        assert np.array_equal(rows.estimate, aibt.denoise(rows.level.to_numpy(), draws=32).estimate)


@pytest.mark.parametrize("direction", [1, -1], ids=["oldest first", "newest first"])
def test_series_whose_times_start_again_are_found_whichever_way_time_runs(direction):
    rng = np.random.default_rng(1)
    frame = long_table(("a", "b", "c"), lambda: np.sort(rng.random(N))[::direction], 0, "kind", "time")
    frame["y"] = rng.standard_normal(len(frame)).round(3)
    assert by(read(csv(frame))) == ["kind"]
