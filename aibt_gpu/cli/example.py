"""The command `aibt example`."""

from pathlib import Path

import click

from aibt_gpu.atomic import atomic_write
from aibt_gpu.errors import InputError


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="example.csv")
def example(file: Path) -> None:
    """Write a noisy electrocardiogram to try the other commands on.

    \b
    Examples:
      aibt example
      aibt example heart.csv

    FILE is example.csv by default. A file that holds anything else is never replaced.
    """
    from aibt_gpu.recordings.example import example_csv

    content = example_csv()
    if file.is_file() and file.read_bytes() != content:
        raise InputError(f"{file} is already there; give another name, as in: aibt example heart.csv")
    with atomic_write(file, binary=True) as stream:
        stream.write(content)
    click.echo(f"wrote {file}", err=True)
