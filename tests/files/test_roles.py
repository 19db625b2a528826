"""Time is chosen by its values, flags are carried, and each rule leaves its look-alike alone."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from aibt_gpu.errors import InputError
from aibt_gpu.files.table import ReadOptions
from aibt_gpu.times.order import arrive_in_packets
from tests.cells import DATA
from tests.files.support import names, read, warned
from tests.files.test_instruments import TABLE, A, B, N, body, spliced, wrapped

RNG, ROWS = np.random.default_rng(1), np.arange(N)
STEADY = (ROWS + RNG.uniform(-0.2, 0.2, N) + 3 * (ROWS > 70)).round(3)
RANDOM = np.cumsum(RNG.exponential(size=N) + 0.01).round(3)
TIED = np.sort(RNG.uniform(0, 60, N).round())


def case(name):
    return (DATA / "file_cases" / name).read_bytes()


@pytest.mark.parametrize(
    ("columns", "time", "signals", "flag"),
    [
        ({"Index": A, "rate": B}, None, "Index rate", ""),
        ({"year": 1900 + ROWS, "Index": 50 + RANDOM, "rate": B}, "year", "Index rate", ""),
        ({"index": 2 * ROWS, "rate": B}, "index", "rate", ""),
        ({"trial": ROWS + 1, "time": RNG.uniform(1, 2, N), "score": B}, "trial", "time score", ""),
        ({"time": np.where(ROWS == 50, 0, ROWS), "a": A}, "time", "a", "--even"),
        ({"a": A, "stamp": STEADY}, "stamp", "a", ""),
        ({"": ROWS, "angle": STEADY, "a": A}, "angle", "a", "--column"),
        ({"a": A, "total": RANDOM}, None, "a total", "--time total"),
        ({"year": 1900 + ROWS, "people": STEADY, "a": A}, "year", "people a", ""),
        ({"": ROWS + 1, "times": TIED, "accel": A}, "times", "accel", ""),
        ({"": ROWS + 1, "time": RANDOM, "a": A}, "time", "a", ""),
        ({"": ROWS + 1, "step": ROWS // 40, "a": A}, "", "a", ""),
    ],
    ids=range(12),
)
def test_time_is_chosen_by_its_values(columns, time, signals, flag):
    recording = read(pd.DataFrame(columns).to_csv(index=False))
    assert (recording.time and recording.time.name, names(recording)) == (time, signals.split())
    assert flag in warned(recording) and bool(flag) == bool(warned(recording))


def test_an_unbroken_counter_beats_stamps_that_arrive_in_packets(command, tmp_path):
    frame = pd.read_csv(io.BytesIO(content := case("arrival_stamps.csv")))
    (tmp_path / "eeg.csv").write_bytes(content)
    found, even = (command("denoise", "eeg.csv", "--draws", 16, *flags) for flags in ([], ["--even"]))
    assert found[1] == even[1] and "--time Timestamp" in found[2] and "warning" not in even[2]
    assert np.array_equal(read(content, time="Timestamp").timing.times, frame.Timestamp)
    for doubtful in (frame.drop(columns="Sample Index"), frame.drop(index=[700, 701])):
        recording = read(doubtful.to_csv(index=False))
        assert "give --even" in warned(recording) and np.array_equal(
            recording.timing.times, doubtful.Timestamp
        )


@pytest.mark.parametrize("n", [40, 200, 2000])
def test_really_uneven_stamps_are_not_taken_for_packets(n):
    rng, rows = np.random.default_rng(n), np.arange(n)
    bursts = 50 * (rows // 5) + rows % 5 + rng.uniform(0, 0.5, n)
    for _ in range(100):
        for times in (np.cumsum(rng.exponential(size=n)), rows + rng.uniform(-0.45, 0.45, n), bursts):
            signal = np.sin(times / 100) + rng.normal(0, 0.02, n)
            assert not arrive_in_packets(times, signal)
    assert arrive_in_packets(bursts, np.sin(rows / 20) + rng.normal(0, 0.02, n)) == (n > 40)


def test_flags_are_carried_but_counts_and_coarse_readings_are_not():
    columns = {"t": ROWS, "on": ROWS // 30 % 2, "lap": 1 + ROWS // 50, "counts": RNG.poisson(0.4, N)}
    frame = pd.DataFrame(columns | {"degrees": np.rint(A / 8), "a": A})
    assert names(read(frame.to_csv(index=False))) == ["counts", "degrees", "a"]
    assert names(read(frame[["t", "on"]].assign(gain=3).to_csv(index=False))) == ["on"]


def test_a_clock_that_begins_at_minus_one_has_no_marker():
    assert len(read(body("{a},{b}", ROWS / 4 - 1)).table.places) == N
    assert len(read(body("{a},{b}", ROWS - 1)).table.places) == N
    assert len(read(body("{a},{b}", np.where(ROWS % 9, A, -1))).table.places) == N
    assert len(read(case("marker_rows.txt"), time="none").table.places) == 402


def test_titles_between_segments_are_left_out_but_a_damaged_sample_there_is_not():
    assert read("Cycle 1\nt,a,b\n" + spliced(TABLE, 50, "Cycle 2\n")).values.shape == (2, N)
    with pytest.raises(InputError, match="line 52"):
        read("t,a,b\n" + spliced(TABLE, 50, "12.4,20.1\nt,a,b\n"))


def test_a_step_half_way_is_not_the_start_of_error_bars():
    recording = read(wrapped(np.append(A, A[-1] - B[0] + B + 8).round(2), 10))
    assert recording.values.shape == (1, 2 * N) and not warned(recording)
    content = case("counts_then_errors.dat")
    assert "half way" in warned(read(content)) and read(content, wrapped=True).values.shape == (1, 4800)
    assert read(content, errors=("y_error",)).errors[0, 0] == 77.6


def test_a_minus_one_before_a_positive_series_is_doubted_but_not_among_signed_data():
    assert "--missing -1" in warned(read(case("leading_minus_one.csv")))
    assert not warned(read(body("{t},{a}", np.maximum(A - 20, -1))))


def test_names_that_look_like_widths_are_names_when_nothing_stands_above():
    assert names(read("t,1s,2s\n" + TABLE)) == ["1s", "2s"]


@pytest.mark.parametrize(
    "content",
    [
        "t,a\n" + body("{t},{a}", [*A[:50], "over range", *A[51:]]),
        "t,a,b\n" + spliced(TABLE, 50, "sensor fault\n"),
        body("{t}~{a}"),
    ],
    ids=["a word", "a stray line", "an odd delimiter"],
)
def test_a_refusals_advice_works(content):
    with pytest.raises(InputError) as refusal:
        read(content)
    advice, options = str(refusal.value), {}
    if found := re.search(r"--missing ('.*'|\S+),", advice):
        options = {"missing": tuple(shlex.split(found[1]))}
    elif "--delimiter" in advice:
        options = {"delimiter": "~"}
    else:
        lines, at = content.splitlines(True), int(re.search(r"line (\d+) .* begin it with #", advice)[1]) - 1
        content = "".join([*lines[:at], "#", *lines[at:]])
    assert set(options) <= set(vars(ReadOptions())) and read(content, **options).values[0, 0] == A[0]
