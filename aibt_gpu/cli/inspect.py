"""`aibt inspect`"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aibt_gpu.cli import reading

if TYPE_CHECKING:
    from aibt_gpu.files.roles import Recording

_MOST_SHOWN = 40


def _time(recording: "Recording") -> str:
    import numpy as np

    from aibt_gpu.times.axis import elapsed

    def shown(time: Any) -> str:
        if isinstance(time, np.datetime64):
            return str(np.datetime_as_string(time, "auto"))
        return f"{time / np.timedelta64(1, 's'):g} s" if isinstance(time, np.timedelta64) else f"{time:.12g}"

    times = recording.timing.times
    if recording.time is None or times is None:
        return "none is used; the rows are taken as evenly spaced"
    steps = np.diff(elapsed(times))
    spacing = "evenly spaced" if np.ptp(steps) <= 0.01 * abs(steps[0]) else "at uneven steps"
    return f"{recording.time.name or 'index'}, from {shown(times[0])} to {shown(times[-1])}, {spacing}"


def _signals(recording: "Recording") -> Iterator[str]:
    import numpy as np

    for signal, values in zip(recording.signals, recording.values, strict=True):
        gaps = int(np.isnan(values).sum())
        yield (
            f"{signal.name or 'index'}: first {values[0]:.12g}, from {np.nanmin(values):.6g} to "
            f"{np.nanmax(values):.6g}, {gaps or 'no'} gap{'s' * (gaps != 1)}"
        )


@click.command()
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@reading.options
def inspect(file: Path, **flags: Any) -> None:
    """Show how `aibt denoise` would read a file: its time, signals, gaps and skipped lines."""
    recording = reading.read(file, flags)
    table = recording.table
    where = f", in lines {table.places[0]} to {table.places[-1]}" * (table.unit == "line")
    sections = {
        "format": [table.form],
        "rows": [f"{len(table.places)}{where}"],
        "time": [_time(recording)],
        "signals": list(_signals(recording)),
        "carried": [f"{column.name or 'index'} ({why})" for column, why in recording.carried.items()],
        "skipped": [f"{reading.span(s, table.unit)}, {s.what}: {s.sample}" for s in table.skipped],
    }
    for title, lines in sections.items():
        more = [f"and {len(lines) - _MOST_SHOWN} more"] * (len(lines) > _MOST_SHOWN)
        for number, line in enumerate(lines[:_MOST_SHOWN] + more):
            click.echo(f"{'' if number else title:9}{''.join(filter(str.isprintable, line))}")
    reading.tell(recording, skipped=False)
