"""Formats that declare their own structure; what is carried through them; and the limits."""

import bz2
import gzip
import io
import lzma
import pickle
import struct
import tracemalloc
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat, wavfile
from scipy.sparse import csc_array

from aibt_gpu import limits
from aibt_gpu.errors import InputError, LimitError
from aibt_gpu.files.formats import guard
from tests.files.support import names, read, saved, workbook
from tests.support import noisy_steps

Y, T = noisy_steps(40).round(3), np.arange(40) / 4
WHOLE = np.rint(Y * 1000).astype(np.int16)
CSV = pd.DataFrame({"t": T, "y": Y}).to_csv(index=False).encode()
BYTES = (128 + 15 * (Y - Y.mean())).astype("u1")
SPARSE = csc_array(np.where(np.arange(40) % 3, Y, 0)[:, None])
NANOSECONDS = 1_700_000_000_123_456_789 + 1001 * np.arange(40)


def hdf5(arrays, attributes=None, matlab=False, user_block=0):
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=user_block or 512 * matlab) as file:
        for name, values in arrays.items():
            file[name] = values
            file[name].attrs.update((attributes or {}).get(name, {}))
    head = b"MATLAB 7.3 MAT-file" * matlab
    return head + stream.getvalue()[len(head) :]


def sparse_matlab():
    stream = io.BytesIO(
        hdf5({"y/data": SPARSE.data, "y/ir": SPARSE.indices, "y/jc": SPARSE.indptr}, matlab=True)
    )
    with h5py.File(stream, "r+") as file:
        file["y"].attrs.update(DOUBLE | {"MATLAB_sparse": 40})
    return stream.getvalue()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def wav(mark=b"RIFF", size=80, order="<"):
    head = struct.pack(
        f"{order}4sI4s4sIHHIIHH4sI",
        mark,
        min(size + 36, 2**32 - 1) if size else 0,
        b"WAVE",
        b"fmt ",
        16,
        1,
        1,
        8000,
        16000,
        2,
        16,
        b"data",
        size,
    )
    return head + WHOLE.astype(f"{order}i2").tobytes()


def jcamp(table, points=12, form="XYDATA=(X++(Y..Y))", title="made up"):
    return (
        f"##TITLE={title}\n##JCAMP-DX=4.24\n##YFACTOR=.5\n##FIRSTX=12\n##LASTX=1\n"
        f"##NPOINTS={points}\n##{form}\n{table}\n##END=\n"
    )


DOUBLE, CHAR = ({"MATLAB_class": np.bytes_(kind)} for kind in ("double", "char"))
LAS = "~V\nVERS. 2.0 :\nWRAP. YES :\n~W\nNULL. -1 :\n~C\nDEPT.M :\nGR.API :\n~A\n"
LAS_3 = (
    "~Version\nVERS. 3.0 :\nWRAP. NO :\nDLM . COMMA :\n~Well\nNULL. -999.25 :\n"
    "~Log_Definition\nDEPT.M : {F}\nGR.API : {F}\n~Log_Data | Log_Definition\n"
    + CSV.decode().partition("\n")[2]
    + "~Core_Definition\nTOP.M : {F}\n~Core_Data | Core_Definition\n3.5\n"
)
FILES = {
    "npz": (saved(np.savez, t=T, y=Y, rate=4, note=np.array([{}] * 40)), "y", Y),
    "mat 4": (saved(savemat, {"y": Y, "t": T}, format="4"), "y", Y),
    "mat 7": (saved(savemat, {"run": {"t": T, "y": Y, "who": "someone"}}, do_compression=True), "run/y", Y),
    "mat 7.3": (
        hdf5({"m": [T, Y], "who": np.arange(60, dtype="u2")}, {"m": DOUBLE, "who": CHAR}, True),
        "m[2]",
        Y,
    ),
    "hdf5 records": (hdf5({"log": np.rec.fromarrays([T, Y], names="t,y")}), "log/y", Y),
    "netcdf": (
        hdf5({"y": np.append(WHOLE, -5000)}, {"y": {"scale_factor": 0.5, "_FillValue": -5000}}),
        "y",
        [*WHOLE / 2, np.nan],
    ),
    "unsigned netcdf": (hdf5({"y": BYTES.view("i1")}, {"y": {"_Unsigned": np.bytes_("true")}}), "y", BYTES),
    "signed netcdf": (hdf5({"y": BYTES.view("i1")}, {"y": {"_Unsigned": "false"}}), "y", BYTES.view("i1")),
    **{
        f"netcdf with {name}": (hdf5({"y": np.append(Y, 40)}, {"y": {name: bounds}}), "y", [*Y, np.nan])
        for name, bounds in {"valid_range": [-30, 30], "valid_max": 30}.items()
    },
    "hdf5 with a named type": (hdf5({"state": h5py.enum_dtype({"on": 1, "off": 0}), "y": Y}), "y", Y),
    "hdf5 after a user block": (hdf5({"y": Y}, user_block=4096), "y", Y),
    "sparse mat 7": (saved(savemat, {"y": SPARSE}), "y", SPARSE.toarray()[:, 0]),
    "sparse mat 7.3": (sparse_matlab(), "y", SPARSE.toarray()[:, 0]),
    "las 3": (LAS_3, "GR", Y),
    "big-endian wav": (wav(b"RIFX", order=">"), "value", WHOLE),
    **{f"wav of size {size}": (wav(size=size), "value", WHOLE) for size in (0, 0x7FFFF000, 0xFFFFFFFF)},
    "wrapped las": (LAS + "".join(f"{t}\n {y}\n" for t, y in zip(T, Y, strict=True)), "GR", Y),
    "bzip2": (bz2.compress(CSV), "y", Y),
    "xz": (lzma.compress(CSV), "y", Y),
    "zip": (zipped(only=CSV), "y", Y),
    "packed npz": (gzip.compress(saved(np.savez, y=Y)), "y", Y),
}


@pytest.mark.parametrize("form", FILES)
def test_a_format_is_read(form):
    content, name, values = FILES[form]
    recording = read(content)
    assert names(recording) == [name] and np.array_equal(recording.values, [values], equal_nan=True)


def test_arrays_of_another_length_are_named_and_can_be_chosen():
    content = saved(np.savez, long=np.tile(Y, 2), batch=np.tile(Y, (9, 1)), t=T)
    recording = read(content)
    assert recording.values.shape == (9, 40) and "long (80)" in recording.table.notes[0]
    assert read(content, column=("long",)).values.shape == (1, 80)
    assert np.array_equal(read(content, column=("batch[2]",)).timing.times, T)


@pytest.mark.parametrize(
    "table",
    [
        "12 10 20 30 30 30 30 $$ plain\n6 2.5E+01 20 15 -4 -4 0",
        "12+10+20+30+30+30+30+25+20+15-4-4+0",
        "12A0B0C0C0C0C0\n6B5B0A5dd@",
        "12A0B0C0V\n6B5B0A5dT@",
        "12A0J0J0%%%\n7C0nnnj9%M\n1@",
        "12A0J0T%U\n7C0nUj9dM\n1@",
    ],
    ids=["plain", "signs", "squeezed", "squeezed with repeats", "differences", "differences with repeats"],
)
def test_each_packing_of_jcamp_gives_the_same_spectrum(table):
    recording = read(jcamp(table))
    assert recording.values.tolist() == [[5, 10, 15, 15, 15, 15, 12.5, 10, 7.5, -2, -2, 0]]
    assert np.array_equal(recording.timing.times, np.arange(12, 0, -1))


def test_jcamp_pairs_long_repeats_and_several_spectra():
    pairs = jcamp("1,4; 2,6 4,2\n5,8 6,2 7,4 8,0 9,2", 8, "XYPOINTS=(XY..XY)", "pairs")
    both = pairs + jcamp("12AJ%S0")
    assert read(both, sheet="pairs").values.tolist() == [[2, 3, 1, 4, 1, 2, 0, 1]]
    assert read(both, sheet="2").values.tolist() == [[0.5] + [1] * 11]
    with pytest.raises(InputError, match=r"--sheet with one of 1 \(pairs\)"):
        read(both)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (jcamp("12A0J0J0%%%\n7C1nnnj9%M"), "line 9 does not continue"),
        (jcamp("12A0B0C0V"), "declares 12 points and holds 6"),
        (jcamp("12 1 2 3\n6 7 8 9\n9 4 5 6\n3 1 2 3"), "line 10 has an x that is out of order"),
        (bytes(np.random.default_rng(0).integers(32, 256, 4000, "u1")), "not a text table"),
        (LAS.replace("YES", "NO") + "1 2\n3\n", "line 11 has 1 values"),
        (saved(np.savez, image=np.ones((9, 9, 9)), z=Y + 1j), r"only image \(9 x 9 x 9\), z \(40, complex\)"),
        (zipped(a=CSV, b=CSV), r"zip archive of 2 files \(a, b\)"),
        (pickle.dumps(Y), "a pickle"),
        (b"%PDF-1.7\n1 0 obj", "a PDF"),
        (b"TDSm\x0e\0\0\0\x69\x12\0\0\x01\x02", "a TDMS file"),
        (b"CDF\x01\0\0\0\0", "classic netCDF"),
        (b"fLaC\0\0\0\x22\x10\x02", "FLAC audio; convert it to WAV"),
        (pd.DataFrame({"y": Y}).to_json(indent=1), "JSON"),
    ],
    ids=range(13),
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["GRIB", "PAR1", "RIFF", "fLaC", "MDF"])
def test_a_column_may_have_the_name_of_a_format(name):
    assert names(read("\n".join([name, *map(str, Y)]))) == [name]


def test_jcamp_has_no_code_for_a_gap_and_may_have_a_tab():
    content = jcamp("12 1 2 3 19998 5 6 7 8 9 1 2 3", form="XYDATA=\t(X++(Y..Y))")
    assert read(content).values[0, 3] == 9999


def test_other_sections_of_a_las_file_are_named():
    assert "~Core_Data" in read(LAS_3).table.notes[0]


def test_parquet_is_held_to_its_checksums_and_may_repeat_a_name():
    stream, table = io.BytesIO(), pa.table([Y, -Y], names=["y", "y"])
    pq.write_table(table, stream, compression="none", use_dictionary=False, write_page_checksum=True)
    assert np.array_equal(read(stream.getvalue()).values, [Y, -Y])
    with pytest.raises(InputError, match="checksum"):
        read(stream.getvalue().replace(Y[5:7].tobytes(), Y[7:9].tobytes()))


def test_a_reader_that_does_not_finish_is_stopped(monkeypatch):
    monkeypatch.setattr(guard, "SECONDS", 0)
    with pytest.raises(InputError, match="had not finished"):
        read(FILES["mat 7"][0])


@pytest.fixture
def through(command):
    def run(content, out):
        Path("input").write_bytes(content)
        status, _, err = command("denoise", "input", "--out", out)
        assert status == 0, err
        return out

    return run


def test_digits_that_a_float_would_lose_are_carried(through):
    frame = pd.DataFrame({"time": NANOSECONDS, "id": [f"{k % 3:03}" for k in range(40)], "y": Y})
    frame["stamp"] = [f"{ns // 10**9}.{ns % 10**9}" for ns in NANOSECONDS.tolist()]
    content = frame.to_csv(index=False).encode()
    for name, load in {"o.csv": pd.read_csv, "o.xlsx": pd.read_excel}.items():
        out = load(through(content, name), dtype=str)
        assert out[["time", "id", "stamp"]].equals(frame[["time", "id", "stamp"]].astype(str))
    assert np.array_equal(pd.read_parquet(through(content, "o.parquet")).time, NANOSECONDS)
    assert np.load(through(content, "o.npz"))["time"].tolist() == NANOSECONDS.tolist()


@pytest.mark.parametrize(
    "index",
    [pd.DatetimeIndex(NANOSECONDS, name="when", tz="Europe/Paris"), pd.RangeIndex(5, 85, 2, name="shot")],
)
def test_parquet_comes_back_with_its_types_and_index(through, index):
    frame = pd.DataFrame({"y": Y.astype("f4"), "ok": Y > 0, "kind": pd.Categorical(["a", "b"] * 20)}, index)
    frame["id"] = pd.array([2**62 + 1] * 39 + [None], "Int64")
    content = saved(frame.to_parquet)
    pd.testing.assert_frame_equal(pd.read_parquet(through(content, "o.parquet"))[frame.columns], frame)
    assert pd.read_csv(through(content, "o.csv"), dtype=str).id[0] == str(2**62 + 1)
    assert np.load(through(content, "o.npz"))["ok"].dtype == bool
    assert pd.read_excel(through(content, "o.xlsx")).ok.dtype == bool


def test_excel_comes_back_with_its_dates(through):
    rows = [(datetime(2020, 1, 1) + timedelta(hours=k), bool(y > 0), y) for k, y in enumerate(Y)]
    content = workbook([("when", "ok", "y"), *rows])
    assert [row[:3] for row in openpyxl.load_workbook(through(content, "o.xlsx")).active.values][1:] == rows
    assert pd.read_parquet(through(content, "o.parquet")).when.tolist() == [row[0] for row in rows]
    assert np.load(through(content, "o.npz"))["when"].tolist() == [row[0] for row in rows]


def test_big_endian_sound_is_written_as_sound(through):
    assert np.corrcoef(wavfile.read(through(FILES["big-endian wav"][0], "o.wav"))[1], Y)[0, 1] > 0.9


def test_excels_columns_are_counted_before_the_work(command, monkeypatch):
    monkeypatch.setattr("aibt_gpu.recordings.run.carried_out", None)
    np.save("wide.npy", noisy_steps(4200, 16))
    status, _, err = command("denoise", "wide.npy", "--axis", 1, "--time", "none", "--out", "o.xlsx")
    assert status == 1 and "16,800 columns" in err


@pytest.mark.parametrize(
    ("block", "message"),
    [(b"1.5\n", "8,388,608 rows"), (b"1.5,", "8,388,608 rows"), (b"1.5" + b" " * 1020 + b"\n", "1 GiB")],
    ids=["rows", "one row", "bytes"],
)
@pytest.mark.slow
def test_a_huge_file_is_refused_in_little_memory(block, message):
    content = gzip.compress(block * (2**22 // len(block))) * 300
    tracemalloc.start()
    with pytest.raises(LimitError, match=message):
        read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


def test_an_array_is_refused_on_its_declared_size():
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file.create_dataset("y", (10**11,), "f8", chunks=(1000,))
    with pytest.raises(LimitError, match="rows"):
        read(stream.getvalue())
    with pytest.raises(LimitError, match="columns"):
        read(saved(np.save, np.zeros((8, limits.MAX_COLUMNS + 1), "u1")), axis=0)
