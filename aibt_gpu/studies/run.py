"""`run_study`: from a study's description to a folder of results."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from aibt_gpu.atomic import atomic_write
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.denoising.probe import probe
from aibt_gpu.errors import AibtError, AibtWarning, MissingExtraError
from aibt_gpu.plots.figure import save_figure
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import Counted, Executor
from aibt_gpu.studies import paper, report, store
from aibt_gpu.studies.blocks import add_piece, read_block
from aibt_gpu.studies.design import Cell, Study
from aibt_gpu.studies.figure import figures
from aibt_gpu.studies.record import FORMAT, Block, Record
from aibt_gpu.studies.spec import read_spec
from aibt_gpu.studies.tables import Tables, tabulate
from aibt_gpu.studies.task import Wanted, run_task
from aibt_gpu.version import __version__


class StudyResult(NamedTuple):
    """The rows of summary.csv, the text of table.md, and how many blocks this call had to run."""

    summary: list[report.Summary]
    table: str
    blocks_run: int


def _warn(message: str) -> None:
    warnings.warn(message, AibtWarning, stacklevel=4)


def _missing(folder: Path, study: Study, record: Record) -> Iterator[tuple[Block, Cell, list[Wanted]]]:
    """What each block still lacks."""
    stored = zip(record.keys, study.methods, record.definition["methods"], strict=True)
    methods = {key: replace(method, defaults=entry["defaults"]) for key, method, entry in stored}
    for cell, number in zip(study.cells, record.numbers, strict=True):
        for block in record.blocks(number):
            done = read_block(folder, block).outcomes
            lacking = {
                key: [r for r in range(block.start, block.stop) if r not in done.get(key, ())]
                for key in methods
            }
            if wanted := [Wanted(key, methods[key], some) for key, some in lacking.items() if some]:
                yield block, cell, wanted


def _size(cell: Cell, wanted: list[Wanted]) -> int:
    return cell.n * sum(len(want.replicates) for want in wanted)


def _run_missing(
    folder: Path, study: Study, record: Record, where: Backend | Executor, progress: bool | None
) -> int:
    """Run and keep what is missing, and return the number of tasks. Nothing held grows with the study."""
    count = work = 0
    for _, cell, wanted in _missing(folder, study, record):
        count, work = count + 1, work + _size(cell, wanted)
    if not count:
        return 0
    if record.version != __version__:
        _warn(f"version {record.version} began this study and {__version__} continues it; see its blocks")
    if record.format != FORMAT:
        record.write(folder)
    tasks = (
        ((block, _size(cell, wanted)), (cell, study.seed, wanted))
        for block, cell, wanted in _missing(folder, study, record)
    )
    if hasattr(where, "map"):
        finished = where.map(run_task, Counted(tasks, count))
    else:
        finished = ((tag, run_task(where, *arguments)) for tag, arguments in tasks)
    total = study.replicates * len(study.methods) * sum(cell.n for cell in study.cells)
    with Progress("Study", total, progress, total - work) as bar, ExitStack() as stack:
        if hasattr(finished, "close"):  # So that a cluster learns at once of an error here.
            stack.callback(finished.close)
        for (block, size), results in finished:
            add_piece(folder, block, results)
            bar.advance(size)
    return count


def _reservations(study: Study, record: Record, tables: Tables) -> Iterator[str]:
    failures = dict.fromkeys(tables.errors, 0)
    for row in tables.summary:
        if row["replicates"] + row["failures"] < study.replicates:
            raise AibtError("a block went missing during the study; run it again")
        if row["failures"]:
            failures[row["method"]] += row["failures"]
    for name, count in list(failures.items())[:5]:
        yield (
            f"{name} failed on {count} of {study.replicates * len(study.cells)} replicates, which its "
            f"measures leave out; the first failure was {tables.errors[name]}"
        )
    if len(failures) > 5:
        yield f"{len(failures) - 5} more methods had failures; see summary.csv"
    for method, entry in zip(study.methods, record.definition["methods"], strict=True):
        told = {"noise", "sigma"} & set(method.options)
        if (
            entry["defaults"] != method.defaults
            and not told
            and any(c.noise.kind != "white" for c in study.cells)
        ):
            yield f"{method.name} still takes noise to be white; under a new name it would find the kind"


def _report(folder: Path, record: Record, published: report.Published, changed: bool) -> tuple[Tables, str]:
    """A finished folder in an older format keeps its files, so that its own release can still open it."""
    keep = record.format != FORMAT and not changed and (folder / "table.md").exists()
    tables = tabulate(folder, record, lambda row: None) if keep else report.write_tables(folder, record)
    table = report.table(tables, published)
    with atomic_write(folder / "table.md") as stream:
        stream.write(table)
    try:
        for name, figure in figures(tables.summary, record.definition["methods"], published):
            save_figure(figure, folder / f"{name}.png")
    except MissingExtraError as error:
        _warn(f"no figure was drawn: {error}")
    return tables, table


def run_study(
    spec: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    replicates: int | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    cluster: Executor | None = None,
    progress: bool | None = None,
) -> StudyResult:
    """Run a Monte Carlo study, or resume or grow it. Only what the folder lacks is run.

    Args:
        spec: "paper", the path of a TOML file, or a mapping with the same keys. Any function that it
            names is imported and run.
        out: The study's folder. It may hold this study with fewer replicates, methods or cells; any other
            is refused.
        replicates: Replaces the number in `spec`.
        backend: "auto", "cpu" or "cuda".
        threads: For the CPU backend; all available cores by default.
        cluster: An `aibt_gpu.Cluster` to run on. Its workers have their own backends.
        progress: Whether long work shows a bar; by default, in a terminal.
    """
    study = read_spec(paper.SPEC if spec == "paper" else spec, replicates)
    where = select(backend, threads, probe) if cluster is None else cluster
    folder = Path(out)
    with store.opened(folder, study.definition()) as record:
        blocks_run = _run_missing(folder, study, record, where, progress)
        tables, table = _report(folder, record, paper.PUBLISHED if spec == "paper" else {}, blocks_run > 0)
    for reservation in _reservations(study, record, tables):
        warnings.warn(reservation, AibtWarning, stacklevel=2)
    return StudyResult([report.SummaryRow.of(row) for row in tables.summary], table, blocks_run)
