"""The command `aibt inspect`."""

from pathlib import Path
from typing import Any

import click

from aibt_gpu.cli.common import READING_GROUPS, Grouped, tell
from aibt_gpu.recordings.flags import READING, taking


@click.command(cls=Grouped, groups=READING_GROUPS)
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@taking(*READING)
def inspect(file: Path, **flags: Any) -> None:
    """Show how a file would be read: its time, groups, signals and gaps, and the lines that are left out.

    \b
    Examples:
      aibt inspect example.csv
      aibt inspect export.txt --skip 12 --decimal ,

    Nothing is denoised. Any flag that puts the reading right here does the same for `aibt denoise`.
    """
    from aibt_gpu.files.read import read_recording
    from aibt_gpu.files.table import ReadOptions
    from aibt_gpu.recordings import report

    recording = read_recording(file, ReadOptions.of(flags))
    for title, lines in report.reading(recording).items():
        for number, line in enumerate(lines):
            click.echo(f"{'' if number else title:9}{''.join(filter(str.isprintable, line))}")
    tell(recording.table.notes, report.reading_warnings(recording))
