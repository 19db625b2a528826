"""Writing a study's results as files, and as a table to read."""

import csv
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from aibt_gpu.atomic import atomic_write
from aibt_gpu.recordings.carrying import inert
from aibt_gpu.studies import estimands
from aibt_gpu.studies.record import Record
from aibt_gpu.studies.tables import Row, Tables, replicate_columns, tabulate

Published = Mapping[tuple[str, float, str], float]
MOST_NAMED = 5
"""How many methods have their first failure or warning spelt out."""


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
    """A row of summary.csv. It unpacks as its first seven columns, and has all as attributes."""

    @classmethod
    def of(cls, row: Row) -> "SummaryRow":
        """Make one from a row of the table."""
        made = cls(*(row[name] for name in cls._fields))
        vars(made).update({name: value for name, value in row.items() if name not in cls._fields})
        return made


def _blanked(rows: list[list[Any]]) -> list[list[Any]]:
    return [["" if value != value else value for value in row] for row in rows]


def _harmless(values: Iterable[Any]) -> list[Any]:
    """Keep a spreadsheet from running a grid's options and values, which may be any text, as formulas."""
    return [inert(value) if isinstance(value, str) else value for value in values]


def write_tables(folder: Path, record: Record) -> Tables:
    """Write each as a CSV file."""
    with atomic_write(folder / "replicates.csv") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(replicate_columns(record))
        tables = tabulate(folder, record, lambda rows: writer.writerows(_blanked(rows)))
    for name in ("summary", "comparisons", "timings"):
        if rows := getattr(tables, name):
            with atomic_write(folder / f"{name}.csv") as stream:
                lines = _blanked([_harmless(rows[0]), *(_harmless(row.values()) for row in rows)])
                csv.writer(stream, lineterminator="\n").writerows(lines)
        else:
            (folder / f"{name}.csv").unlink(missing_ok=True)
    return tables


def _by_signal(title: str, rows: list[Row], entry: Callable[[Row], str]) -> str:
    """Write Markdown, with a column for each signal."""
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


def _measure(column: str, error: str, row: Row) -> str:
    """Show a user's measure, whose scale is not known, to the second digit of its standard error."""
    value, se = row[column], row[error]
    if not (1e-7 < se < 1e5 and abs(value) < 1e7):
        return "" if math.isnan(value) else f"{value:.4g} ({se:.2g})"
    digits = max(0, 1 - math.floor(math.log10(se)))
    return f"{value:.{digits}f} ({se:.{digits}f})"


def table(tables: Tables, published: Published) -> str:
    """Set out the errors, and any paired differences, own measures, estimands, failures and warnings."""

    def error(row: Row) -> str:
        figure = published.get((row["signal"], row["rsnr"], row["method"]))
        return _with_error(row["amse"], row["se"]) + (f" [{figure * 1e4:.0f}]" if figure else "")

    title = "Average mean squared error x 10,000 (standard error)" + (" [published]" if published else "")
    parts = [_by_signal(title, tables.summary, error)]
    if rows := tables.comparisons:
        title = f"The same, less that of {rows[0]['reference']} on the same data"
        parts.append(_by_signal(title, rows, lambda row: _with_error(row["difference"], row["se"])))
    for name in tables.measures:
        shown = partial(_measure, name, f"{name}_se")
        parts.append(_by_signal(f"Mean of {name} (standard error)", tables.summary, shown))
        if rows := [row for row in tables.comparisons if not math.isnan(row[f"{name}_difference"])]:
            title = f"The same, less that of {rows[0]['reference']} on the same data"
            parts.append(_by_signal(title, rows, partial(_measure, f"{name}_difference", f"{name}_se")))
    for name, (measure, title) in itertools.product(tables.estimands, estimands.MEASURES.items()):
        column = f"{name}_{measure}"
        if rows := [row for row in tables.summary if not math.isnan(row[column])]:
            shown = partial(_measure, column, f"{column}_se")
            parts.append(_by_signal(f"{title} of {name} (Monte Carlo standard error)", rows, shown))
    if rows := [row for row in tables.summary if row["failures"]]:
        parts.append(_by_signal("Failures, which are left out above", rows, lambda row: str(row["failures"])))
    if rows := [row for row in tables.summary if row["warnings"] > 0]:
        parts.append(_by_signal("Warnings", rows, lambda row: str(row["warnings"])))
        first = list(tables.troubles["warning"].items())[:MOST_NAMED]
        parts.append("".join(f"- The first of {name}: {trouble.first}\n" for name, trouble in first))
    return "\n".join(parts)
