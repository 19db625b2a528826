"""Each task adds a piece to a block's files and changes no other, so a failure loses only work in flight.

A piece is a CSV of scores and, written before it, an .npz of summed errors.
"""

import csv
import io
import itertools
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.atomic import atomic_write
from aibt_gpu.studies.measures import Outcome, Results, Scores
from aibt_gpu.studies.record import Block
from aibt_gpu.version import __version__

_FORMAT_1 = ["replicate", "method", "mse", "coverage", "version"]
_FORMAT_2 = [*_FORMAT_1, *Scores._fields[2:], "error"]
COLUMNS = [*_FORMAT_2, "warnings", "warning", "measure_error"]
"""The user's own measures follow these."""
_MOST_OPEN = 4096  # A `Shelf` remembers where it has got to in so many blocks.


def _paths(folder: Path, block: Block) -> Iterator[Path]:
    stem = f"{block.cell:04d}-{block.start:09d}"
    return (folder / "blocks" / f"{stem}{f'-{piece}' * (piece > 0)}.csv" for piece in itertools.count())


def _outcomes(header: list[str], rows: list[list[str]]) -> Iterator[tuple[str, int, Outcome]]:
    """Give each row's method, replicate and outcome."""
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    blank, unknown, own = [""] * len(rows), ["nan"] * len(rows), header[len(COLUMNS) :]
    scores = map(Scores, *(map(float, columns.get(name, unknown)) for name in Scores._fields))
    measures = [dict(zip(own, map(float, row[len(COLUMNS) :]), strict=True)) for row in rows]
    error, warning, measure_error = (
        columns.get(name, blank) for name in ("error", "warning", "measure_error")
    )
    warnings = map(int, columns["warnings"]) if "warnings" in columns else itertools.repeat(np.nan)
    summed = itertools.repeat(header != _FORMAT_1)
    outcomes = map(Outcome, scores, measures, error, summed, warnings, warning, measure_error)
    return zip(columns["method"], map(int, columns["replicate"]), outcomes, strict=True)


def _read_piece(path: Path) -> Results | None:
    """Read a piece, or give None if it is missing or damaged."""
    results = Results(defaultdict(dict), {})
    try:
        text = path.read_bytes().decode()
        header, *rows = csv.reader(io.StringIO(text, newline=""), strict=True)
        if header[: len(COLUMNS)] not in (COLUMNS, _FORMAT_2, _FORMAT_1) or not text.endswith("\n"):
            return None
        for key, replicate, outcome in _outcomes(header, rows):
            results.outcomes[key][replicate] = outcome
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
            held = whole.outcomes.setdefault(key, {})
            successes = {number for number in outcomes if number in held and not held[number].error}
            if all(outcomes[number].error for number in successes):
                held |= {number: new for number, new in outcomes.items() if number not in successes}
                sums = whole.sums.setdefault(key, {})
                sums |= {
                    group: sums.get(group, 0) + errors for group, errors in piece.sums.get(key, {}).items()
                }
    return whole


class PackedPiece(NamedTuple):
    """The contents of a piece's two files."""

    scores: bytes
    sums: bytes

    @classmethod
    def of(cls, results: Results) -> "PackedPiece":
        """Pack a task's results."""
        listed = [
            (number, key, each) for key, its in results.outcomes.items() for number, each in its.items()
        ]
        own = list({name: None for _, _, each in listed for name in each.measures})
        rows: list[list[Any]] = [
            [
                *(number, key, *each.scores[:2], __version__, *each.scores[2:], each.error),
                *(each.warnings, each.warning, each.measure_error),
                *map(each.measures.get, own, itertools.repeat(np.nan)),
            ]
            for number, key, each in sorted(listed, key=itemgetter(0))
        ]
        sums: list[Any] = [
            (key, group, errors) for key, groups in results.sums.items() for group, errors in groups.items()
        ]
        methods, groups, errors = ([entry[part] for entry in sums] for part in range(3))
        np.savez(packed := io.BytesIO(), rows=len(rows), methods=methods, groups=groups, sums=errors)
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows([COLUMNS + own, *rows])
        return cls(text.getvalue().encode(), packed.getvalue())


class Shelf:
    """Where one run puts its pieces: each in its block's first place that is free, or is damaged."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._places = folder, lru_cache(_MOST_OPEN)(self._free_places)

    def _free_places(self, block: Block) -> Iterator[Path]:
        for path, following in itertools.pairwise(_paths(self._folder, block)):
            if not path.exists():
                # What lies beyond a gap was not read, and is being run again, perhaps cut differently.
                following.unlink(missing_ok=True)
                yield path
            elif _read_piece(path) is None:
                path.unlink()  # Or a crash could leave the old scores beside the new sums.
                yield path

    def add(self, block: Block, piece: PackedPiece) -> None:
        """Write a piece."""
        path = next(self._places(block))
        for file, contents in ((path.with_suffix(".npz"), piece.sums), (path, piece.scores)):
            with atomic_write(file, binary=True) as stream:
                stream.write(contents)
