"""A study's tables, from whatever blocks it has. They are read one at a time, in a fixed order."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.studies.blocks import COLUMNS, read_block
from aibt_gpu.studies.measures import BiasAndVariance, Outcome, RunningMeans, Scores
from aibt_gpu.studies.record import Entry, Record, cell_name

Row = dict[str, Any]

_AVERAGED = [*Scores._fields, "failure_rate"]
_OF_BANDS = ("coverage", "simultaneous_coverage", "band_width")
_LABELS = ["signal", "n", "rsnr", "method"]
# The columns that earlier formats had come first, here and in the summary.
_REPLICATES = [*_LABELS, "replicate", "mse", "coverage", "noise", *_OF_BANDS[1:], "error", "warnings"]
_OTHERS = (
    "replicates",
    "amse",
    "se",
    "squared_bias",
    "variance",
    "failures",
    "family",
    "reference",
    "difference",
)


def is_reserved(name: str) -> bool:
    """Say whether a user's measure of this name could be confused with another column."""
    return name in (*COLUMNS, *_REPLICATES, *_AVERAGED, *_OTHERS) or name.endswith(("_se", "_difference"))


def replicate_columns(record: Record) -> list[str]:
    """Give the columns of replicates.csv."""
    return _REPLICATES + record.measures


class Trouble(NamedTuple):
    """This says on how many replicates a method failed or warned, and where and why it first did."""

    replicates: int
    first: str


class Tables(NamedTuple):
    """The first three have a row for each cell and method."""

    summary: list[Row]
    comparisons: list[Row]
    timings: list[Row]
    measures: list[str]
    troubles: dict[str, dict[str, Trouble]]
    """These are by the field of `Outcome` that tells of them, and then by the method's name."""


class _Tally:
    """This keeps the running measures of one cell, for all the methods."""

    def __init__(self, record: Record) -> None:
        names, reference = [m["name"] for m in record.definition["methods"]], record.definition["reference"]
        self._reference, self._measures = names.index(reference) if reference else None, record.measures
        self._averaged = _AVERAGED + record.measures
        self._shape = len(names), len(self._averaged)
        self.own, self.paired = RunningMeans(*self._shape), RunningMeans(*self._shape)
        self.splits = [BiasAndVariance() for _ in names]
        self.warnings = [np.nan] * len(names)

    def add(self, replicate: int, outcomes: list[Outcome | None]) -> None:
        """Add one replicate of each method that has it."""
        values = np.full(self._shape, np.nan)
        for index, outcome in enumerate(outcomes):
            if outcome is None:
                continue
            measures = (outcome.measures.get(name, np.nan) for name in self._measures)
            values[index] = *outcome.scores, bool(outcome.error), *measures
            if outcome.summed and not outcome.error:
                self.splits[index].add_score(replicate, outcome.scores.mse)
            if outcome.warnings >= 0:  # They were counted.
                self.warnings[index] = max(0, self.warnings[index]) + outcome.warnings
        self.own.add(values)
        if self._reference is not None:
            with np.errstate(invalid="ignore"):
                self.paired.add(values - values[self._reference])

    def _mean(self, averages: RunningMeans, index: int, name: str, column: str = "", error: str = "") -> Row:
        at = index, self._averaged.index(name)
        return {column or name: float(averages.means[at]), error or f"{name}_se": float(averages.errors[at])}

    def summary(self, index: int, noise: str) -> Row:
        """Give one method's columns of summary.csv."""
        scored, tried = (
            int(self.own.counts[index, _AVERAGED.index(name)]) for name in ("mse", "failure_rate")
        )
        row = {"replicates": scored, **self._mean(self.own, index, "mse", "amse", "se"), "noise": noise}
        parts = ("squared_bias", "squared_bias_se", "variance", "variance_se")
        row |= zip(parts, self.splits[index].estimates(), strict=True)
        for name in _OF_BANDS:
            row |= self._mean(self.own, index, name)
        row |= {"failures": tried - scored, **self._mean(self.own, index, "failure_rate")}
        row["warnings"] = self.warnings[index]
        for name in self._measures:
            row |= self._mean(self.own, index, name)
        return row

    def comparison(self, index: int) -> Row:
        """Give one method's columns of comparisons.csv."""
        row = {"replicates": int(self.paired.counts[index, 0])}
        row |= self._mean(self.paired, index, "mse", "difference", "se")
        for name in (*_OF_BANDS, *self._measures):
            row |= self._mean(self.paired, index, name, f"{name}_difference")
        return row

    def seconds(self, index: int) -> float:
        """Give one method's mean time."""
        return float(self.own.means[index, _AVERAGED.index("seconds")])


def _labels(cell: Entry, method: Entry) -> Row:
    return {"signal": cell["signal"], "n": cell["n"], "rsnr": cell["rsnr"], "method": method["name"]}


def _grid_columns(record: Record) -> Callable[[Entry, Entry, Row], Row]:
    """Give the function that makes a column for the family, and one for each option that a grid varies."""
    methods, cells = record.definition["methods"], record.definition["cells"]
    owners = {"method": methods, "signal": cells, "noise": [cell["noise"] for cell in cells]}
    factors = {
        owner: list(dict.fromkeys(name for entry in entries for name in entry["point"]))
        for owner, entries in owners.items()
    }

    def with_columns(cell: Entry, method: Entry, row: Row) -> Row:
        if factors["method"]:
            row["family"] = method["family"] or method["name"]
        for owner, entry in zip(factors, (method, cell, cell["noise"]), strict=True):
            for name in factors[owner]:
                instead = f"{name}_" if owner == "method" else f"{owner}.{name}"
                row[instead if name in row else name] = entry["point"].get(name)
        return row

    return with_columns


def _replicates(
    folder: Path, record: Record, cell: Entry, tally: _Tally
) -> Iterator[tuple[Entry, int, Outcome]]:
    """Yield each stored method, replicate and outcome of a cell, and add them to its tally."""
    methods = record.definition["methods"]
    for block in record.blocks(cell["number"]):
        results = read_block(folder, block)
        for replicate in range(block.start, block.stop) if results.outcomes else ():
            outcomes = [results.outcomes.get(method["key"], {}).get(replicate) for method in methods]
            tally.add(replicate, outcomes)
            yield from ((m, replicate, each) for m, each in zip(methods, outcomes, strict=True) if each)
        for method, split in zip(methods, tally.splits, strict=True):
            for group, errors in results.sums.get(method["key"], {}).items():
                split.add_sum(group, errors)


def tabulate(folder: Path, record: Record, each: Callable[[list[Any]], Any]) -> Tables:
    """Make the tables. `each` is given every row of replicates.csv, which may be too long to hold."""
    tables = Tables([], [], [], record.measures, {"error": {}, "measure_error": {}, "warning": {}})
    reference, with_grids = record.definition["reference"], _grid_columns(record)
    for cell in record.definition["cells"]:
        tally, noise = _Tally(record), cell["noise"]["name"]
        for method, replicate, outcome in _replicates(folder, record, cell, tally):
            scores, own = outcome.scores, [outcome.measures.get(name, np.nan) for name in tables.measures]
            place = [*_labels(cell, method).values(), replicate]
            each([*place, *scores[:2], noise, *scores[2:4], outcome.error, outcome.warnings, *own])
            for kind, troubles in tables.troubles.items():
                if text := getattr(outcome, kind):
                    first = Trouble(0, f"replicate {replicate} of {cell_name(cell)}: {text}")
                    so_far = troubles.get(method["name"], first)
                    troubles[method["name"]] = so_far._replace(replicates=so_far.replicates + 1)
        for index, method in enumerate(record.definition["methods"]):
            labels = _labels(cell, method)
            tables.summary.append(with_grids(cell, method, labels | tally.summary(index, noise)))
            timing = labels | {"noise": noise, "seconds": tally.seconds(index)}
            tables.timings.append(with_grids(cell, method, timing))
            if reference and method["name"] != reference:
                comparison = labels | {"noise": noise, "reference": reference} | tally.comparison(index)
                tables.comparisons.append(with_grids(cell, method, comparison))
    return tables
