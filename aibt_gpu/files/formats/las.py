"""In LAS well logs, versions 1.2 to 3.0, lasio reads the header, and the samples are an ordinary table."""

import io
import logging
import re
from typing import Any

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.files import numbers
from aibt_gpu.files.cells import parse_column
from aibt_gpu.files.table import ReadOptions, Table, listed
from aibt_gpu.files.text.rows import WHITESPACE, Row, rows_of

_DATA = re.compile(r"^[ \t]*~(A|LOG_DATA).*\n", re.I | re.M)
_OTHER_SECTION = re.compile(
    r"^[ \t]*~(?!LOG_DATA)\w+_(DEFINITION|PARAMETER|DATA)\b.*\n(?:(?![ \t]*~).*\n)*", re.I | re.M
)


def is_las(text: str) -> bool:
    """Say whether the first line that is not a comment opens the version section."""
    return re.match(r"(\s*#.*\n)*\s*~V", text[:10_000], re.I) is not None


def _header(text: str) -> tuple[list[str], Any, bool]:
    """Give the curves' names, the value of NULL, and whether each depth's values take several lines."""
    lasio = require("lasio", "files", "a LAS file")
    logging.getLogger("lasio").setLevel(logging.CRITICAL)
    text = _OTHER_SECTION.sub("", re.sub(r"(?im)^[ \t]*~LOG_DEFINITION.*", "~Curve", text, count=1))
    try:
        log = lasio.read(io.StringIO(text), ignore_data=True, mnemonic_case="preserve")
    except Exception as error:  # lasio has many errors for a damaged header.
        raise InputError(f"it is not a readable LAS file ({error})") from error
    items = {item.mnemonic.upper(): item.value for item in (*log.version, *log.well)}
    return (
        [curve.mnemonic for curve in log.curves],
        items.get("NULL"),
        str(items.get("WRAP")).upper() == "YES",
    )


def _unwrapped(rows: list[Row], width: int) -> list[Row]:
    """Give a row for each depth."""
    whole: list[Row] = []
    for row in rows:
        if whole and len(whole[-1].cells) < width:
            whole[-1].cells.extend(row.cells)
        else:
            whole.append(row._replace(cells=list(row.cells)))
    return whole


def read_las(text: str, options: ReadOptions) -> Table:
    """Read the first section of logs, whose first curve is the depth or the time."""
    if not (data := _DATA.search(text)):
        raise InputError("it is a LAS file with no ~A or ~Log_Data section, and only that one is read")
    names, null, wrapped = _header(text[: data.start()] + "~A\n")
    body = re.split(r"\n[ \t]*~", text[data.end() :], maxsplit=1)[0]
    lines = list(enumerate(body.split("\n"), text.count("\n", 0, data.end()) + 1))
    commas = re.search(r"^\s*DLM\s*\.\s*COMMA", text[: data.start()], re.I | re.M)
    rows = rows_of(lines, "," if commas else WHITESPACE)
    rows = _unwrapped(rows, len(names)) if wrapped else rows
    if not rows:
        raise InputError("it is a LAS file with no samples")
    for row in rows:
        if len(row.cells) != len(names):
            raise InputError(
                f"line {row.line} has {len(row.cells)} values ({row.quoted()}) for {len(names)} curves"
            )
    columns = [parse_column(name, [row.cells[c] for row in rows], ".") for c, name in enumerate(names)]
    for column in columns:
        column.codes = (numbers.roughly(str(null)),)
    table = Table(columns, np.array([row.line for row in rows]), "line", "LAS", axes=columns[:1])
    sections = re.finditer(r"(?im)^[ \t]*(~(?:A\w*|\w+_DATA\S*))", text)
    if others := [found[1] for found in sections if found.start() != data.start()]:
        table.notes.append(f"only the first section of logs is read, and not {listed(others)}")
    return table
