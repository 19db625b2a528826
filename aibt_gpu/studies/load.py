"""`load_study` gives a folder's results as data frames."""

from pathlib import Path
from typing import Any, NamedTuple

from aibt_gpu.extras import require
from aibt_gpu.studies import report
from aibt_gpu.studies.record import Record
from aibt_gpu.studies.tables import replicate_columns, tabulate


class StudyTables(NamedTuple):
    """The first four are pandas data frames, with the columns of the folder's CSV files."""

    summary: Any
    comparisons: Any
    """It is empty unless the study names a reference."""
    replicates: Any
    timings: Any
    table: str
    finished: bool

    def __repr__(self) -> str:
        return self.table

    def _repr_markdown_(self) -> str:
        return self.table


def load_study(folder: str | Path) -> StudyTables:
    """Give the tables of a study, from the replicates that it has so far.

    It changes nothing and runs none of the study's code, so it can be called while the study runs.

    Args:
        folder: The `out` of `run_study`.

    Examples:
        >>> spec = {"signals": ["bumps"], "lengths": [64], "rsnr": [5], "replicates": 2, "methods": ["sure"]}
        >>> _ = aibt.run_study(spec, "second")
        >>> len(aibt.load_study("second").replicates)
        2
    """
    frame = require("pandas", "frames", "load_study").DataFrame
    record, rows = Record.read(Path(folder)), list[list[Any]]()
    tables, study = tabulate(Path(folder), record, rows.extend), record.definition
    return StudyTables(
        summary=frame(tables.summary),
        comparisons=frame(tables.comparisons),
        replicates=frame(rows, columns=replicate_columns(record)),
        timings=frame(tables.timings),
        table=report.table(tables, {}),
        finished=len(rows) == study["replicates"] * len(study["cells"]) * len(study["methods"]),
    )
