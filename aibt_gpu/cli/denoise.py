"""`aibt denoise`"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from aibt_gpu import defaults
from aibt_gpu.cli import reading
from aibt_gpu.cli.common import announce_compiling, backend_option, threads_option
from aibt_gpu.defaults import Settings
from aibt_gpu.errors import InputError

_PRIOR_FIELDS = ("lam", "gamma", "tau", "z", "neighbourhood")


def _one_of(words: Iterable[str | None]) -> str:
    return f"[{'|'.join(filter(None, words))}]"


def _number_or_duration(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _describe(recording: Any, result: Any) -> str:
    from aibt_gpu.denoising.packaging import ALTERNATIVES, FEW_DRAWS, SETS_APART
    from aibt_gpu.files.table import listed

    diagnostics, lines = result.diagnostics, []
    for row, signal in enumerate(recording.signals[:8]):
        used = diagnostics.describe(row)
        about = result.noise.describe(row) + (f"; {used}" if used else ", so it is unchanged")
        lines.append(f"{signal.name}: {len(signal.numbers)} samples; {about}")
    if len(recording.signals) > 8:
        lines.append(f"... and {len(recording.signals) - 8} more signals")
    if result.positions is not None and result.positions.tolist() != list(range(len(result.positions))):
        lines.append(f"the rows were placed at their times in {recording.time.name!r}")
    lines += [
        f"note: {note}"
        for note in diagnostics.notes
        if note.endswith((*ALTERNATIVES.values(), FEW_DRAWS, SETS_APART))
    ]
    carried = [column.name or "index" for column in recording.carried]
    return "\n".join(lines + [f"not denoised: {listed(carried)}"] * bool(carried))


@click.command()
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="A .csv, .tsv, .xlsx, .parquet, .npz or .wav file.  [default: CSV to standard output]",
)
@click.option("--plot", type=click.Path(path_type=Path), help="A .png, .pdf, .svg or .jpg figure.")
@click.option(
    "--full",
    is_flag=True,
    help="Also write the standard deviation, the simultaneous band and the noise's size.",
)
@click.option(
    "--derivative",
    is_flag=True,
    help="Also write the slope and its band, for each unit of the time column; with dates, for each day.",
)
@click.option("--peaks", type=click.Path(path_type=Path), help="A .csv file for a table of the peaks.")
@click.option(
    "--period",
    multiple=True,
    metavar="LENGTH",
    help="Of a cycle to set apart: in the time column's units, or with dates as in 7d. May be repeated.",
)
@click.option("--seed", type=int, default=defaults.SEED, show_default=True, help="Of the random streams.")
@click.option(
    "--level", type=float, default=Settings.level, show_default=True, help="Probability of the bands."
)
@click.option("--sigma", type=float, help="The noise's standard deviation.  [default: fitted]")
@click.option(
    "--noise",
    default=Settings.noise,
    metavar=_one_of(defaults.NOISES),
    help="The kind of noise; auto finds it out.",
)
@click.option(
    "--outliers",
    is_flag=True,
    help="Treat spikes and heavy tails as noise, and write each row's probability of being one.",
)
@click.option(
    "--wavelet",
    default=Settings.wavelet,
    show_default=True,
    help="The signal model: an orthogonal PyWavelets name, cosine16 to cosine1024, or smooth.",
)
@click.option(
    "--boundary",
    default=Settings.boundary,
    metavar=_one_of(defaults.BOUNDARIES),
    help="How the ends are treated.",
)
@click.option(
    "--estimator",
    default=Settings.estimator,
    metavar=_one_of(defaults.ESTIMATORS),
    help="Of each coefficient.",
)
@click.option(
    "--approximation",
    metavar=_one_of(defaults.APPROXIMATIONS),
    help="Pin large coefficients as the paper does.",
)
@click.option("--shifts", type=int, help=f"Circular shifts to average over.  [default: {defaults.SHIFTS}]")
@click.option("--draws", type=int, help=f"Exact draws in all.  [default: {defaults.DRAWS}]")
@click.option("--lam", type=float, help="The prior's intensity.  [default: fitted]")
@click.option("--gamma", type=float, help="The prior's interaction.  [default: fitted]")
@click.option("--tau", type=float, help="The prior's scale, in the data's units.  [default: fitted]")
@click.option(
    "--z", type=float, help=f"The prior's tail exponent.  [default: {defaults.AUTO_Z:g}; the paper has 1]"
)
@click.option("--neighbourhood", metavar="[full|small]", help="The prior's neighbourhood.")
@click.option(
    "--max-sweeps",
    type=int,
    default=Settings.max_sweeps,
    show_default=True,
    help="How far back a chain may start.",
)
@backend_option
@threads_option
@reading.options
def denoise(file: Path, out: Path | None, plot: Path | None, peaks: Path | None, **flags: Any) -> None:
    """Denoise the signals in a file.

    FILE is a text table, Excel, Parquet, .npy, .npz, MATLAB, HDF5, JCAMP-DX, LAS or WAV; "-" is standard
    input. `aibt inspect FILE` shows how it would be read.
    """
    from aibt_gpu.files import write
    from aibt_gpu.model.prior import Prior
    from aibt_gpu.plots.figure import check_figure_path, save_figure
    from aibt_gpu.plots.signals import MAX_SIGNALS, not_shown

    out = None if str(out) == "-" else out
    periods = list(map(_number_or_duration, flags.pop("period"))) or None
    extras = write.Extras(flags.pop("full"), flags["outliers"], bool(periods), flags.pop("derivative"))
    write.check_targets(list(filter(None, (out, plot, peaks))), file)
    if peaks and peaks.suffix.lower() != ".csv":
        raise InputError(f"cannot write {peaks}: the table of peaks must end in .csv")
    if plot:
        check_figure_path(plot)
    recording = reading.read(file, flags)
    if out:
        write.check_format(out, recording, extras)
    reading.tell(recording)

    from aibt_gpu.denoising.denoise import denoise as run

    given = {name: value for name, value in flags.items() if value is not None}
    prior = Prior.auto(**{name: given.pop(name) for name in _PRIOR_FIELDS if name in given})
    announce_compiling()
    result = run(
        recording.values,
        x=recording.timing.times,
        period=periods,
        errors=recording.errors,
        prior=prior,
        **given,
    )
    slopes, table = result.derivative() if extras.derivative else None, result.peaks() if peaks else None
    write.write_result(out, recording, result, extras, slopes)
    if peaks and table:
        write.write_peaks(peaks, recording, table)
    click.echo(_describe(recording, result), err=True)
    if plot:
        time, names = recording.time, [signal.name for signal in recording.signals]
        shown = time.times if time else None
        time_name = time.name if time and shown is not None else None
        save_figure(
            result.plot(time=shown, time_name=time_name, names=names, derivative=slopes, peaks=table), plot
        )
        if len(names) > MAX_SIGNALS:
            click.echo(f"note: in {plot}, {not_shown(names[MAX_SIGNALS:])}; --column picks others", err=True)
