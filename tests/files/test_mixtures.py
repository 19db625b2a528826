"""A known table, written with a random mixture of what instruments do, is never misread."""

import gzip

import numpy as np
import pandas as pd
import pytest

from aibt_gpu.errors import InputError
from aibt_gpu.files.text import bulk
from tests.cells import DATA
from tests.files.support import names, read
from tests.files.test_files import FORMS
from tests.files.test_formats import FILES

TITLES = [
    "Bench run 7",
    "Gain: 10",
    "Rate{0}250",
    "Saved{0}2024-01-05{0}by rig",
    "Device\0\0\0\0",
    "[Data]",
    "",
]
FOOTERS = ["END", ">>>End<<<", "# closed", "; 120 points", "Max{0}9000", "Operator{0}none", "", "-----"]
GAPS = ["NA", "***", "#DIV/0!", "NaN", "-9999", "-999.25", ""]


def mixture(seed, n=None):
    """The lines of a file, the signals in it, their names if it has any, and the lines of its samples."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.3):
        return rng.random() < chance

    def some(options):
        return [text.format(delimiter) for text in rng.choice(np.array(options, object), rng.integers(4))]

    n, count = n or int(rng.integers(20, 150)), int(rng.integers(1, 4))
    delimiter = str(rng.choice([",", ";", "\t", "   "]))
    point = "," if delimiter != "," and maybe() else "."
    wave = np.sin(np.arange(n) * rng.uniform(2, 9, (count, 1)) / n)
    values = (rng.uniform(-20, 50, (count, 1)) + 5 * wave + rng.normal(0, 1, (count, n))).round(2)
    cells = np.char.replace(np.char.mod("%.2f", values), ".", point).astype(object)
    dates = pd.date_range("1990-01-01", periods=n, freq="D")
    columns = [
        {},
        {"time": [f"{k / 8:.4f}".replace(".", point) for k in range(n)]},
        {"date": list(dates.strftime("%Y-%m-%d"))},
        {"year": dates.year, "month": dates.month, "day": dates.day},
        {"timestamp": 1_700_000_000_000_000_001 + 1000 * np.arange(n)},
    ][rng.integers(5)]
    if maybe(0.5):
        gap, holes = (
            rng.choice(GAPS[: None if columns and delimiter.strip(" ") else -1]),
            rng.random(values.shape) < 0.05,
        )
        holes[:, 0] &= bool(columns)
        holes[:, -1] &= bool(columns)
        holes[1:] &= ~holes[0]
        values[holes], cells[holes] = np.nan, gap.replace(".", point)
    signals = ["Air", "Soil", "Lake"][:count]
    columns |= {"counter": np.arange(n) % 6} if maybe() else {}
    columns |= dict(zip(signals, cells, strict=True))
    columns |= {"gain": [3] * n} if maybe() else {}
    columns |= {"state": rng.choice(["ok", "hot"], n)} if maybe() else {}
    ending = delimiter * maybe(0.15)
    rows = [delimiter.join(map(str, row)) + ending for row in zip(*columns.values(), strict=True)]
    header = [delimiter.join(columns) + ending] * maybe(0.7)
    header += [delimiter.join(["[mV]"] * len(columns)) + ending] * (bool(header) and maybe())
    if header and len(columns) > 1 and maybe(0.2):
        header = [f"# {line}" for line in header]
    for extra in (header, ["# pause"], [""]):
        at = rng.integers(9, n - 9)
        rows[at:at] = extra * maybe(0.2)
    top = some(TITLES) + header
    samples = [len(top) + k for k, row in enumerate(rows) if row not in (*header, "# pause", "")]
    return top + rows + some(FOOTERS), values, signals if header else None, samples


def written(lines, seed):
    rng = np.random.default_rng([seed, 1])
    content = (
        rng.choice(["\n", "\r\n"]).join([*lines, ""]).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    )
    return gzip.compress(content) if rng.random() < 0.1 else content


def reading(content):
    try:
        return read(content)
    except InputError as error:
        return error


@pytest.mark.slow
def test_a_mixture_is_read_exactly_or_refused_with_its_cause():
    refused = 0
    for seed in range(400):
        lines, values, signals, _ = mixture(seed)
        recording = reading(written(lines, seed))
        if isinstance(recording, InputError):
            assert "line " in str(recording) or "--" in str(recording), seed
            refused += 1
            continue
        assert np.array_equal(recording.values, values, equal_nan=True), seed
        assert signals is None or names(recording) == signals, seed
    assert refused < 20


@pytest.mark.slow
def test_a_spoilt_sample_is_refused_wherever_it_is():
    for seed in range(200):
        lines, values, _, samples = mixture(seed)
        row = np.random.default_rng(seed).choice([0, 1, len(samples) // 2, -2, -1])
        digits = f"{abs(values[0, row]):.2f}"
        if digits == "nan":
            continue
        for cell in (digits, digits.replace(".", ",")):
            lines[samples[row]] = lines[samples[row]].replace(cell, f"{cell}x")
        assert isinstance(reading(written(lines, seed)), InputError), seed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_the_fast_parser_and_the_careful_one_agree(seed, monkeypatch):
    lines, values, _, samples = mixture(seed, 32_000)
    monkeypatch.setattr(bulk, "_BLOCK", 1 << 14)
    taken, quickly = [], bulk._quickly
    monkeypatch.setattr(bulk, "_quickly", lambda *block: taken.append(quickly(*block)) or taken[-1])
    fast = read(written(lines, seed))
    assert np.mean([piece is not None for piece in taken]) > 0.5
    monkeypatch.setattr(bulk, "find_spec", lambda name: None)
    careful = read(written(lines, seed))
    assert np.array_equal(fast.values, values, equal_nan=True) and np.array_equal(
        fast.table.places - 1, samples
    )
    for one, other in zip(fast.table.columns, careful.table.columns, strict=True):
        assert np.array_equal(one.numbers, other.numbers, equal_nan=True) and one.text == other.text
        assert np.array_equal(one.stored, other.stored)


def test_damage_deep_in_a_long_file_is_named():
    lines = [f"{k},{np.sin(k):.6f}" for k in range(30_000)]
    for damage, message in (("15000,oops", "line 15001: 'oops'"), ("15000", "line 15001 has 1 fields")):
        with pytest.raises(InputError, match=message):
            read("\n".join([*lines[:15_000], damage, *lines[15_001:]]))


def damaged(content, rng):
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.integers(1, 6)):
        at, kind = int(len(content) * rng.random() ** 2), rng.integers(5)
        if kind < 3:
            content[at : at + 1] = [rng.choice([rng.integers(256), *b'\0\xff\n",#e-9 '])]
        else:
            content[at : at + rng.integers(1, 40) if kind == 3 else None] = b""
    return bytes(content)


SAMPLES = FORMS | {name: file[0] for name, file in FILES.items()}
SAMPLES |= {path.name: path.read_bytes() for path in sorted((DATA / "file_cases").iterdir())}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_bytes_give_a_reading_or_an_error_of_ours():
    rng, outcomes = np.random.default_rng(0), set()
    for name, content in SAMPLES.items():
        apart = any(
            word in name for word in ("mat ", ".mat", "hdf5", "h5", "netcdf")
        )  # Each takes a process.
        outcomes |= {type(reading(damaged(content, rng))).__name__ for _ in range(2 if apart else 20)}
    assert {"Recording", "InputError"} <= outcomes
