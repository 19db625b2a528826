"""The tables that instruments and archives write, and the look-alikes that must be left alone."""

import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from aibt_gpu.errors import InputError
from aibt_gpu.files.dates import parse_dates
from tests.cells import DATA
from tests.files.support import names, read, warned

CASES = json.loads((DATA / "file_cases/cases.json").read_text())
N = 120
RNG = np.random.default_rng(0)
A, B = (20 + 5 * np.sin(np.arange(N) / 12 + shift) + RNG.normal(0, 0.3, N) for shift in (0, 2))
A, B = A.round(2), B.round(2)
HOURS = pd.date_range("2023-12-29", periods=N, freq="h")
MONTHS = pd.date_range("1958-03-01", periods=N, freq="MS")


def body(form, a=A, times=HOURS):
    rows = zip(range(N), a, B, times, strict=True)
    return "".join(
        form.format(i=i, t=i / 4, a=a, b=b, d=d, y=d.year + (d.month - 0.5) / 12, k=i % 16) + "\n"
        for i, a, b, d in rows
    )


def spliced(text, at, extra):
    lines = text.splitlines(True)
    return "".join([*lines[:at], extra, *lines[at:]])


@pytest.mark.parametrize("name", CASES)
def test_each_case_gives_its_right_result(command, name):
    case, path = CASES[name], DATA / "file_cases" / name
    recording = read(path.read_bytes())
    assert names(recording) == case["signals"] and recording.values.shape[1] == case["rows"]
    assert recording.values[0, 0] == case["first"]
    assert np.isnan(recording.values).sum() == case.get("gaps", name == "star_gaps.csv")
    status, out, err = command("denoise", path)
    estimates = pd.read_csv(io.StringIO(out)).filter(regex="estimate$").to_numpy().T
    assert (
        status == 0
        and np.nanmax(
            np.std(recording.values - estimates, axis=1, where=~np.isnan(recording.values))
            / np.nanstd(recording.values, axis=1)
        )
        < 0.5
    )
    assert "note: " in err or "note" not in case["want"]


TABLE = body("{t},{a},{b}")
BOTH = {
    "long footer": ("t,a,b\n" + TABLE + "\n[Notes]\n" + "".join(f"key {k},{k}\n" for k in range(200)), "a b"),
    "closing count": (f"t,a,b\n{TABLE}120 rows written\n", "a b"),
    "summary": (f"t,a,b\n{TABLE}Mean,20.1,19.9\nStd,3.1,3.3\n", "a b"),
    "unlabelled sums": (f"t,a,b\n{TABLE},2412.1,2399.9\n", "a b"),
    "closing code": ("t a b\n" + body("{t} {a} {b}") + "  -999.9\nSource: a made-up archive\n", "a b"),
    "many settings": ("".join(f"Setting {k}: {k} V\n" for k in range(300)) + f"t,a,b\n{TABLE}", "a b"),
    "numeric settings": (f"Rig\n1024,512,9000\nOperator\nt,a,b\n{TABLE}", "a b"),
    "repeated header": ("t,a,b\ns,V,V\n" + spliced(TABLE, 50, "\nt,a,b\ns,V,V\n"), "a b"),
    "rule": ("t   a   b\n--- --- ---\n" + body("{t} {a} {b}") + "----- ----- -----\n", "a b"),
    "marker under the names": (f"t,a,b\n[Data]\n{TABLE}", "a b"),
    "start and increment": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-3,2e-6\n" + body("{i},{a},{b},"),
        "CH1 CH2",
    ),
    "remarks": ("X_Value\ta\tb\tComment\n" + body("{t}\t{a}\t{b}").replace("\n", "\tvalve open\n", 1), "a b"),
    "provisional marks": (body("{t} {a} {b}")[:-1] + " *\n", "column2 column3"),
    "numeric names": (f"wavelength,20,21\n{TABLE}", "20 21"),
    "two rows of names": (f",Air,Soil\ntime,temp,temp\n{TABLE}", "Air_temp Soil_temp"),
    "names with units": ("Time (s)  Air (C)  Soil (C)\n" + body("{t} {a} {b}"), "Air_(C) Soil_(C)"),
    "units alone": (f"[s],[V],[V]\n{TABLE}", "column2 column3"),
    "a title of three words": ("# made by logger\n" + body("{t} {a} {b}"), "column2 column3"),
    "a setting": ("Gain: 10 dB\n" + body("{t} {a} {b}"), "column2 column3"),
    "listed in a comment": (f"# Columns: t a b\n{TABLE}", "a b"),
    "legend": ("# 1: time\n# 2: flux\n# 3: sky\n" + body("{t} {a} {b}"), "flux sky"),
    "counters and constants": (
        "seq no,node,k,a,lat,b,flag\n"
        + "".join(f"{i + (i > 50)},7,{i % 16},{A[i]},51.5,{B[i]},{i % 7 // 5}\n" for i in range(N)),
        "a b",
    ),
    "dead channel": ("t,a,dead,b\n" + body("{t},{a},-9999,{b}"), "a b"),
}


@pytest.mark.parametrize("form", BOTH)
def test_the_table_and_its_names_are_found(form):
    content, wanted = BOTH[form]
    recording = read(content)
    assert [name.replace(" ", "_") for name in names(recording)] == wanted.split()
    assert np.array_equal(recording.values, [A, B]) and not warned(recording)


def test_names_stand_over_their_columns_in_two_comments():
    header = "#            decimal     average       trend\n#             date                 (adjusted)\n"
    recording = read(header + body("{d.year} {d.month:3} {y:11.3f} {a:11.2f} {b:11.2f}", times=MONTHS))
    assert names(recording) == ["average", "trend (adjusted)"]
    np.testing.assert_allclose(np.diff(recording.timing.times), 1 / 12)


@pytest.mark.parametrize(
    "content",
    [
        "#YY  MM DD hh mm WSPD GST\n#yr  mo dy hr mn m/s  m/s\n" + body("{d:%Y %m %d %H %M} {a} {b}"),
        body("{d.year},{d.month},{d.day},{d.hour},{a},{b}"),
        body("{d.day},{d.month},{d.year},{d.hour},{a},{b}"),
        body("{d.year} {d.day_of_year} {d.hour} {a} {b}"),
        "Day,Month,Year,Hour,a,b\n" + body("{d.day},{d.month},{d.year},{d.hour},{a},{b}"),
        "Date;Time;a;b\n" + body("{d:%d.%m.%Y;%H:%M};{a};{b}"),
        "when a b\n" + body("{d:%Y-%m-%d %H:%M:%S} {a} {b}"),
        body("{d:%Y-%m-%d %H:%M} {a} {b}").replace(".", ","),
        body("{d:%m/%d/%y %I:%M:%S %p},{a},{b}"),
        "TIMESTAMP,a,b\n" + body("{d:%Y%m%d%H%M},{a},{b}"),
    ],
    ids=range(10),
)
def test_the_parts_of_a_date_are_one_time(content):
    recording = read(content)
    assert np.array_equal(recording.values, [A, B]) and not warned(recording)
    assert np.array_equal(recording.timing.times, HOURS.to_numpy())


def test_small_whole_numbers_beside_a_date_are_still_a_signal():
    days = RNG.integers(1, 13, N)
    assert np.array_equal(read(body("{d.year},{d.month},{a}", days, MONTHS)).values, [days])
    assert np.array_equal(
        read("year,mm\n" + "".join(f"{1900 + i},{v}\n" for i, v in enumerate(days))).values, [days]
    )


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["2024-03-01T00:30:00+01:00", "2024-03-01T00:30:00.25Z"], "2024-02-29T23:30"),
        (["13/1/2024 9:05", "14/1/2024 10:05"], "2024-01-13T09:05"),
        (["Jan 5, 2024 12:01 AM", "February 15, 2024 1:00 PM"], "2024-01-05T00:01"),
        (["2024-01-01 00:00:00.000000001", ""], "2024-01-01T00:00:00.000000001"),
        (["20240105T060708"] * 2, "2024-01-05T06:07:08"),
        (["2024-02-30"] * 2, None),
        (["1.2.3", "1.2.4"], None),
        (["10-20", "20-30"], None),
    ],
)
def test_dates(cells, first):
    dates = parse_dates(cells)
    assert dates is None if first is None else dates[0] == np.datetime64(first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (spliced(TABLE, 3, "sensor fault\n"), "line 4 has 1 fields"),
        (spliced(TABLE, N - 2, "sensor fault\n"), "line 119 has 1 fields"),
        (spliced(TABLE, 60, "u,v,w\n"), "line 61"),
        (spliced(TABLE, 60, "15.1,2\0\0\0\0,20\n"), "line 61"),
        (spliced(TABLE, 60, '15.1,"20,20\n'), "line 61: .* quotation mark"),
        (spliced(TABLE, 60, '"15.1,20,20\n'), "line 61: .* quotation mark"),
        (TABLE + "30.0,oops,20\n", "line 121"),
        (TABLE + "".join(f"{30 + i / 4},20\n" for i in range(20)), "line 121 has 2 fields"),
    ],
    ids=range(8),
)
def test_damage_is_an_error_and_never_a_footer(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_what_may_be_data_is_not_passed_over_in_silence():
    assert "another table" in warned(read(TABLE + "Peaks\n" + "".join(f"{900 + k},{k}\n" for k in range(9))))
    assert "--header" in warned(read("4096\n" + body("{a}")))
    assert not warned(read("4096\n" + body("{a}"), header=False))


def coded(code, values=A, rows=(5, 6, 70)):
    values = values.astype(float)
    values[list(rows)] = code
    return body("{t},{a}", values)


@pytest.mark.parametrize(
    "content",
    [
        *map(coded, [-99.99, -999.25, -9999, 999.9, -32768, 9.9e37, float(np.float32(-999.9))]),
        coded(-99, 1000 * (A - 14)),
        "# missing value: -1\n" + coded(-1),
        "NODATA_value 555\n" + coded(555),
    ],
    ids=range(10),
)
def test_a_declared_or_unmistakable_code_is_a_gap(content):
    recording = read(content)
    assert np.flatnonzero(np.isnan(recording.values)).tolist() == [5, 6, 70]
    assert "was taken as a gap (3 in" in recording.table.notes[0]
    assert not np.isnan(read(content, missing=("none",)).values).any()


@pytest.mark.parametrize(
    ("content", "doubtful"),
    [
        (coded(-1), True),
        (coded(999, rows=[5]), True),
        (coded(-99, np.rint(15 * (A - 20)) // 2 - 20 * (np.arange(N) > 99)), True),
        (body("{t},{a}", np.minimum(np.rint(A * 420), 9999)), False),
        (body("{t},{a}", np.rint(A - A.min()) - 1), False),
        (body("{t},{a}", np.where(A > 20, 999, 0)), False),
        ("# missing values: 20\n" + coded(20), False),
        (coded(1234.5), False),
    ],
    ids=["-1", "one 999", "near", "saturated", "-1 as data", "two levels", "a count", "a spike"],
)
def test_other_values_stay_as_data(content, doubtful):
    recording = read(content)
    assert not np.isnan(recording.values).any() and ("--missing" in warned(recording)) == doubtful


def test_a_word_can_be_named_as_a_gap():
    content = body("{t},{a}", ["OVER", *A[1:-1], "OVER"])
    assert np.array_equal(
        read(content, missing=("OVER",)).values[0], [np.nan, *A[1:-1], np.nan], equal_nan=True
    )


def wrapped(values, each, lead=False):
    return "".join(
        " ".join(map(str, [k / 2] * lead + list(values[k : k + each]))) + "\n"
        for k in range(0, len(values), each)
    )


@pytest.mark.parametrize(("length", "each", "lead"), [(120, 10, False), (117, 8, False), (118, 5, True)])
def test_one_signal_wrapped_over_lines_is_one_signal(length, each, lead):
    recording = read(wrapped(A[:length], each, lead))
    assert np.array_equal(recording.values, [A[:length]])
    assert not lead or np.allclose(recording.timing.times, np.arange(length) / 2)


@pytest.mark.parametrize("apart", [0, 0.3, 5])
def test_signals_side_by_side_are_not_joined(apart):
    for seed in range(30):
        values = A[:, None] + apart * np.arange(8) + np.random.default_rng(seed).normal(0, 0.3, (N, 8))
        assert read(wrapped(values.ravel(), 8)).values.shape == (8, N)


def test_noise_alone_cannot_show_whether_it_is_wrapped():
    content = wrapped(RNG.normal(size=400), 10)
    assert "--wrapped" in warned(read(content)) and not warned(read(content, wrapped=False))
    assert read(content, wrapped=True).values.shape == (1, 400)


def test_inspect_shows_the_reading_and_loads_no_compiler():
    code = "import sys; from aibt_gpu.cli import main; main(sys.argv[1:]); print('numba' in sys.modules)"
    content = "Rig 4\nt,a,b\n" + body("{t},{a},7", [*A[:-1], -9999]) + "END\n"
    done = subprocess.run(
        [sys.executable, "-c", code, "inspect", "-"], input=content, capture_output=True, text=True
    )
    assert [" ".join(line.split()) for line in done.stdout.splitlines()] == [
        "format text with commas",
        "rows 120, in lines 3 to 122",
        "time t, from 0 to 29.75, evenly spaced",
        f"signals a: first {A[0]}, from {A[:-1].min()} to {A[:-1].max()}, 1 gap",
        "carried t (time)",
        "b (constant)",
        "skipped line 1, above the table: 'Rig 4'",
        "line 123, below the table: 'END'",
        "False",
    ]
    assert "-9999 was taken as a gap" in done.stderr


def test_gaps_at_the_ends_of_a_table_with_no_time_are_kept():
    for first in ("NA,NA", ",900.123456"):
        assert read(f"a,b\n{first}\n" + body("{a},{b}") + "-,-\n").values.shape == (2, N + 2)


def test_a_long_name_over_one_column():
    assert names(read("Air temperature at 2 m\n" + body("{a}"))) == ["Air temperature at 2 m"]
    titled = "Readings from the north field\n" + body("{a}")
    assert names(read(titled)) == ["value"]
    assert names(read(titled, column=("readings from the north field",))) == ["Readings from the north field"]
