"""The figure of a denoised recording."""

from typing import Any

from aibt_gpu.denoising.picture import Shown, view_of
from aibt_gpu.files.table import Column
from aibt_gpu.plots.signals import MAX_SIGNALS, View, not_shown, plot_signals
from aibt_gpu.recordings.plan import Series
from aibt_gpu.recordings.run import Denoised


def _axis_title(column: Column, name: str) -> str:
    return f"{name} ({column.unit})" if column.unit else name


def shown_name(denoised: Denoised, series: Series) -> str:
    """Give a series' name, with its unit."""
    return _axis_title(denoised.recording.signals[series.signal], denoised.name(series))


def view(denoised: Denoised, series: Series) -> View:
    """Give what is shown of one series. Times that were not used for denoising still label it."""
    recording, (result, row, answers) = denoised.recording, denoised.series[series]
    clock, times, time_name = recording.time, None, None
    if clock and clock.times is not None:
        times = clock.times[recording.groups[series.group].rows] if result.x is None else result.x
        time_name = _axis_title(clock.columns[0], clock.name)
        if len(times) < result.data.shape[-1]:  # Another trial is longer.
            times = time_name = None
    name = shown_name(denoised, series)
    return view_of(
        result, row, name, times, time_name, Shown(answers.derivative, answers.peaks, answers.trend)
    )


def figure(denoised: Denoised) -> tuple[Any, str]:
    """Draw the first few series that had noise. Give the figure, and the names of any that it lacks."""
    order = denoised.noisy_first()
    lacking = not_shown([denoised.name(each) for each in order[MAX_SIGNALS:]])
    level = denoised.series[order[0]].result.level
    return plot_signals([view(denoised, each) for each in order[:MAX_SIGNALS]], level, lacking), lacking
