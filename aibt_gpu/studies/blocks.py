"""A block's files. Each task adds a piece and changes no other, so a failure loses only work in flight.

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
from aibt_gpu.studies.measures import Scores
from aibt_gpu.studies.record import Block
from aibt_gpu.studies.task import Outcome, Results
from aibt_gpu.version import __version__

_FORMAT_1 = ["replicate", "method", "mse", "coverage", "version"]
_COLUMNS = [*_FORMAT_1, *Scores._fields[2:], "error"]


def _paths(folder: Path, block: Block) -> Iterator[Path]:
    stem = f"{block.cell:04d}-{block.start:09d}"
    return (folder / "blocks" / f"{stem}{f'-{piece}' * (piece > 0)}.csv" for piece in itertools.count())


def _read_piece(path: Path) -> Results | None:
    """None if it is missing or damaged."""
    results = Results({}, {})
    try:
        with open(path, encoding="utf-8", newline="") as stream:
            header, *rows = csv.reader(stream)
        if header not in (_COLUMNS, _FORMAT_1):
            return None
        for row in rows:
            cells = dict(zip(header, row, strict=True))
            scores = Scores(*(float(cells.get(name, "nan")) for name in Scores._fields))
            outcome = Outcome(scores, cells.get("error", ""), header == _COLUMNS)
            results.outcomes.setdefault(cells["method"], {})[int(cells["replicate"])] = outcome
        if header == _COLUMNS:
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
    """All that its pieces hold. If a method has a replicate in two, the later piece is passed over for it."""
    whole = Results({}, {})
    for piece in map(_read_piece, itertools.takewhile(Path.exists, _paths(folder, block))):
        for key, outcomes in piece.outcomes.items() if piece else ():
            if piece and whole.outcomes.setdefault(key, {}).keys().isdisjoint(outcomes):
                whole.outcomes[key] |= outcomes
                sums = whole.sums.setdefault(key, {})
                sums |= {
                    group: sums.get(group, 0) + errors for group, errors in piece.sums.get(key, {}).items()
                }
    return whole


def add_piece(folder: Path, block: Block, results: Results) -> None:
    """In the first place that is free, or whose piece is damaged."""
    path = next(path for path in _paths(folder, block) if _read_piece(path) is None)
    path.unlink(missing_ok=True)  # Or a crash could leave the old scores beside the new sums.
    rows: list[list[Any]] = [
        [number, key, *outcome.scores[:2], __version__, *outcome.scores[2:], outcome.error]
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
        csv.writer(stream, lineterminator="\n").writerows([_COLUMNS, *sorted(rows, key=lambda row: row[0])])
