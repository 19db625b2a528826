"""A finished study's per-replicate results, summary and table."""

import csv
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aibt_gpu.atomic import atomic_write
from aibt_gpu.errors import AibtError
from aibt_gpu.studies.store import Store


class Summary(NamedTuple):
    """One row of summary.csv: a method's average mean squared error in a cell, and its standard error."""

    signal: str
    n: int
    rsnr: float
    method: str
    replicates: int
    amse: float
    se: float


def summarise(store: Store) -> list[Summary]:
    """Write replicates.csv and summary.csv, reading one block at a time and always in the same order."""
    study, rows = store.study, []
    with atomic_write(store.folder / "replicates.csv") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["signal", "n", "rsnr", "method", "replicate", "mse", "coverage"])
        for index, blocks in itertools.groupby(study.blocks(), lambda block: block.cell):
            cell, (mean, squares) = study.cells[index], np.zeros((2, len(study.methods)))
            for block in blocks:
                if (results := store.read(block)) is None:
                    raise AibtError(f"a block of {store.folder} went missing during the study; run it again")
                for replicate, result in enumerate(results, block.start):
                    step = result[:, 0] - mean  # Welford's update
                    mean += step / (replicate + 1)
                    squares += step * (result[:, 0] - mean)
                    for method, (mse, coverage) in zip(study.methods, result.tolist(), strict=True):
                        writer.writerow(
                            [*cell[:3], method.name, replicate, mse, "" if np.isnan(coverage) else coverage]
                        )
            se = np.sqrt(squares / study.replicates / (study.replicates - 1 or np.nan))
            for method, amse, error in zip(study.methods, mean.tolist(), se.tolist(), strict=True):
                rows.append(
                    Summary(cell.signal, cell.n, cell.rsnr, method.name, study.replicates, amse, error)
                )
    with atomic_write(store.folder / "summary.csv") as stream:
        csv.writer(stream, lineterminator="\n").writerows([Summary._fields, *rows])
    return rows


def table(rows: list[Summary], published: Mapping[tuple[str, float, str], float]) -> str:
    """The summary in Markdown, with a column for each signal."""

    def entry(row: Summary) -> str:
        figure = published.get((row.signal, row.rsnr, row.method))
        digits = 0 if row.amse >= 1e-3 else 2
        return f"{row.amse * 1e4:.{digits}f} ({row.se * 1e4:.{digits}f})" + (
            f" [{figure * 1e4:.0f}]" if figure else ""
        )

    signals = list(dict.fromkeys(row.signal for row in rows))
    entries: dict[tuple[int, float, str], dict[str, str]] = {}
    for row in rows:
        entries.setdefault((row.n, row.rsnr, row.method), {})[row.signal] = entry(row)
    lines = [["n", "RSNR", "method", *signals]]
    lines += [
        [*map(str, key), *(found.get(signal, "") for signal in signals)] for key, found in entries.items()
    ]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    body = ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines]
    title = "Average mean squared error x 10,000 (standard error)" + (" [published]" if published else "")
    return "\n".join([title, "", *body, ""])
