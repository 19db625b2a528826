"""`aibt verify`"""

import platform
from importlib import metadata

import click

from aibt_gpu.cli.common import announce_compiling, backend_option
from aibt_gpu.errors import AibtError, BackendError
from aibt_gpu.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "PyWavelets", "cupy-cuda12x", "cupy-cuda13x", "ray")


@click.command()
@backend_option
def verify(backend: str) -> None:
    """Check on this machine that draws are exact.

    A GPU is checked too if there is one; --backend cuda insists on it.
    """
    from aibt_gpu import verification
    from aibt_gpu.backends.cpu import CpuBackend
    from aibt_gpu.backends.cuda.device import NoGpuError
    from aibt_gpu.backends.selection import open_cuda

    versions = [
        f"{name} {found.version}" for name in _PACKAGES for found in metadata.distributions(name=name)
    ]
    click.echo(", ".join([f"aibt-gpu {__version__}", f"Python {platform.python_version()}", *versions]))
    cpu, cuda = CpuBackend(), None
    click.echo(f"cpu: {platform.machine()}, {cpu.threads} threads")
    failures = 0
    if backend != "cpu":
        try:
            cuda = open_cuda()
            click.echo(f"cuda: {cuda.device.name}")
        except BackendError as error:
            if backend == "cuda":
                raise
            failures += not isinstance(error, NoGpuError)
            click.echo(f"cuda: {'FAILED' if failures else 'not checked'}: {error}")
    announce_compiling()
    for name, passed, detail in verification.run_checks(cpu, cuda):
        click.echo(f"{'ok    ' if passed else 'FAILED'} {name}" + (f" ({detail})" if detail else ""))
        failures += not passed
    if failures:
        raise AibtError(f"{failures} checks failed; do not trust those backends on this machine")
    click.echo("All checks passed.")
