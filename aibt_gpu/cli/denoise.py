"""The command `aibt denoise`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from aibt_gpu.cli.common import (
    READING_GROUPS,
    Grouped,
    announce_compiling,
    backend_option,
    tell,
    threads_option,
)
from aibt_gpu.errors import InputError
from aibt_gpu.recordings.flags import DENOISING, READING, taking

_GROUPS = {
    "What is written": "out plot full level",
    "What your data are": "scale bounds outliers longest_outlier period repeats related",
    "What you know of the noise": "noise sigma blank blank_between",
    "Questions to answer": "derivative trend area areas peaks prominence",
    **READING_GROUPS,
    "Sampling": "seed draws backend threads max_sweeps",
    "The model": "wavelet boundary shifts estimator approximation lam gamma tau z neighbourhood",
}


@click.command(cls=Grouped, groups=_GROUPS)
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="Write the result to this .csv, .tsv, .xlsx, .parquet, .npz or .wav file.  "
    "[default: CSV to standard output]",
)
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw the result in this .png, .pdf, .svg or .jpg file."
)
@click.option(
    "--peaks",
    type=click.Path(path_type=Path),
    help="Find the peaks, and write their table to this .csv file.",
)
@click.option("--areas", type=click.Path(path_type=Path), help="Write what --area reports to this .csv file.")
@click.option(
    "--blank",
    type=click.Path(path_type=Path),
    help="Measure the noise in this file, which was recorded at the same rate with no signal.",
)
@taking(*DENOISING, backend_option, threads_option, *READING)
def denoise(
    file: Path,
    out: Path | None,
    plot: Path | None,
    peaks: Path | None,
    areas: Path | None,
    blank: Path | None,
    **flags: Any,
) -> None:
    """Estimate the signal under the noise in each column of a file, with a band that says how sure that is.

    \b
    Examples:
      aibt denoise example.csv --out denoised.csv --plot denoised.png
      aibt denoise weather.xlsx --column wind --scale degrees --out wind.csv

    FILE is a text table, Excel, Parquet, .npy, .npz, MATLAB, HDF5, JCAMP-DX, LAS or WAV; "-" is standard
    input. The time column and the noise are found for you, so most files need no flag but --out.
    """
    from aibt_gpu.backends.selection import select
    from aibt_gpu.denoising.self_check import self_check
    from aibt_gpu.files.read import read_recording
    from aibt_gpu.files.table import ReadOptions
    from aibt_gpu.plots.figure import check_figure_path, save_figure
    from aibt_gpu.recordings import report, write
    from aibt_gpu.recordings.blank import read_blank
    from aibt_gpu.recordings.figure import figure
    from aibt_gpu.recordings.plan import Request, planned
    from aibt_gpu.recordings.run import carried_out

    out, request = None if str(out) == "-" else out, Request.of(flags, peaks=bool(peaks))
    for source in filter(None, (file, blank)):
        write.check_targets(list(filter(None, (out, plot, peaks, areas))), source)
    for name, table in {"peaks": peaks, "areas": areas}.items():
        if table and table.suffix.lower() != ".csv":
            raise InputError(f"cannot write {table}: the table of {name} must end in .csv")
    if areas and not flags["area"]:
        raise InputError("--areas names the file for the areas that --area START STOP asks for")
    if plot:
        check_figure_path(plot)
    recording = read_recording(file, ReadOptions.of(flags))
    if blank:
        request = request.with_blank(read_blank(partial(read_recording, blank), ReadOptions.of(flags)))
    if out:
        write.check_format(out, recording, request.columns)
    tell([*report.left_out(recording), *recording.table.notes], report.reading_warnings(recording))

    plan = planned(recording, request)
    announce_compiling()
    denoised = carried_out(plan, select(flags["backend"], flags["threads"], self_check), progress=None)
    write.write_result(out, denoised)
    click.echo("\n".join([*report.summary(denoised), *report.areas(denoised)]), err=True)
    tell(denoised.notes, denoised.warnings)
    if peaks:
        write.write_rows(peaks, write.peak_rows(denoised))
    if areas:
        write.write_rows(areas, write.area_rows(denoised))
    if plot:
        drawn, lacking = figure(denoised)
        save_figure(drawn, plot)
        advice = "" if recording.by else "; --column picks others"
        tell([f"in {plot}, {lacking}{advice}"] * bool(lacking), [])
    if written := [str(path) for path in (out, peaks, areas, plot) if path]:
        click.echo(f"wrote {', '.join(written)}", err=True)
