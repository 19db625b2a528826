"""A study's tables, from whatever blocks it has. They are read one at a time, in a fixed order."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.studies.blocks import read_block
from aibt_gpu.studies.measures import Averages, BiasAndVariance, Scores
from aibt_gpu.studies.record import Entry, Record

Row = dict[str, Any]

_AVERAGED = [*Scores._fields, "failure_rate"]
_OF_BANDS = ("coverage", "simultaneous_coverage", "band_width")
_LABELS = ["signal", "n", "rsnr", "method"]
REPLICATES = [*_LABELS, "replicate", "mse", "coverage", "noise", *_OF_BANDS[1:], "error"]
"""The columns that format 1 had come first, here and in the summary."""


class Tables(NamedTuple):
    """Each has a row for each cell and method."""

    summary: list[Row]
    comparisons: list[Row]
    timings: list[Row]
    errors: dict[str, str]
    """The first failure of each method that had one."""


class _Tally:
    """The running measures of one cell, for all the methods."""

    def __init__(self, methods: int, reference: int | None) -> None:
        self._reference = reference
        self.own, self.paired = Averages(methods, len(_AVERAGED)), Averages(methods, len(_AVERAGED))
        self.splits = [BiasAndVariance() for _ in range(methods)]

    def add(self, values: np.ndarray) -> None:
        """One replicate's (methods, measures)."""
        self.own.add(values)
        if self._reference is not None:
            with np.errstate(invalid="ignore"):
                self.paired.add(values - values[self._reference])


def _labels(cell: Entry, method: Entry) -> Row:
    return {"signal": cell["signal"], "n": cell["n"], "rsnr": cell["rsnr"], "method": method["name"]}


def _measured(averages: Averages, index: int, name: str, column: str, error: str | None = None) -> Row:
    at = index, _AVERAGED.index(name)
    return {column: float(averages.means[at]), error or f"{column}_se": float(averages.errors[at])}


def _summary(cell: Entry, method: Entry, index: int, tally: _Tally) -> Row:
    scored, tried = (int(tally.own.counts[index, _AVERAGED.index(name)]) for name in ("mse", "failure_rate"))
    row = _labels(cell, method) | {"replicates": scored} | _measured(tally.own, index, "mse", "amse", "se")
    row["noise"] = cell["noise"]["name"]
    row |= zip(
        ("squared_bias", "squared_bias_se", "variance", "variance_se"),
        tally.splits[index].estimates(),
        strict=True,
    )
    for name in _OF_BANDS:
        row |= _measured(tally.own, index, name, name)
    return row | {"failures": tried - scored} | _measured(tally.own, index, "failure_rate", "failure_rate")


def _comparison(cell: Entry, method: Entry, index: int, tally: _Tally, reference: str) -> Row:
    row = _labels(cell, method) | {"noise": cell["noise"]["name"], "reference": reference}
    row["replicates"] = int(tally.paired.counts[index, 0])
    row |= _measured(tally.paired, index, "mse", "difference", "se")
    for name in _OF_BANDS:
        row |= _measured(tally.paired, index, name, f"{name}_difference", f"{name}_se")
    return row


def _add_grids(rows: list[Row], methods: list[Entry]) -> None:
    """A column for the family, and one for each option that a grid varies."""
    factors = list(dict.fromkeys(name for method in methods for name in method["point"]))
    by_name = {method["name"]: method for method in methods}
    for row in rows if factors else ():
        method = by_name[row["method"]]
        row["family"] = method["family"] or method["name"]
        row |= {name + "_" * (name in row): method["point"].get(name) for name in factors}


def _tallies(
    folder: Path, record: Record, each: Callable[[list[Any]], Any]
) -> Iterator[tuple[Entry, _Tally]]:
    methods, keys, reference = record.definition["methods"], record.keys, record.definition["reference"]
    names = [method["name"] for method in methods]
    for cell, number in zip(record.definition["cells"], record.numbers, strict=True):
        tally = _Tally(len(methods), names.index(reference) if reference else None)
        labels = [list(_labels(cell, method).values()) for method in methods]
        for block in record.blocks(number):
            results = read_block(folder, block)
            for replicate in range(block.start, block.stop) if results.outcomes else ():
                values = np.full((len(methods), len(_AVERAGED)), np.nan)
                for index, key in enumerate(keys):
                    if not (outcome := results.outcomes.get(key, {}).get(replicate)):
                        continue
                    scores = outcome.scores
                    values[index] = *scores, bool(outcome.error)
                    if outcome.summed and not outcome.error:
                        tally.splits[index].add_score(replicate, scores.mse)
                    each(
                        [
                            *labels[index],
                            replicate,
                            *scores[:2],
                            cell["noise"]["name"],
                            *scores[2:4],
                            outcome.error,
                        ]
                    )
                tally.add(values)
            for key, split in zip(keys, tally.splits, strict=True):
                for group, errors in results.sums.get(key, {}).items():
                    split.add_sum(group, errors)
        yield cell, tally


def tabulate(folder: Path, record: Record, each: Callable[[list[Any]], Any]) -> Tables:
    """`each` is given every row of the table of replicates, which may be too long to hold."""
    tables, methods, reference = (
        Tables([], [], [], {}),
        record.definition["methods"],
        record.definition["reference"],
    )

    def noting_errors(row: list[Any]) -> None:
        if row[-1]:
            tables.errors.setdefault(row[REPLICATES.index("method")], row[-1])
        each(row)

    for cell, tally in _tallies(folder, record, noting_errors):
        for index, method in enumerate(methods):
            tables.summary.append(_summary(cell, method, index, tally))
            seconds = float(tally.own.means[index, _AVERAGED.index("seconds")])
            tables.timings.append(
                _labels(cell, method) | {"noise": cell["noise"]["name"], "seconds": seconds}
            )
            if reference and method["name"] != reference:
                tables.comparisons.append(_comparison(cell, method, index, tally, reference))
    for rows in tables[:3]:
        _add_grids(rows, methods)
    return tables
