"""Each task adds a piece to a block's files and changes no other, so a failure loses only work in flight.

A piece is a CSV of scores and, written before it, an .npz of summed errors.
"""

import csv
import itertools
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aibt_gpu.atomic import atomic_write
from aibt_gpu.studies.measures import Outcome, Results, Scores
from aibt_gpu.studies.record import Block
from aibt_gpu.version import __version__

_FORMAT_1 = ["replicate", "method", "mse", "coverage", "version"]
_FORMAT_2 = [*_FORMAT_1, *Scores._fields[2:], "error"]
COLUMNS = [*_FORMAT_2, "warnings", "warning", "measure_error"]
"""The user's own measures follow these."""


def _paths(folder: Path, block: Block) -> Iterator[Path]:
    stem = f"{block.cell:04d}-{block.start:09d}"
    return (folder / "blocks" / f"{stem}{f'-{piece}' * (piece > 0)}.csv" for piece in itertools.count())


def _read_piece(path: Path) -> Results | None:
    """Read a piece, or give None if it is missing or damaged."""
    results = Results({}, {})
    try:
        with open(path, encoding="utf-8", newline="") as stream:
            header, *rows = csv.reader(stream)
        if header[: len(COLUMNS)] not in (COLUMNS, _FORMAT_2, _FORMAT_1):
            return None
        for row in rows:
            cells = dict(zip(header, row, strict=True))
            scores = Scores(*(float(cells.get(name, "nan")) for name in Scores._fields))
            outcome = Outcome(
                scores,
                {name: float(cells[name]) for name in header[len(COLUMNS) :]},
                summed=header != _FORMAT_1,
                warnings=int(cells["warnings"]) if "warnings" in cells else np.nan,
                **{name: cells.get(name, "") for name in ("error", "warning", "measure_error")},
            )
            results.outcomes.setdefault(cells["method"], {})[int(cells["replicate"])] = outcome
        if header != _FORMAT_1:
            with open(path.with_suffix(".npz"), "rb") as packed, np.load(packed) as stored:
                if stored["rows"] != len(rows):
                    return None
                for key, group, errors in zip(
                    stored["methods"], stored["groups"], stored["sums"], strict=True
                ):
                    results.sums.setdefault(str(key), {})[int(group)] = errors
    except (FileNotFoundError, ValueError, KeyError, EOFError, TypeError, csv.Error, zipfile.BadZipFile):
        return None
    return results


def read_block(folder: Path, block: Block) -> Results:
    """Gather its pieces. A success replaces a failure, and a piece that repeats a success is passed over."""
    whole = Results({}, {})
    for piece in filter(None, map(_read_piece, itertools.takewhile(Path.exists, _paths(folder, block)))):
        for key, outcomes in piece.outcomes.items():
            successes = {number: old for number, old in whole.outcomes.get(key, {}).items() if not old.error}
            if all(outcomes[number].error for number in successes.keys() & outcomes.keys()):
                whole.outcomes[key] = whole.outcomes.get(key, {}) | outcomes | successes
                sums = whole.sums.setdefault(key, {})
                sums |= {
                    group: sums.get(group, 0) + errors for group, errors in piece.sums.get(key, {}).items()
                }
    return whole


def add_piece(folder: Path, block: Block, results: Results, measures: list[str]) -> None:
    """Write it in the first place that is free, or whose piece is damaged."""
    path = next(path for path in _paths(folder, block) if _read_piece(path) is None)
    path.unlink(missing_ok=True)  # Or a crash could leave the old scores beside the new sums.
    rows: list[list[Any]] = [
        [
            *(number, key, *outcome.scores[:2], __version__, *outcome.scores[2:], outcome.error),
            *(outcome.warnings, outcome.warning, outcome.measure_error),
            *(outcome.measures.get(name, np.nan) for name in measures),
        ]
        for key, outcomes in results.outcomes.items()
        for number, outcome in outcomes.items()
    ]
    sums: list[Any] = [
        (key, group, errors) for key, groups in results.sums.items() for group, errors in groups.items()
    ]
    methods, groups, errors = ([entry[part] for entry in sums] for part in range(3))
    with atomic_write(path.with_suffix(".npz"), binary=True) as packed:
        np.savez(packed, rows=len(rows), methods=methods, groups=groups, sums=errors)
    with atomic_write(path) as stream:
        csv.writer(stream, lineterminator="\n").writerows(
            [COLUMNS + measures, *sorted(rows, key=lambda row: row[0])]
        )
