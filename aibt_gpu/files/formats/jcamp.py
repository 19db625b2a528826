"""A JCAMP-DX spectrum is made of labelled records, of which some hold tables."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers
from aibt_gpu.files.cells import parse_column
from aibt_gpu.files.formats.asdf import ordinates
from aibt_gpu.files.table import Column, ReadOptions, Table, listed
from aibt_gpu.files.text.rows import Line

_TABLES = ("XYDATA", "XYPOINTS", "PEAKTABLE", "DATATABLE")
_HOLDS_A_TABLE = re.compile(r"^[ \t]*##\s*(XY ?DATA|XY ?POINTS|PEAK ?TABLE|DATA ?TABLE)\s*=", re.I | re.M)


class Section(NamedTuple):
    """One table of the file, and the labelled records that are in force there."""

    form: str
    lines: list[Line]
    labels: dict[str, str]


class Spectrum(NamedTuple):
    """One spectrum, in the file's units."""

    x: np.ndarray
    y: Column
    places: list[int]


def is_jcamp(text: str) -> bool:
    """Say whether it holds a JCAMP-DX table. Some programs only begin a plain table with such records."""
    return text[:200].lstrip().startswith("##") and _HOLDS_A_TABLE.search(text) is not None


def _blocks(text: str) -> Iterator[Section]:
    labels: dict[str, str] = {}
    block = None
    for line, raw in enumerate([*text.split("\n"), "##END="], 1):
        content = raw.partition("$$")[0].strip()
        if not content.startswith("##"):
            if block and content:
                block.lines.append((line, content))
            continue
        if block:
            yield block
        label, _, value = content[2:].partition("=")
        label = re.sub(r"[\s_/-]", "", label).upper()
        labels = {} if label == "TITLE" else labels
        labels[label] = value.strip()
        block = Section("".join(value.split()).upper(), [], dict(labels)) if label in _TABLES else None


def _number(block: Section, label: str, listed_as: str, symbol: str, default: float | None = None) -> float:
    """Read a number from a record of its own, or from its variable's place in a record that lists all."""
    symbols = [name.strip().upper() for name in block.labels.get("SYMBOL", "").split(",")]
    entries = dict(zip(symbols, block.labels.get(listed_as, "").split(","), strict=False))
    text = (entries.get(symbol) or block.labels.get(label, "")).strip()
    if not text and default is not None:
        return default
    if not np.isfinite(value := numbers.roughly(text)):
        raise InputError(f"its record ##{label} is {'not a number' if text else 'missing'}")
    return value


def _spectrum(block: Section) -> Spectrum:
    if packed := re.match(r"\((\w+)\+\+\((\w+)\.\.", block.form):
        x_symbol, symbol = packed.groups()
        values, places = ordinates(block.lines)
        y = Column({"R": "real", "I": "imaginary"}.get(symbol, "y"), np.array(values))
        ends = _number(block, "FIRSTX", "FIRST", x_symbol), _number(block, "LASTX", "LAST", x_symbol)
        x = np.linspace(*ends, len(values))
    elif block.form.startswith("(XY..XY)"):
        x_symbol, symbol = "X", "Y"
        cells = [(line, cell) for line, text in block.lines for cell in re.findall(r"[^\s,;]+", text)]
        if not cells or len(cells) % 2:
            raise InputError(f"its table of x and y has {len(cells)} numbers, which do not make pairs")
        first, y = (parse_column("y", [cell for _, cell in cells[k::2]], ".") for k in (0, 1))
        x = first.numbers * _number(block, "XFACTOR", "FACTOR", "X", 1)
        places = [line for line, _ in cells[::2]]
    else:
        raise InputError(f"its table has the form {block.form}; only (X++(Y..Y)) and (XY..XY) are read")
    if (count := _number(block, "NPOINTS", "VARDIM", x_symbol, len(x))) != len(x) or not len(x):
        raise InputError(f"it declares {count:g} points and holds {len(x)}, so it is damaged")
    scaled = y.numbers * _number(block, "YFACTOR", "FACTOR", symbol, 1)
    text, unit = None if y.first_text is None else y.text, block.labels.get("YUNITS", "")
    return Spectrum(x, Column(y.name, scaled, text, y.first_text, unit=unit), places)


def read_jcamp(text: str, options: ReadOptions) -> Table:
    """Spectra that share their x are read side by side. Otherwise --sheet chooses one, by number or title."""
    blocks = list(_blocks(text))
    titles = [block.labels.get("TITLE", "") for block in blocks]
    if options.sheet is not None:
        asked = options.sheet.casefold()
        chosen = [b for k, b in enumerate(blocks) if asked in (str(k + 1), titles[k].casefold())]
    else:  # A list of peaks beside a spectrum is a summary of it.
        chosen = [block for block in blocks if "PEAKTABLE" not in block.labels] or blocks
    with np.errstate(all="ignore"):
        spectra = [_spectrum(block) for block in chosen]
    if not spectra or not all(np.array_equal(s.x, spectra[0].x, equal_nan=True) for s in spectra):
        choices = listed([f"{k} ({title})" for k, title in enumerate(titles, 1)])
        raise InputError(f"it holds {len(blocks)} spectra; give --sheet with one of {choices}")
    if len({spectrum.y.name for spectrum in spectra}) < len(spectra):
        for k, spectrum in enumerate(spectra, 1):
            spectrum.y.name += str(k)
    x = Column("x", spectra[0].x, unit=chosen[0].labels.get("XUNITS", ""))
    places = np.array(spectra[0].places)
    return Table([x, *(s.y for s in spectra)], places, "line", "JCAMP-DX", axes=[x], may_hide_gaps=False)
