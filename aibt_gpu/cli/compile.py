"""The command `aibt compile`."""

import click

from aibt_gpu.cli.common import threads_option
from aibt_gpu.errors import AibtError


@click.command("compile")
@threads_option
def compile_kernels(threads: int | None) -> None:
    """Compile the sampler for this processor now, so that the first real run does not have to.

    \b
    Examples:
      aibt compile
      aibt compile --threads 4

    Run it while building an image, or once on each kind of node. The compiled code suits this machine's
    processor, unless NUMBA_CPU_NAME names another.
    """
    from aibt_gpu.backends.cpu import CpuBackend, compiling
    from aibt_gpu.backends.cpu.jit import KERNELS

    if not (folder := compiling.cache_folder()):
        raise AibtError("there is nowhere to keep the kernels; set NUMBA_CACHE_DIR to a writable folder")
    compiled = compiling.prepare(KERNELS, CpuBackend(threads).threads, show=None)
    click.echo(f"{len(KERNELS)} kernels are ready in {folder}; {compiled} had to be compiled.")
