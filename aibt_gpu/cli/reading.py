"""Reading a file, as `aibt denoise` and `aibt inspect` both do."""

import warnings
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aibt_gpu.errors import AibtWarning

if TYPE_CHECKING:
    from aibt_gpu.files.roles import Recording
    from aibt_gpu.files.table import Skipped

_OPTIONS = [
    click.option(
        "--column",
        multiple=True,
        metavar="NAME",
        help="A column to denoise, by name or position; repeatable.  [default: all but time]",
    ),
    click.option(
        "--errors",
        multiple=True,
        metavar="COLUMN",
        help="Each sample's known standard deviation; once, or once for each signal.",
    ),
    click.option(
        "--missing",
        multiple=True,
        metavar="VALUE",
        help='A number or word that marks a gap; repeatable. "none" keeps codes such as -999 as data.',
    ),
    click.option("--time", metavar="NAME", help='The time column, or "none".  [default: detected]'),
    click.option("--even", is_flag=True, help="Ignore the times, and take the rows as evenly spaced."),
    click.option("--delimiter", help='One character, "tab" or "space".  [default: detected]'),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.  [default: detected]"),
    click.option("--encoding", help="Such as cp1250.  [default: detected]"),
    click.option(
        "--header/--no-header", default=None, help="Whether the first row holds names.  [default: detected]"
    ),
    click.option(
        "--skip", type=click.IntRange(0), default=0, metavar="N", help="Lines to pass over at the top."
    ),
    click.option("--sheet", help="Of an Excel file, or a spectrum of a JCAMP-DX file."),
    click.option(
        "--axis",
        type=click.IntRange(0, 1),
        metavar="[0|1]",
        help="Signals run down the columns (0) or along the rows (1).",
    ),
    click.option(
        "--wrapped/--no-wrapped",
        default=None,
        help="Whether one signal runs on from line to line.  [default: detected]",
    ),
]


def options(command: Any) -> Any:
    """Adds a flag for each field of `ReadOptions`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def read(file: Path, flags: dict[str, Any]) -> "Recording":
    """Takes its own flags out of `flags`."""
    from aibt_gpu.files.read import read_recording
    from aibt_gpu.files.table import ReadOptions

    return read_recording(
        file, ReadOptions(**{field.name: flags.pop(field.name) for field in fields(ReadOptions)})
    )


def span(skipped: "Skipped", unit: str) -> str:
    """Such as "lines 1 to 3"."""
    return (
        f"{unit} {skipped.first}"
        if skipped.first == skipped.last
        else f"{unit}s {skipped.first} to {skipped.last}"
    )


def tell(recording: "Recording", skipped: bool = True) -> None:
    """Print the reader's notes and warnings; and with `skipped`, what it left out, comments aside."""
    from aibt_gpu.files.table import listed

    table = recording.table
    stretches: dict[str, list[Skipped]] = {}
    for stretch in table.skipped if skipped else []:
        stretches.setdefault(stretch.what, []).append(stretch)
    stretches.pop("comments", None)
    left_out = [
        f"left out {listed([span(one, table.unit) for one in some])}, {what} ({some[0].sample})"
        for what, some in stretches.items()
    ]
    for note in left_out + table.notes:
        click.echo(f"note: {note}", err=True)
    for warning in filter(None, [*table.warnings, recording.timing.warning]):
        warnings.warn(warning, AibtWarning, stacklevel=1)
