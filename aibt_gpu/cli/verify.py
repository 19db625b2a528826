"""The command `aibt verify`."""

import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from aibt_gpu.cli.common import announce_compiling, backend_option
from aibt_gpu.errors import AibtError, BackendError
from aibt_gpu.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "PyWavelets", "cupy-cuda12x", "cupy-cuda13x", "ray")


def _versions() -> str:
    from importlib import metadata

    found = [f"{name} {each.version}" for name in _PACKAGES for each in metadata.distributions(name=name)]
    return ", ".join([f"aibt-gpu {__version__}", f"Python {platform.python_version()}", *found])


def _time(cpu: Any, cuda: Any, say: Callable[[str], None]) -> int:
    """Time the GPU against the CPU, and give the number of results that differ."""
    from aibt_gpu.studies.gain import study_gain
    from aibt_gpu.timing import time_both

    failures = 0
    for work, on_cpu, on_cuda, same in time_both(cpu, cuda):
        speed = f"cuda {on_cuda:.3g} s, cpu {on_cpu:.3g} s, {on_cpu / on_cuda:.3g} times as fast"
        say(f"{'ok    ' if same else 'FAILED'} {work}: {speed}" + ("" if same else "; the results differ"))
        failures += not same
    for passed, line in study_gain(cuda):
        say(f"{'ok    ' if passed else 'FAILED'} {line}")
        failures += not passed
    return failures


def _verify(backend: str, timed: bool, say: Callable[[str], None]) -> None:
    from aibt_gpu import verification
    from aibt_gpu.backends.cpu import CpuBackend
    from aibt_gpu.backends.cuda.device import NoGpuError
    from aibt_gpu.backends.kernels import SAMPLING
    from aibt_gpu.backends.selection import open_cuda

    say(_versions())
    cpu, cuda, failures = CpuBackend(), None, 0
    say(f"cpu: {platform.system()} {platform.release()}, {platform.machine()}, {cpu.threads} threads")
    if backend != "cpu":
        try:
            cuda = open_cuda()
            say(f"cuda: {cuda.device.name}")
        except BackendError as error:
            if backend == "cuda":
                raise
            failures += not isinstance(error, NoGpuError)
            say(f"cuda: {'FAILED' if failures else 'not checked'}: {error}")
    announce_compiling()
    cpu.prepare(SAMPLING, show=None)
    for name, passed, detail in verification.run_checks(cpu, cuda):
        say(f"{'ok    ' if passed else 'FAILED'} {name}" + (f" ({detail})" if detail else ""))
        failures += not passed
    if timed and cuda and not failures:
        failures += _time(cpu, cuda, say)
    if failures:
        raise AibtError(f"{failures} checks failed; do not trust those backends on this machine")
    say("All checks passed.")


@click.command()
@backend_option
@click.option(
    "--report",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Also time a GPU against the CPU, alone and on a study, and write all that is printed to this file.",
)
def verify(backend: str, report: Path | None) -> None:
    """Check on this machine that the draws are exact.

    \b
    Examples:
      aibt verify
      aibt verify --backend cuda --report gpu.txt

    A GPU is checked too if there is one; --backend cuda insists on it.
    """
    if report is None:
        _verify(backend, False, click.echo)
        return
    with report.open("w", encoding="utf-8") as stream:

        def say(line: str) -> None:
            click.echo(line)
            print(line, file=stream, flush=True)  # A crash of the driver must leave what came before it.

        try:
            _verify(backend, True, say)
        except Exception as error:
            print(f"{type(error).__name__}: {error}", file=stream)
            raise
    click.echo(f"The report is in {report}.", err=True)
