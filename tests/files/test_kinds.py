"""Limits in cells, odd headers, second axes and error bars; each with the look-alikes to be left alone."""

import io
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.parquet as parquet
import pytest

from aibt_gpu import limits
from aibt_gpu.cli import main
from aibt_gpu.errors import InputError, LimitError
from tests.files.support import names, read, saved, warned, workbook

N = 60
RNG, ROWS = np.random.default_rng(4), np.arange(N)
A = (2 + np.sin(ROWS / 6) + RNG.normal(0, 0.1, N)).round(2)
B = (30 + 3 * np.cos(ROWS / 9) + RNG.normal(0, 0.3, N)).round(2)
SEPARATORS = [",", ";", "\t", " "]


def text(columns, separator=",", header=True):
    rows = [list(columns)] * header + list(zip(*columns.values(), strict=True))
    lines = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    return lines.replace(".", ",") if separator == ";" else lines


def censored(values, low, high=np.inf, space=""):
    return [f"<{space}{low}" if v < low else f">{space}{high}" if v > high else v for v in values]


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize(("low", "space"), [(1.25, ""), (1.25, " "), (2.55, "")])
def test_limits_in_cells_are_clipped_readings(separator, low, space):
    found = read(text({"day": ROWS, "lead": censored(A, low, 2.95, space), "b": B}, separator))
    assert names(found) == ["lead", "b"] and not warned(found)
    assert np.array_equal(found.values, [np.clip(A, low, 2.95), B])
    assert np.array_equal(found.sides, [1 * (A > 2.95) - (low > A), 0 * B])


def test_limits_are_read_from_every_kind_of_table():
    cells = censored(A, 1.25)
    frame = pd.DataFrame({"day": ROWS, "lead": list(map(str, cells))})
    sheet = workbook([["day", "lead"], *zip(ROWS.tolist(), cells, strict=True)])
    for content in (saved(frame.to_parquet), sheet, text({"lead": cells})):
        assert np.array_equal(read(content).sides[0], -1 * (A < 1.25))


def test_a_long_file_keeps_its_limits_where_a_block_has_nothing_else():
    values = np.concatenate([np.tile(A, 50), np.zeros(300_000), np.tile(A, 50)])
    found = read(text({"t": np.arange(len(values)), "y": censored(values, 0.5)}))
    assert np.array_equal(found.values[0], np.maximum(values, 0.5)) and found.sides.sum() == -300_000


def test_labels_that_look_like_limits_stay_labels():
    ages = np.repeat(["<5", "5-9", ">9"], [N, N // 2, N // 2])
    found = read(text({"age": ages, "week": [*ROWS, *ROWS[::2], *ROWS[::2]], "y": [*A, *A[::2], *B[::2]]}))
    assert names(found) == ["y"] and len(found.groups) == 3 and found.values.shape == (1, 2 * N)


def test_a_limit_with_no_number_asks_for_one():
    content = text({"day": ROWS, "y": np.where(A < 1.25, "<LOD", A)})
    with pytest.raises(InputError, match="--clipped LOW inf"):
        read(content)
    assert np.array_equal(read(content, clipped=(1.25, np.inf)).values[0], np.maximum(A, 1.25))
    assert np.array_equal(np.isnan(read(content, missing=("<LOD",)).values[0]), A < 1.25)


def test_damage_beside_limits_is_still_an_error_and_a_limit_is_no_code():
    with pytest.raises(InputError, match="line 61: 'oops'"):
        read(text({"day": ROWS, "y": [*censored(A, 1.25)[:-1], "oops"]}))
    found = read(text({"day": ROWS, "y": np.where(A > 2.9, ">9999", A)}))
    assert found.values.max() == 9999 and not found.table.notes


def test_the_command_uses_limits_that_differ_by_row_and_leaves_out_a_column_of_nothing_else(tmp_path, capsys):
    lead = censored(A[:30], 1.25) + censored(A[30:], 1.75)
    (tmp_path / "in.csv").write_text(text({"day": ROWS, "lead": lead, "tin": [0.2] + ["<0.1"] * (N - 1)}))
    assert main(["denoise", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out.csv")]) == 0
    out, truth = pd.read_csv(tmp_path / "out.csv"), 2 + np.sin(ROWS / 6)
    assert out.lead.tolist() == list(map(str, lead)) and out.tin_estimate.isna().all()
    assert np.mean((out.lead_lower <= truth) & (truth <= out.lead_upper)) > 0.85
    assert out.lead_estimate[25:32].max() < 1.25 and "within the limits" in capsys.readouterr().err


@pytest.mark.parametrize("separator", SEPARATORS[:3])
@pytest.mark.parametrize("indent", [0, 1])
def test_padded_settings_above_the_names_are_left_out(separator, indent):
    settings = [["Software", "3.11"], ["Procedure"], ["", "Shake"], ["", "Read", "600"], ["Lid", "on"]] * 3
    clock = [f"{row // 6}:{row % 6}0:00" for row in ROWS]
    columns = {"": [""] * N} if indent else {}
    columns |= {"Time": clock, "T 600": B, "A1": A, "A2": A + 1, "B1": A[::-1]}
    padded = "".join(
        separator.join(row + [""] * (len(columns) - len(row))) + "\n" for row in [*settings, ["600"]]
    )
    found = read(padded + text(columns, separator))
    assert names(found) == ["T 600", "A1", "A2", "B1"] and np.array_equal(found.values[1], A)


@pytest.mark.parametrize(
    "first", [[70412, 2021, 3100, 0, 2], [0, 4001, 4002, 4003, 4004], [88, 7, 1, 900, 950]]
)
def test_a_first_row_of_codes_is_doubted(first):
    columns = {"a": [5] * N, "b": ROWS, "c": B, "d": A, "e": A[::-1]}
    content = "\t".join(map(str, first)) + "\n" + text(columns, "\t", header=False)
    assert "--header" in warned(read(content))
    assert len(read(content, header=True).values[0]) == N


def test_one_wild_first_value_is_not_a_header():
    assert "--header" not in warned(read(text({"t": ROWS, "a": [900, *A[1:]], "b": B, "c": A}, header=False)))


@pytest.mark.parametrize(
    ("above", "expected"),
    [
        (
            "# name 0 = p\n# name 1 = heat [C]\n# name 2 = salt\n# span 0 = 1, 9\n*END*\n",
            ["heat [C]", "salt"],
        ),
        ("% Field 1: p\n% Field 2: heat\n% Field 3: salt\n% 1 probe was lost\n", ["heat", "salt"]),
        ("# [1] p\n# [2] heat\n# [3] salt\n", ["heat", "salt"]),
        ("# Columns:\n#  depth\n#  heat (C)\n#  salt (psu)\n", ["heat (C)", "salt (psu)"]),
        ("# 1. Warm up\n# 2. Measure\n", ["column2", "column3"]),
        ("time heat salt\n---- ---- ----\n", ["heat", "salt"]),
        ("time heat salt\n--------------\n", ["heat", "salt"]),
        ("# time heat salt\n--------------\n", ["heat", "salt"]),
        ("time heat salt\n# ------------\n", ["heat", "salt"]),
        ("==========\ntime heat salt\n====+=====\n", ["heat", "salt"]),
        ("run north south\nat air air\ntime temp temp\n", ["north air temp", "south air temp"]),
    ],
)
def test_names_are_found_in_lists_stacks_and_over_rules(above, expected):
    assert names(read(above + text({"p": ROWS, "a": A, "b": B}, " ", header=False))) == expected


@pytest.mark.parametrize("rule", ["-------,----,----", "-----------------", "---,---,---", "-,-,-"])
def test_names_over_a_rule_in_a_csv(rule):
    found = read(f"t,heat,salt\n{rule}\n" + text({"p": ROWS, "a": A, "b": B}, header=False))
    assert names(found) == ["heat", "salt"] and np.array_equal(found.values[0], A)


JITTERED = (ROWS + RNG.uniform(-0.2, 0.2, N) + 1).round(3)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("Up Z (nm)", (ROWS * 7 / 3).round(4)), ("Down Z (nm)", (900 - ROWS * 7 / 3).round(4))),
        (("time", ROWS), ("b", (ROWS / 7).round(3))),
        (("seconds", JITTERED), ("b", (JITTERED / 60).round(5))),
        (("wavelength", 400 + 5 * ROWS), ("energy", (1239.84 / (400 + 5 * ROWS)).round(4))),
        (("time", ROWS), ("device_clock", 1000 * JITTERED)),
    ],
)
def test_a_second_axis_is_carried(first, second):
    found = read(text(dict([first, ("a", A), second, ("c", B)])))
    assert names(found) == ["a", "c"] and found.time.name == first[0]


def test_two_axes_need_not_come_first():
    found = read(text({"a": A, "up": (ROWS * 7 / 3).round(4), "c": B, "down": (90 - ROWS * 7 / 3).round(4)}))
    assert names(found) == ["a", "c"]


@pytest.mark.parametrize("rising", [(ROWS + RNG.normal(0, 0.15, N)).round(2), np.exp(ROWS / 30).round(3)])
def test_a_rising_signal_is_no_second_axis(rising):
    assert names(read(text({"time (s)": ROWS, "a": A, "mass (g)": rising}))) == ["a", "mass (g)"]


BARS = (0.1 + 0.01 * np.sin(ROWS / 20)).round(4)


@pytest.mark.parametrize(
    ("signal", "bars"),
    [
        ("flux", "flux_err"),
        ("I (a.u.)", "sigma I (a.u.)"),
        ("mag", "e_mag"),
        ("I", "dI"),
        ("rate", "Error"),
        ("R", "u(R)"),
        ("mean", "SD"),
    ],
)
def test_error_bars_are_carried_and_their_flag_is_named(signal, bars):
    content = text({"q": ROWS, signal: A, bars: BARS})
    assert names(found := read(content)) == [signal] and "--errors" in warned(found) and found.errors is None
    assert not warned(used := read(content, errors=(bars,))) and np.array_equal(used.errors[0], BARS)
    assert names(read(content, column=(signal, bars))) == [signal, bars]


def test_unnamed_error_bars_are_only_doubted():
    found = read(text({"q": ROWS, "a": A, "b": BARS}, header=False))
    assert len(found.signals) == 2 and "--errors column3" in warned(found)


@pytest.mark.parametrize(
    "columns",
    [{"set": A, "error": A - 2}, {"ose": A, "dose": B}, {"ba": A, "base": B}, {"heat": A, "salt": B / 100}],
)
def test_signals_that_are_named_a_little_like_error_bars_are_signals(columns):
    found = read(text({"t": ROWS} | columns))
    assert names(found) == list(columns) and not warned(found)


@pytest.mark.parametrize("code", [-0.99, -0.5, -5, -0.01])
def test_a_run_of_one_negative_number_among_positive_ones_is_doubted(code):
    assert f"--missing {code}" in warned(read(text({"t": ROWS, "y": np.where(ROWS < 9, code, A)})))


@pytest.mark.parametrize("values", [np.maximum(A - 2, -0.5), (A - 1.1).round(1).clip(-0.1), [-0.5, *A[1:]]])
def test_negative_readings_are_no_codes(values):
    assert "--missing" not in warned(read(text({"t": ROWS, "y": np.round(values, 2)})))


@pytest.mark.parametrize("parts", ["#YY MM DD hh mm", "yr mo dy hr mn", "c1 c2 c3 c4 c5"])
def test_a_part_of_the_date_is_no_label(parts):
    times = pd.date_range("2020-05-03", periods=6 * N, freq="10min")
    hourly = np.where(times.minute == 30, np.repeat(A, 6), 99.0)
    columns = dict(
        zip(parts.split(), (times.year, times.month, times.day, times.hour, times.minute), strict=True)
    )
    found = read(text(columns | {"wind": RNG.normal(5, 1, 6 * N).round(1), "height": hourly}, " "))
    assert not found.by and "separate series" not in warned(found)


def _bomb(kind):
    word, rows = "x" * 100_000, 20_000
    coded = arrow.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [word])
    if kind == "list":
        coded = arrow.ListArray.from_arrays(np.arange(rows + 1, dtype=np.int32), coded)
    table = arrow.table({"y": np.arange(rows) % 7, "label": coded})
    if kind != "delta":
        return saved(lambda stream: parquet.write_table(table, stream, store_schema=kind == "typed"))
    table = arrow.table({"y": np.arange(1000) % 7, "label": [word] * 1000})
    options = {"use_dictionary": False, "column_encoding": {"label": "DELTA_BYTE_ARRAY"}}
    return saved(lambda stream: parquet.write_table(table, stream, data_page_size=1 << 30, **options))


@pytest.mark.parametrize("kind", ["plain", "typed", "list", "delta"])
def test_coded_text_in_parquet_is_refused_before_it_is_unpacked(kind):
    content, pool = _bomb(kind), arrow.proxy_memory_pool(arrow.default_memory_pool())
    before = arrow.default_memory_pool()
    arrow.set_memory_pool(pool)
    try:
        with limits.files_up_to(10_000_000), pytest.raises(LimitError, match="unpacked") as refused:
            read(content)
        del refused
    finally:
        arrow.set_memory_pool(before)
    POOLS.append(pool)
    assert len(content) < 1_000_000 and 0 < pool.max_memory() < 50_000_000


POOLS = []  # A pool must outlive every buffer that it gave out.


def test_delta_coded_text_within_the_limit_is_read():
    table = arrow.table({"y": A, "label": ["site"] * N})
    options = {"use_dictionary": False, "column_encoding": {"label": "DELTA_BYTE_ARRAY"}}
    assert names(read(saved(lambda stream: parquet.write_table(table, stream, **options)))) == ["y"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_carried_labels_keep_joiners_spaces_and_line_breaks(tmp_path, suffix):
    labels = ["mi\u200cx", "10\u00a0km", "two\nlines", "a\x1b[0m", "\u200b=1+1"] * (N // 5)
    frame = pd.DataFrame({"t": ROWS, "y\x1b": A, "note": labels})
    frame.to_parquet(source := tmp_path / "in.parquet")
    out, plot = tmp_path / f"out{suffix}", tmp_path / "plot.svg"
    assert main(["denoise", str(source), "--out", str(out), "--plot", str(plot), "--by", "none"]) == 0
    back = pd.read_csv(out) if suffix == ".csv" else pd.read_excel(out)
    assert back.note[:5].tolist() == [*labels[:3], "a [0m", "'\u200b=1+1"]
    ElementTree.parse(io.BytesIO(plot.read_bytes()))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("suffix", [".xlsx", ".npz", ".parquet"])
def test_a_full_disk_is_one_line(tmp_path, suffix):
    (tmp_path / "in.csv").write_text(text({"t": np.arange(50 * N), "y": np.tile(A, 50)}))
    (out := tmp_path / f"out{suffix}").symlink_to("/dev/full")
    command = [sys.executable, "-m", "aibt_gpu", "denoise", tmp_path / "in.csv", "--out", out, "--draws", "8"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr and "No space" in done.stderr


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (ROWS[::-1], "evenly spaced"),
        (pd.date_range("2020-01", periods=N, freq="MS").date, "evenly spaced"),
        (ROWS + 3 * (ROWS > 20), "at uneven steps"),
    ],
)
def test_a_tables_times_are_called_one_thing(command, tmp_path, times, words):
    (tmp_path / "in.csv").write_text(text({"time": times, "y": A}))
    assert words in command("inspect", "in.csv")[1] and words in command("denoise", "in.csv")[2]


@pytest.mark.parametrize(("back", "days"), [(3, 0), (11, 0), (13, 1)])
def test_a_clock_has_passed_midnight_only_if_it_goes_back_by_over_half_a_day(back, days):
    hours = np.where(ROWS < 30, 20, 20 - back)
    clock = [f"{hour:02}:{minute:02}:00" for hour, minute in zip(hours, ROWS, strict=True)]
    times = read(text({"time": clock, "a": A}), time="time").timing.times
    assert times[30] - times[29] == np.timedelta64(24 * days - back, "h") + np.timedelta64(1, "m")


def test_a_named_code_is_found_in_single_precision():
    column = np.where(ROWS == 7, -12.3, A).astype(np.float32)
    found = read(saved(np.save, column), missing=("-12.3",))
    assert np.array_equal(np.isnan(found.values[0]), ROWS == 7)


@pytest.mark.parametrize(("sign", "side"), [("<=", -1), ("\u2264", -1), (">=", 1), ("\u2265", 1)])
def test_a_limit_that_may_be_equalled_has_its_signs_side(sign, side):
    found = read(text({"day": ROWS, "lead": [*A[:7], f"{sign}2", *A[8:]]}))
    assert found.values[0, 7] == 2 and np.array_equal(found.sides[0], side * (ROWS == 7))


def test_january_is_the_start_of_its_year():
    found = read(text({"year": 2001 + ROWS // 12, "month": 1 + ROWS % 12, "a": A}))
    np.testing.assert_allclose(found.timing.times, 2001 + ROWS / 12)
