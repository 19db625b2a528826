"""Every ordinary form of a file gives the clean file's result; an ambiguous one names its flag."""

import csv
import gzip
import wave
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import wavfile

import aibt_gpu as aibt
from tests.files.support import saved, workbook
from tests.support import noisy_steps, read_exactly

Y = noisy_steps(40).round(4)
T = np.arange(40) / 4
WHOLE = np.rint(Y * 1000).astype(int)
GAPPY = np.where(np.arange(40) == 11, np.nan, Y)


def lines(form, header=None, y=Y):
    return (
        "\n".join(
            [
                *filter(None, [header]),
                *(form.format(t=t, y=v, i=i) for i, (t, v) in enumerate(zip(T, y, strict=True))),
            ]
        )
        + "\n"
    )


def wav_24_bit(stream):
    with wave.open(stream, "wb") as sound:
        sound.setparams((1, 3, 8000, 0, "NONE", ""))
        sound.writeframes(b"".join(int(v).to_bytes(3, "little", signed=True) for v in WHOLE))


CLEAN = lines("{t},{y}", "time,volts")
FRAME = pd.DataFrame({"time": T, "volts": Y})
ROWS = [("time", "volts"), *zip(T, Y, strict=True)]
DATED = [(datetime(2020, 1, 1) + timedelta(i), y) for i, y in enumerate(Y)]

FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.replace("volts", "µV").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": lines("{t:8.2f}  {y:10.4f}", "   time   volts"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": lines('"{t}";"{y}"', "time;volts").replace(".", ",").replace(";", ","),
    "one column of decimal commas": lines("{y}", "volts").replace(".", ","),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Bench run, 3 March\n\n" + CLEAN,
    "padded title": "Bench run,\n,\n" + CLEAN,
    "settings": "Rate,4\nGain,10\n" + CLEAN,
    "units": lines("{t},{y}", "time,volts\ns,V"),
    "dashes for units": lines("{t},{y}", "time,volts\n-,-"),
    "comments": "# made by a logger\n" + CLEAN.replace("\n2.0,", "\n# pause\n2.0,") + "% end\n",
    "savetxt": saved(np.savetxt, np.c_[T, Y], header="time volts"),
    "totals": CLEAN + "Total,3.2\n",
    "numeric name": lines("{t},{y}", "time,400"),
    "no header": lines("{t},{y}"),
    "one column": lines("{y}"),
    "one named column": lines("{y}", "volts"),
    "blank rows": CLEAN.replace("\n2.0,", "\n\n,\n2.0,") + "\n\n",
    "blank rows in one column": lines("{y}\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "one row": ",".join(map(str, Y)),
    "one labelled row": "volts\t" + "\t".join(map(str, Y)),
    "time last": lines("{y},{t}", "volts,Time (s)"),
    "pandas index": FRAME.to_csv(),
    "pandas series": pd.Series(Y).to_csv(),
    "row names of r": lines('"{i}" {y}', '"volts"'),
    "dates": "day,volts\n" + "".join(f"{day:%d/%m/%Y},{y}\n" for day, y in DATED),
    "labels": lines("{t},ok,{y}", "time,status,volts"),
    "full-width numbers": CLEAN.translate({ord(sign): ord(sign) + 0xFEE0 for sign in "0123456789-."}),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "fortran exponents": lines("{y:.6e}").replace("e", "D"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "npy": saved(np.save, Y),
    "npy row": saved(np.save, Y[None]),
    "npy with time": saved(np.save, np.asfortranarray(np.c_[T, Y])),
    "xlsx": workbook(ROWS),
    "xlsx with a title and dates": workbook([["Notes"]], [["Bench run"], [], ["day", "volts"], *DATED]),
    "parquet": saved(FRAME.to_parquet),
    "parquet with dates": saved(pd.DataFrame(DATED, columns=["day", "volts"]).set_index("day").to_parquet),
    "float wav": saved(wavfile.write, 8000, Y),
}
OTHER_VALUES = {
    "wav": (saved(wavfile.write, 8000, WHOLE.astype(np.int16)), WHOLE),
    "24-bit wav": (saved(wav_24_bit), WHOLE),
    "whole numbers": (lines("{i},{y}", y=WHOLE + 1500), WHOLE + 1500),
    "thousands": (lines('{t},"{y:,.1f}"', "time,volts", WHOLE * 10), WHOLE * 10),
    "german thousands": (
        lines("{i};{y:_.1f}", "time;volts", WHOLE * 10).replace(".", ",").replace("_", "."),
        WHOLE * 10,
    ),
    **{
        f"gap as {mark!r}": (lines("{t},{y}", "time,volts", GAPPY).replace("nan", mark), GAPPY)
        for mark in ("", "NA", "NaN", "#N/A", "#DIV/0!", "***")
    },
    "gap as an error in xlsx": (workbook([*ROWS[:12], (T[11], "#DIV/0!"), *ROWS[13:]]), GAPPY),
    "gap in one column": (pd.Series(GAPPY, name="volts").to_csv(index=False), GAPPY),
    "gap in xlsx": (workbook([*ROWS[:12], (T[11], None), *ROWS[13:]]), GAPPY),
}


@pytest.fixture
def denoise(command):
    def run(content, *flags):
        Path("input").write_bytes(content.encode() if isinstance(content, str) else content)
        status, out, err = command("denoise", "input", *flags)
        return status, read_exactly(out) if out else None, err

    return run


@pytest.mark.parametrize("form", [*FORMS, *OTHER_VALUES])
def test_a_form_gives_the_clean_result(denoise, form):
    content, y = OTHER_VALUES.get(form) or (FORMS[form], Y)
    status, out, err = denoise(content)
    assert status == 0, err
    expected = aibt.denoise(y)
    assert np.array_equal(
        out[["estimate", "lower", "upper"]].T, [expected.estimate, expected.lower, expected.upper]
    )
    assert "warning" not in err and ("note: 1 missing" in err) == form.startswith("gap")


@pytest.mark.parametrize(
    ("content", "flags", "y"),
    [
        (
            lines("{y}", y=np.abs(WHOLE) // 7 + 10).replace("\n", ",5\n"),
            ["--decimal", ","],
            np.abs(WHOLE) // 7 + 10.5,
        ),
        (lines("{i};{y:,}", "time;volts", np.abs(WHOLE) + 1000), ["--decimal", "."], np.abs(WHOLE) + 1000),
        (saved(np.save, np.tile(Y, (9, 1))), ["--axis", "1", "--column", "1"], Y),
        (workbook(ROWS[:20], ROWS), ["--sheet", "RUN1"], Y),
        (pd.DataFrame(np.c_[Y, Y, Y]).to_csv(index=False), ["--header", "--column", "0"], Y),
        (lines("{t},{y}", "0.5s,1.0s"), ["--header"], Y),
    ],
    ids=[
        "one number or two",
        "thousands or decimals",
        "axis",
        "sheet",
        "counting header",
        "header like a slip",
    ],
)
@pytest.mark.filterwarnings("ignore:most of the variance")
def test_an_ambiguous_file_names_the_flag_that_settles_it(denoise, content, flags, y):
    status, _, err = denoise(content)
    assert status == 1 and flags[0] in err and err.count("\n") == 1
    assert np.array_equal(denoise(content, *flags)[1]["estimate"], aibt.denoise(y).estimate)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(f"{Y[9]}", "oops"), "line 11: 'oops' in column 'volts' is not a number"),
        (CLEAN.replace(f"{Y[0]}", "oops"), "line 2"),
        (FORMS["dates"].replace(f"{Y[0]}", "oops"), "line 2"),
        (lines("{y}", "volts").replace(f"{Y[0]}", "about 1.5"), "line 2"),
        (lines("{y}").replace(f"{Y[0]}", "1.2x"), "line 1"),
        (CLEAN.replace(f"{Y[9]}", "-inf"), "line 11: column 'volts' is infinite"),
        (CLEAN.replace(f"{Y[9]}", "1e999"), "line 11: column 'volts' is infinite"),
        (CLEAN.replace(f"{Y[9]}", "1_0"), "line 11"),
        (CLEAN.replace(f"{Y[9]}", "1,5"), "line 11 has 3 fields"),
        (CLEAN + "10.0", "line 42 has 1 fields"),
        (workbook([*ROWS[:5], (1, "oops"), *ROWS[6:]]), "row 6: 'oops'"),
        ("", "empty"),
        ("time,volts\n", "no numbers"),
        ("1\n2\n4\n", "at least 8"),
        (bytes(range(256)), "not a text table"),
        (FORMS["npy"][:-8], "truncated"),
        (saved(np.save, np.array([{}] * 9)), "pickles are never loaded"),
        (saved(np.save, Y + 1j), "real and imaginary"),
        (FORMS["xlsx"][:200], "not a readable .xlsx"),
        (FORMS["parquet"][:-9], "not a readable Parquet"),
        (FORMS["float wav"][:-80], "not a readable WAV"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 60 else "file",
)
def test_a_bad_file_gets_one_line_that_says_where(denoise, content, message):
    status, out, err = denoise(content)
    assert status == 1 and out is None and message in err and err.count("\n") == 1


def test_lines_that_are_left_out_are_counted_aloud(denoise):
    assert "left out line 1, above the table ('Bench run')" in denoise(lines("{y}", "Bench run\nvolts"))[2]
    assert "39 blank lines among the values" in denoise(FORMS["blank rows in one column"])[2]


def test_time_and_labels_are_carried_and_value_columns_are_a_batch(denoise):
    frame = FRAME.assign(note="ok", amps=Y[::-1])
    out, expected = denoise(frame.to_csv(index=False))[1], aibt.denoise([Y, Y[::-1]])
    pd.testing.assert_frame_equal(out[frame.columns], frame)
    assert (
        np.array_equal(out[["volts_estimate", "amps_estimate"]].T, expected.estimate) and out.shape[1] == 10
    )


def test_columns_are_found_in_any_letter_case_and_a_wrong_name_lists_them(denoise):
    assert np.array_equal(
        denoise(CLEAN.upper(), "--column", "volts")[1]["estimate"], aibt.denoise(Y).estimate
    )
    assert "'time', 'volts'" in denoise(CLEAN, "--column", "amps")[2]


@pytest.mark.parametrize(
    "content",
    [CLEAN.replace("\n2.0,", "\n2.2,"), FORMS["dates"].replace("09/01", "08/01")],
    ids=["numbers", "dates"],
)
def test_a_lost_row_is_allowed_for(denoise, content):
    status, _, err = denoise(content)
    assert status == 0 and "at uneven steps" in err


def test_a_result_can_be_denoised_again_without_losing_a_column(denoise):
    first = denoise(CLEAN)[1]
    second = denoise(first.to_csv(index=False), "--column", "volts")[1]
    assert second["input_estimate"].equals(first["estimate"]) and second.shape[1] == 8


def test_text_from_the_file_cannot_become_a_formula(denoise):
    content = lines("{t},=1+1,@SUM(A1),{y}", "time,+note,-other,=volts")
    denoise(content, "--out", "out.csv")
    denoise(content, "--out", "out.xlsx")
    header, row, *_ = csv.reader(Path("out.csv").read_text().splitlines())
    assert header[1:4] == ["'+note", "'-other", "'=volts"] and row[1:3] == ["'=1+1", "'@SUM(A1)"]
    assert all(cell.data_type != "f" for row in openpyxl.load_workbook("out.xlsx").active for cell in row)


@pytest.mark.parametrize(
    ("name", "read"),
    [("o.tsv", pd.read_table), ("o.xlsx", pd.read_excel), ("o.parquet", pd.read_parquet), ("o.npz", np.load)],
)
def test_each_output_format_holds_the_result(denoise, name, read):
    assert denoise(CLEAN, "--out", name, "--full")[0] == 0
    np.testing.assert_allclose(
        read(name)["simultaneous_upper"], aibt.denoise(Y).simultaneous_upper, rtol=1e-12
    )


def test_sound_can_be_written_as_sound(denoise):
    denoise(OTHER_VALUES["wav"][0], "--out", "o.wav")
    rate, samples = wavfile.read("o.wav")
    assert (
        rate == 8000
        and samples.dtype == np.int16
        and np.array_equal(samples, np.rint(aibt.denoise(WHOLE).estimate))
    )
