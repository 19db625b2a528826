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
from aibt_gpu.files.study_file import load_study
from aibt_gpu.plots import plot_study, save_figure
from aibt_gpu.sampler.batches import Executor
from aibt_gpu.studies import paper, report
from aibt_gpu.studies.run import run_missing
from aibt_gpu.studies.store import Store


class StudyResult(NamedTuple):
    """The rows of summary.csv, the text of table.md, and how many blocks this call had to run."""

    summary: list[report.Summary]
    table: str
    blocks_run: int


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
    study = load_study(paper.SPEC if spec == "paper" else spec, replicates)
    where = select(backend, threads, probe) if cluster is None else cluster
    store = Store(Path(out), study)
    blocks_run = run_missing(store, where, progress)
    summary, published = report.summarise(store), paper.PUBLISHED if spec == "paper" else {}
    table = report.table(summary, published)
    with atomic_write(store.folder / "table.md") as stream:
        stream.write(table)
    try:
        save_figure(plot_study(summary, published), store.folder / "figure.png")
    except MissingExtraError as error:
        warnings.warn(f"no figure was drawn: {error}", AibtWarning, stacklevel=2)
    return StudyResult(summary, table, blocks_run)
