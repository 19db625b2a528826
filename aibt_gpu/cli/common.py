"""This is what the commands share."""

import warnings
from functools import cache
from typing import Any

import click

from aibt_gpu.errors import AibtWarning

backend_option = click.option(
    "--backend",
    type=click.Choice(["auto", "cpu", "cuda"]),
    default="auto",
    show_default=True,
    help="Where to sample.",
)
threads_option = click.option(
    "--threads", type=int, help="CPU threads.  [default: all cores; 1 for each Ray worker]"
)


def tell(notes: list[str], messages: list[str]) -> None:
    """Print some notes, and give some messages as warnings."""
    for note in notes:
        click.echo(f"note: {note}", err=True)
    for message in messages:
        warnings.warn(message, AibtWarning, stacklevel=1)


@cache
def announce_compiling() -> None:
    """Say so, once, if kernels have to be compiled rather than loaded."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                click.echo(
                    "Compiling the kernels for this machine; later runs will load them from a cache.",
                    err=True,
                )

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
