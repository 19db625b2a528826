"""A study's results as files, and as a table to read."""

import csv
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from aibt_gpu.atomic import atomic_write
from aibt_gpu.studies.record import Record
from aibt_gpu.studies.tables import REPLICATES, Row, Tables, tabulate

Published = Mapping[tuple[str, float, str], float]


class Summary(NamedTuple):
    """A method's average mean squared error in a cell, and its standard error."""

    signal: str
    n: int
    rsnr: float
    method: str
    replicates: int
    amse: float
    se: float


class SummaryRow(Summary):
    """One row of summary.csv. It unpacks as its first seven columns, and has all of them as attributes."""

    @classmethod
    def of(cls, row: Row) -> "SummaryRow":
        """From a row of the table."""
        made = cls(*(row[name] for name in cls._fields))
        vars(made).update({name: value for name, value in row.items() if name not in cls._fields})
        return made


def _blanked(values: Iterable[Any]) -> list[Any]:
    return ["" if value != value else value for value in values]


def write_tables(folder: Path, record: Record) -> Tables:
    """Each as a CSV file."""
    with atomic_write(folder / "replicates.csv") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(REPLICATES)
        tables = tabulate(folder, record, lambda row: writer.writerow(_blanked(row)))
    for name in ("summary", "comparisons", "timings"):
        if rows := getattr(tables, name):
            with atomic_write(folder / f"{name}.csv") as stream:
                lines = [list(rows[0]), *(_blanked(row.values()) for row in rows)]
                csv.writer(stream, lineterminator="\n").writerows(lines)
        else:
            (folder / f"{name}.csv").unlink(missing_ok=True)
    return tables


def _by_signal(title: str, rows: list[Row], entry: Callable[[Row], str]) -> str:
    """Markdown, with a column for each signal."""
    labels = {"n": "n", "rsnr": "RSNR", "noise": "noise", "method": "method"}
    if all(row["noise"] == "white" for row in rows):
        del labels["noise"]
    signals = list(dict.fromkeys(row["signal"] for row in rows))
    entries: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows:
        entries.setdefault(tuple(str(row[name]) for name in labels), {})[row["signal"]] = entry(row)
    lines = [[*labels.values(), *signals]]
    lines += [[*key, *(found.get(signal, "") for signal in signals)] for key, found in entries.items()]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    body = ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines]
    return "\n".join([title, "", *body, ""])


def _with_error(value: float, error: float) -> str:
    digits = 0 if abs(value) >= 1e-3 else 2
    return "" if math.isnan(value) else f"{value * 1e4:.{digits}f} ({error * 1e4:.{digits}f})"


def table(tables: Tables, published: Published) -> str:
    """The errors, and any paired differences and failures."""

    def error(row: Row) -> str:
        figure = published.get((row["signal"], row["rsnr"], row["method"]))
        return _with_error(row["amse"], row["se"]) + (f" [{figure * 1e4:.0f}]" if figure else "")

    title = "Average mean squared error x 10,000 (standard error)" + (" [published]" if published else "")
    parts = [_by_signal(title, tables.summary, error)]
    if rows := tables.comparisons:
        title = f"The same, less that of {rows[0]['reference']} on the same data"
        parts.append(_by_signal(title, rows, lambda row: _with_error(row["difference"], row["se"])))
    if rows := [row for row in tables.summary if row["failures"]]:
        parts.append(_by_signal("Failures, which are left out above", rows, lambda row: str(row["failures"])))
    return "\n".join(parts)
