"""Flags and messages that several commands share."""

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
    help="What does the sampling: the processor, an NVIDIA GPU, or a GPU if one works.",
)
threads_option = click.option(
    "--threads",
    type=int,
    help="How many processor threads to use.  [default: all cores; 1 for each Ray worker]",
)


class Grouped(click.Command):
    """A command whose help lists its flags under titles. A flag that no group names comes last."""

    def __init__(self, *arguments: Any, groups: dict[str, str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._groups = {title: names.split() for title, names in groups.items()}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            each.name: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))
        }
        sections = {title: [records.pop(name) for name in names] for title, names in self._groups.items()}
        for title, listed in (sections | {"Other": list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl(listed)


READING_GROUPS = {
    "Which columns are what": "column time even by trial errors missing clipped",
    "If the file is misread": "delimiter decimal encoding header skip sheet axis wrapped",
}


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
