"""`run_study`: from a study's description to a folder of results."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from aibt_gpu.atomic import atomic_write
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.denoising.denoise import probe
from aibt_gpu.errors import AibtWarning, MissingExtraError
from aibt_gpu.plots.figure import save_figure
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import Executor
from aibt_gpu.studies import paper, report
from aibt_gpu.studies.design import Block, run_block
from aibt_gpu.studies.figure import plot_study
from aibt_gpu.studies.spec import read_spec
from aibt_gpu.studies.store import Store


class StudyResult(NamedTuple):
    """The rows of summary.csv, the text of table.md, and how many blocks this call had to run."""

    summary: list[report.Summary]
    table: str
    blocks_run: int


def _run_missing(store: Store, where: Backend | Executor, progress: bool | None) -> int:
    """Run and keep each missing block, and return their number. Nothing is held that grows with the study."""
    study = store.study

    def size(block: Block) -> int:
        return (block.stop - block.start) * study.cells[block.cell].n

    done = sum(size(block) for block in study.blocks() if store.read(block) is not None)
    missing = (block for block in study.blocks() if store.read(block) is None)
    tasks = ((block, (study.cells[block.cell], study.methods, study.seed, block)) for block in missing)
    if hasattr(where, "map"):
        finished = where.map(run_block, tasks)
    else:
        finished = ((block, run_block(where, *arguments)) for block, arguments in tasks)
    count = 0
    with Progress("Study", sum(map(size, study.blocks())), progress, done) as bar:
        for block, results in finished:
            store.write(block, results)
            bar.advance(size(block))
            count += 1
    return count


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
    """Run a Monte Carlo study, or resume it.

    Args:
        spec: "paper", the path of a TOML file, or a mapping with the same keys.
        out: The study's folder. One that holds a different study is refused.
        replicates: Replaces the number in `spec`.
        backend: "auto", "cpu" or "cuda".
        threads: For the CPU backend; all available cores by default.
        cluster: An `aibt_gpu.Cluster` to run on. Its workers have their own backends.
        progress: Whether long work shows a bar; by default, in a terminal.
    """
    study = read_spec(paper.SPEC if spec == "paper" else spec, replicates)
    where = select(backend, threads, probe) if cluster is None else cluster
    store = Store(Path(out), study)
    blocks_run = _run_missing(store, where, progress)
    summary, published = report.summarise(store), paper.PUBLISHED if spec == "paper" else {}
    table = report.table(summary, published)
    with atomic_write(store.folder / "table.md") as stream:
        stream.write(table)
    try:
        save_figure(plot_study(summary, published), store.folder / "figure.png")
    except MissingExtraError as error:
        warnings.warn(f"no figure was drawn: {error}", AibtWarning, stacklevel=2)
    return StudyResult(summary, table, blocks_run)
