"""A study's tables, from whatever blocks it has. They are read one at a time, in a fixed order."""

from collections.abc import Callable
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.studies.averages import BiasAndVariance, RunningMeans
from aibt_gpu.studies.blocks import COLUMNS, read_block
from aibt_gpu.studies.estimands import PARTS, Performance
from aibt_gpu.studies.measures import SCATTER, Outcome, Results, Scores
from aibt_gpu.studies.record import Block, Entry, Record, cell_name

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


def _own_columns(record: Record) -> list[str]:
    return record.measures + [f"{name}.{part}" for name in record.estimands for part in PARTS]


def replicate_columns(record: Record) -> list[str]:
    """Give the columns of replicates.csv."""
    return _REPLICATES + [name.replace(".", "_") for name in _own_columns(record)]


class Trouble(NamedTuple):
    """On how many replicates a method failed or warned, and where and why it first did."""

    replicates: int
    first: str


class Tables(NamedTuple):
    """The first three have a row for each cell and method."""

    summary: list[Row]
    comparisons: list[Row]
    timings: list[Row]
    measures: list[str]
    troubles: dict[str, dict[str, Trouble]]
    """By the field of `Outcome` that tells of them, and then by the method's name."""
    estimands: list[str]


class _Tally:
    """The running measures of one cell, for all the methods."""

    def __init__(self, record: Record, cell: Entry) -> None:
        names, reference = [m["name"] for m in record.definition["methods"]], record.definition["reference"]
        self._reference, self._measures = names.index(reference) if reference else None, record.measures
        self._keys = record.keys
        self._averaged = _AVERAGED + record.measures
        is_random = cell["source"] == "random"
        self.own, self.paired = (RunningMeans(len(names), len(self._averaged)) for _ in range(2))
        self.splits = [BiasAndVariance(is_random) for _ in names]
        self.estimands = [Performance(name, len(names), is_random) for name in record.estimands]
        self.warnings = [np.nan] * len(names)

    def add(self, block: Block, results: Results) -> None:
        """Add the replicates that each method has in one block."""
        stored = [*self._measures, SCATTER, *(name for each in self.estimands for name in each.stored)]
        values = np.full((block.stop - block.start, len(self._keys), len(_AVERAGED) + len(stored)), np.nan)
        averaged = len(self._averaged)
        for index, (key, split) in enumerate(zip(self._keys, self.splits, strict=True)):
            outcomes = results.outcomes.get(key, {})
            if not (replicates := [each for each in range(block.start, block.stop) if each in outcomes]):
                continue
            scores, measures, errors, summed, warnings, *_ = zip(*map(outcomes.get, replicates), strict=True)
            failed, places = np.array(errors) != "", np.array(replicates) - block.start
            own = [[each.get(name, np.nan) for each in measures] for name in stored]
            values[places, index] = np.column_stack([scores, failed, *own])
            counted = places[np.array(summed) & ~failed]
            split.add_scores(
                block.start + counted, values[counted, index, 0], values[counted, index, averaged]
            )
            for group, total in results.sums.get(key, {}).items():
                split.add_sum(group, total)
            if known := [each for each in warnings if each >= 0]:  # They were counted.
                self.warnings[index] = max(0, self.warnings[index]) + sum(known)

        self.own.add(values[..., :averaged])
        if self._reference is not None:
            with np.errstate(invalid="ignore"):
                self.paired.add(values[..., :averaged] - values[:, self._reference, None, :averaged])
        for estimand in self.estimands:
            estimand.add(values[..., [len(_AVERAGED) + stored.index(name) for name in estimand.stored]])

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
        for estimand in self.estimands:
            row |= estimand.summary(index)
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


_Listed = list[tuple[str, int, Outcome]]
"""A block's outcomes in the order of replicates.csv, each with its method's name and its replicate."""


def _listed(record: Record, block: Block, results: Results) -> _Listed:
    methods = [(each["name"], results.outcomes.get(each["key"], {})) for each in record.definition["methods"]]
    return [
        (name, at, its[at]) for at in range(block.start, block.stop) for name, its in methods if at in its
    ]


def _rows(record: Record, cell: Entry, listed: _Listed) -> list[list[Any]]:
    """Give the rows of replicates.csv."""
    place, noise, own = (cell["signal"], cell["n"], cell["rsnr"]), cell["noise"]["name"], _own_columns(record)
    return [
        [
            *(*place, name, replicate, *each.scores[:2], noise, *each.scores[2:4], each.error, each.warnings),
            *map(each.measures.get, own, repeat(np.nan)),
        ]
        for name, replicate, each in listed
    ]


def _note_troubles(tables: Tables, cell: Entry, listed: _Listed) -> None:
    for kind, troubles in tables.troubles.items():
        field = Outcome._fields.index(kind)
        for name, replicate, outcome in [each for each in listed if each[2][field]]:
            so_far = troubles.get(name) or Trouble(
                0, f"replicate {replicate} of {cell_name(cell)}: {outcome[field]}"
            )
            troubles[name] = Trouble(so_far.replicates + 1, so_far.first)


def tabulate(folder: Path, record: Record, keep: Callable[[list[list[Any]]], Any] | None = None) -> Tables:
    """Make the tables. `keep` is given each block's rows of replicates.csv, which may be too long to hold."""
    troubles: dict[str, Any] = {"error": {}, "measure_error": {}, "warning": {}}
    tables = Tables([], [], [], record.measures, troubles, record.estimands)
    reference, with_grids = record.definition["reference"], _grid_columns(record)
    for cell in record.definition["cells"]:
        tally, noise = _Tally(record, cell), cell["noise"]["name"]
        for block in record.blocks(cell["number"]):
            if (results := read_block(folder, block)).outcomes:
                tally.add(block, results)
                _note_troubles(tables, cell, listed := _listed(record, block, results))
                if keep:
                    keep(_rows(record, cell, listed))
        for index, method in enumerate(record.definition["methods"]):
            labels = _labels(cell, method)
            tables.summary.append(with_grids(cell, method, labels | tally.summary(index, noise)))
            timing = labels | {"noise": noise, "seconds": tally.seconds(index)}
            tables.timings.append(with_grids(cell, method, timing))
            if reference and method["name"] != reference:
                comparison = labels | {"noise": noise, "reference": reference} | tally.comparison(index)
                tables.comparisons.append(with_grids(cell, method, comparison))
    return tables
