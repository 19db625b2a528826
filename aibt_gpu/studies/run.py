"""`run_study` turns a study's description into a folder of results."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from aibt_gpu.atomic import atomic_write
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.errors import AibtError, AibtWarning, MissingExtraError
from aibt_gpu.helper import HELPER
from aibt_gpu.plots.figure import save_figure
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import Executor
from aibt_gpu.studies import paper, report, store
from aibt_gpu.studies.blocks import Shelf
from aibt_gpu.studies.check import settled
from aibt_gpu.studies.design import Study
from aibt_gpu.studies.figure import figures
from aibt_gpu.studies.record import FORMAT, Record
from aibt_gpu.studies.schedule import Schedule, lacks
from aibt_gpu.studies.spec import read_spec
from aibt_gpu.studies.tables import Tables, tabulate
from aibt_gpu.studies.task import run_task
from aibt_gpu.version import __version__


class StudyResult(NamedTuple):
    """The rows of summary.csv, the text of table.md, and how many blocks the call had to run."""

    summary: list[report.Summary]
    table: str
    blocks_run: int

    def __repr__(self) -> str:
        return self.table

    def _repr_markdown_(self) -> str:
        return self.table


def _warn(message: str) -> None:
    warnings.warn(message, AibtWarning, stacklevel=4)


def _run_tasks(
    where: Backend | Executor, function: Callable[..., Any], tasks: Iterator[tuple[Any, tuple]]
) -> Iterator[tuple[Any, Any]]:
    if hasattr(where, "map"):
        return where.map(function, tasks)
    return ((tag, function(where, *arguments)) for tag, arguments in tasks)


def _run_missing(
    folder: Path, study: Study, record: Record, where: Backend | Executor, retry: bool, progress: bool | None
) -> int:
    """Run and keep what is missing, and return the number of blocks. Nothing held grows with the study."""
    count = work = 0
    for lack in lacks(folder, study, record, retry):
        count, work = count + 1, work + lack.work
    if not count:
        return 0
    if record.version != __version__:
        _warn(f"version {record.version} began this study and {__version__} continues it; see its blocks")
    if record.format != FORMAT:
        record.write(folder)
    (folder / "blocks").mkdir(exist_ok=True)
    schedule, shelf = Schedule(study, lacks(folder, study, record, retry), count, work, where), Shelf(folder)
    total = study.replicates * len(study.methods) * sum(cell.n for cell in study.cells)
    with Progress("Study", total, progress, total - work) as bar, ExitStack() as stack:
        finished = _run_tasks(where, run_task, schedule)
        if hasattr(finished, "close"):  # A cluster then learns at once of an error here.
            stack.callback(finished.close)
        for task, (piece, seconds) in finished:
            shelf.add(task.block, piece)
            schedule.took(task, seconds)
            bar.advance(task.work)
    return count


def _must_be_written(record: Record, stored: Record | None) -> bool:
    """Say whether the stored record must be replaced.

    An older format is kept while its tables stay the same, so that its own release can still open it.
    """
    if stored is None or stored.format == FORMAT:
        return record != stored

    def shown(record: Record) -> tuple[Any, ...]:
        return record.keys, record.numbers, record.definition["reference"], record.definition["replicates"]

    return shown(record) != shown(stored)


def _reservations(study: Study, record: Record, tables: Tables) -> Iterator[str]:
    if any(row["replicates"] + row["failures"] < study.replicates for row in tables.summary):
        raise AibtError("a block went missing during the study; run it again")
    sentences = {
        "error": "{} failed on {} of {} replicates, which its measures leave out; the first was {}",
        "measure_error": "a measure of {} failed on {} of {} replicates, and is left blank; the first was {}",
    }
    for kind, sentence in sentences.items():
        troubles = list(tables.troubles[kind].items())
        for name, trouble in troubles[: report.MOST_NAMED]:
            yield sentence.format(
                name, trouble.replicates, study.replicates * len(study.cells), trouble.first
            )
        if len(troubles) > report.MOST_NAMED:
            yield f"the same holds for {len(troubles) - report.MOST_NAMED} more methods"
    for method, entry in zip(study.methods, record.definition["methods"], strict=True):
        told = {"noise", "sigma"} & set(method.options)
        if (
            entry["defaults"] != method.defaults
            and not told
            and any(c.noise.kind != "white" for c in study.cells)
        ):
            yield f"{method.name} still takes noise to be white; under a new name it would find the kind"


def _report(folder: Path, record: Record, published: report.Published, changed: bool) -> tuple[Tables, str]:
    """Write the tables and the figures.

    A finished folder in an older format keeps its files, so that its own release can still open it.
    """
    keep = record.format != FORMAT and not changed and (folder / "table.md").exists()
    tables = tabulate(folder, record) if keep else report.write_tables(folder, record)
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
    rerun: str | Collection[str] = (),
    retry_failures: bool = False,
    backend: str | Backend = "auto",
    threads: int | None = None,
    cluster: Executor | None = None,
    progress: bool | None = None,
) -> StudyResult:
    """Run a Monte Carlo study, or resume or grow it. Only what the folder lacks is run.

    One stored replicate of each cell is run again first, to see whether a function of yours has changed.

    Args:
        spec: "paper", the path of a TOML file, or a mapping with the same keys. Any function that it
            names is imported and run.
        out: The study's folder. It may hold this study with fewer replicates or cells, and with other
            methods or measures; any other study is refused.
        replicates: Replaces the number in `spec`.
        rerun: The names of methods, grids, measures, signals or noises whose stored results are given up.
        retry_failures: Whether to try again the replicates on which a method failed.
        backend: "auto", "cpu" or "cuda".
        threads: For the CPU backend; all available cores by default.
        cluster: An `aibt_gpu.Cluster` to run on. Its workers have their own backends.
        progress: Whether long work shows a bar; by default, in a terminal.

    Examples:
        >>> spec = {"signals": ["bumps"], "lengths": [64], "rsnr": [5], "replicates": 2, "methods": ["sure"]}
        >>> [(row.method, row.replicates) for row in aibt.run_study(spec, "first").summary]
        [('sure', 2)]
    """
    study = read_spec(spec, replicates)
    where = select(backend, threads, self_check) if cluster is None else cluster
    folder = Path(out)
    with store.opened(folder) as stored, closing(HELPER):
        record = settled(
            folder, study, stored, [rerun] if isinstance(rerun, str) else rerun, partial(_run_tasks, where)
        )
        if _must_be_written(record, stored):
            record = record.write(folder)
        blocks_run = _run_missing(folder, study, record, where, retry_failures, progress)
        tables, table = _report(folder, record, paper.PUBLISHED if spec == "paper" else {}, blocks_run > 0)
    for reservation in _reservations(study, record, tables):
        warnings.warn(reservation, AibtWarning, stacklevel=2)
    return StudyResult([report.SummaryRow.of(row) for row in tables.summary], table, blocks_run)
