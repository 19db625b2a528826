"""The command `aibt study`."""

from contextlib import nullcontext
from pathlib import Path

import click

from aibt_gpu.cli.common import Grouped, announce_compiling, backend_option, threads_option


@click.command(
    cls=Grouped,
    groups={
        "The study": "out replicates rerun retry_failures",
        "Where it runs": "backend threads address max_workers workers_per_gpu patience",
    },
)
@click.argument("spec")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    help="The folder for the results. A study that is already there is resumed.",
)
@click.option("--replicates", type=int, help="How many times to repeat each case.  [default: as in SPEC]")
@click.option(
    "--rerun",
    metavar="NAME",
    multiple=True,
    help="Give up the stored results of a method, grid, measure, signal or noise, and run it again.",
)
@click.option("--retry-failures", is_flag=True, help="Try again the replicates on which a method failed.")
@click.option(
    "--ray",
    "address",
    metavar="local|ADDRESS",
    help='Run on Ray: "local", "auto", HOST:6379 or ray://HOST:10001.',
)
@click.option("--max-workers", type=int, help="The most Ray workers to use, or to ask an autoscaler for.")
@click.option(
    "--workers-per-gpu",
    type=int,
    help="Ray workers that share a GPU.  [default: as many as there are cores and GPU memory for]",
)
@click.option(
    "--patience",
    type=float,
    default=600,
    show_default=True,
    help="Seconds to wait for a Ray node while no worker can start.",
)
@backend_option
@threads_option
def study(
    spec: str,
    out: Path,
    replicates: int | None,
    rerun: tuple[str, ...],
    retry_failures: bool,
    address: str | None,
    max_workers: int | None,
    workers_per_gpu: int | None,
    patience: float,
    backend: str,
    threads: int | None,
) -> None:
    """Compare denoising methods on simulated data, in a Monte Carlo study that can be resumed or grown.

    \b
    Examples:
      aibt study paper --out results/paper
      aibt study study.toml --out results/mine --replicates 1000 --ray local

    SPEC is a TOML file, or "paper" for Table 1 of Ambler and Silverman. Any function that the file names is
    imported and run.
    """
    from aibt_gpu.cluster.executor import Cluster
    from aibt_gpu.studies.run import run_study

    announce_compiling()
    workers = (
        Cluster(
            address,
            backend=backend,
            threads=1 if threads is None else threads,
            max_workers=max_workers,
            patience=patience,
            workers_per_gpu=workers_per_gpu,
        )
        if address
        else nullcontext()
    )
    with workers as cluster:
        result = run_study(
            spec,
            out,
            replicates=replicates,
            rerun=rerun,
            retry_failures=retry_failures,
            backend=backend,
            threads=threads,
            cluster=cluster,
        )
    click.echo(result.table)
    click.echo(f"Ran {result.blocks_run} blocks; the results are in {out}", err=True)
