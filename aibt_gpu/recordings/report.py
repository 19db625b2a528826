"""Telling the user in plain words how a file was read, and what was done with it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from aibt_gpu.display import plainly
from aibt_gpu.files.roles import Recording
from aibt_gpu.files.table import Skipped, listed
from aibt_gpu.times.axis import elapsed
from aibt_gpu.times.grid import is_even

if TYPE_CHECKING:
    from aibt_gpu.recordings.run import Denoised  # It brings numba, which `aibt inspect` has no need of.

_MOST_LISTED, _MOST_SUMMARISED = 40, 8


def _span(skipped: Skipped, unit: str) -> str:
    one = skipped.first == skipped.last
    return f"{unit} {skipped.first}" if one else f"{unit}s {skipped.first} to {skipped.last}"


def _spacing(recording: Recording) -> str:
    """Say whether the times are taken as even, by the rule that `denoise` follows."""
    each = (group.timing.times for group in recording.groups)
    are_even = all(is_even(np.sort(elapsed(times))) for times in each if times is not None and len(times) > 1)
    return "evenly spaced" if are_even else "at uneven steps"


def _time(recording: Recording) -> str:
    def shown(time: Any) -> str:
        if isinstance(time, np.datetime64):
            return str(np.datetime_as_string(time, "auto"))
        return f"{time / np.timedelta64(1, 's'):g} s" if isinstance(time, np.timedelta64) else f"{time:.12g}"

    each = [
        times for group in recording.groups if (times := group.timing.times) is not None and len(times) > 1
    ]
    if recording.time is None or not each:
        return "none is used; the rows are taken as evenly spaced"
    span = f"from {shown(min(times[0] for times in each))} to {shown(max(times[-1] for times in each))}"
    return f"{recording.time.name or 'index'}, {span}, {_spacing(recording)}"


def _groups(recording: Recording) -> list[str]:
    if not recording.by:
        return []
    labels = [" ".join(group.labels) for group in recording.groups[:13]] + [""] * (len(recording.groups) - 13)
    return [f"{len(labels)} by {' and '.join(column.name for column in recording.by)}: {listed(labels)}"]


def _signals(recording: Recording) -> Iterator[str]:
    for signal, values in zip(recording.signals, recording.values, strict=True):
        gaps = int(np.isnan(values).sum())
        limits = 0 if signal.sides is None else np.count_nonzero(signal.sides)
        yield (
            f"{signal.name or 'index'}: first {values[0]:.12g}, from {np.nanmin(values):.6g} to "
            f"{np.nanmax(values):.6g}, {gaps or 'no'} gap{'s' * (gaps != 1)}"
            + f", {limits} beyond a limit"
            * bool(limits)
        )


def reading(recording: Recording) -> dict[str, list[str]]:
    """Say how the file was read, as lines under titles."""
    table = recording.table
    where = f", in lines {table.places[0]} to {table.places[-1]}" * (table.unit == "line")
    sections = {
        "format": [table.form],
        "rows": [f"{len(table.places)}{where}"],
        "time": [_time(recording)],
        "groups": _groups(recording),
        "signals": list(_signals(recording)),
        "carried": [f"{column.name or 'index'} ({why})" for column, why in recording.carried.items()],
        "skipped": [
            f"{_span(each, table.unit)}, {each.what}: {each.sample}" for each in sorted(table.skipped)
        ],
    }
    return {
        title: lines[:_MOST_LISTED] + [f"and {len(lines) - _MOST_LISTED} more"] * (len(lines) > _MOST_LISTED)
        for title, lines in sections.items()
        if lines
    }


def left_out(recording: Recording) -> list[str]:
    """Say which lines of the file were left out, comments aside."""
    stretches = defaultdict(list)
    for stretch in recording.table.skipped:
        stretches[stretch.what].append(stretch)
    stretches.pop("comments", None)
    return [
        f"left out {listed([_span(one, recording.table.unit) for one in some])}, {what} ({some[0].sample})"
        for what, some in stretches.items()
    ]


def reading_warnings(recording: Recording) -> list[str]:
    """Give the reader's warnings."""
    return list(filter(None, [*recording.table.warnings, recording.timing.warning]))


def summary(denoised: "Denoised") -> list[str]:
    """Say what was found in each series, and what became of the other columns."""
    recording, lines = denoised.recording, []
    for series, (result, row, *_) in list(denoised.series.items())[:_MOST_SUMMARISED]:
        used = result.diagnostics.describe(row)
        about = result.noise.describe(row) + (f"; {used}" if used else ", so it is unchanged")
        lines.append(f"{denoised.name(series)}: {result.data.shape[-1]} samples; {about}")
    if len(denoised.series) > _MOST_SUMMARISED:
        lines.append(f"... and {len(denoised.series) - _MOST_SUMMARISED} more signals")
    trials = " and ".join(column.name for column in recording.trials)
    how = f"taken together over {trials}" if trials else "each denoised alone"
    lines += [f"groups, {how}: {line}" for line in _groups(recording)]
    placed = any(solved.result.x is not None for solved in denoised.series.values())
    if recording.time and placed:
        lines.append(f"time: {recording.time.name or 'index'}; {_spacing(recording)}")
    used_columns = [*recording.by, *(recording.time.columns if recording.time and placed else ())]
    if carried := [
        f"{c.name or 'index'} ({why})" for c, why in recording.carried.items() if c not in used_columns
    ]:
        lines.append(f"copied to the output: {listed(carried)}")
    return lines


def areas(denoised: "Denoised") -> list[str]:
    """Give each area of each series, with its interval."""
    return [
        f"{denoised.name(series)}: area from {' to '.join(map(plainly, ends))}: {area}"
        for series, solved in denoised.series.items()
        for ends, area in solved.areas(denoised.asked)
    ]
