"""These flags say how to read and to denoise a file. The service takes them too."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from aibt_gpu import defaults
from aibt_gpu.defaults import Settings


def _one_of(words: Iterable[str | None]) -> str:
    return f"[{'|'.join(filter(None, words))}]"


def taking(*flags: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Give the decorator that adds these flags to a command."""

    def decorated(command: Any) -> Any:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorated


READING = [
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
    click.option(
        "--clipped",
        nargs=2,
        type=float,
        metavar="LOW HIGH",
        help="The instrument's limits: a reading at or beyond one says only that much. inf or -inf is none.",
    ),
    click.option(
        "--by",
        multiple=True,
        metavar="COLUMN",
        help='Labels that split the rows into series, or "none"; repeatable.  [default: detected]',
    ),
    click.option(
        "--trial",
        metavar="COLUMN",
        help="In a long table, the labels of the trials or the channels.  [default: detected]",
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
"""With --repeats and --related, there is one for each field of `ReadOptions`."""

DENOISING = [
    click.option(
        "--full",
        is_flag=True,
        help="Also write the standard deviation, the simultaneous band and the noise's size.",
    ),
    click.option(
        "--derivative",
        is_flag=True,
        help="Also write the slope and its band, for each unit of the time column; with dates, for each day.",
    ),
    click.option(
        "--trend",
        metavar="SPAN",
        help="Also write the signal without what is shorter than this, with its band; as for --period.",
    ),
    click.option(
        "--area",
        nargs=2,
        multiple=True,
        metavar="START STOP",
        help="Report each signal's integral between two times, with its interval. May be repeated.",
    ),
    click.option("--prominence", type=float, help="The least that a listed peak rises, in the data's units."),
    click.option(
        "--period",
        multiple=True,
        metavar="LENGTH",
        help="Of a cycle to set apart: in the time column's units, or with dates as in 7d. May be repeated.",
    ),
    click.option("--seed", type=int, default=defaults.SEED, show_default=True, help="Of the random streams."),
    click.option(
        "--level", type=float, default=Settings.level, show_default=True, help="Probability of the bands."
    ),
    click.option("--sigma", type=float, help="The noise's standard deviation.  [default: fitted]"),
    click.option(
        "--noise",
        default=Settings.noise,
        metavar=_one_of(defaults.NOISES),
        help="The kind of noise; auto finds it out.",
    ),
    click.option(
        "--blank-between",
        nargs=2,
        metavar="START STOP",
        help="Measure the noise between these times, where the signal is level.",
    ),
    click.option(
        "--repeats", is_flag=True, help="The signals are trials of one curve; write that curve and its band."
    ),
    click.option("--related", is_flag=True, help="The signals are channels that share structure."),
    click.option(
        "--scale",
        metavar=_one_of(defaults.SCALES),
        help="log is for noise that is in proportion to the signal, or skewed. The others are for angles.",
    ),
    click.option(
        "--bounds",
        nargs=2,
        type=float,
        metavar="LOW HIGH",
        help="The true signal lies between these; inf or -inf leaves one side open.",
    ),
    click.option(
        "--longest-outlier",
        type=int,
        metavar="N",
        help="Remove runs of up to N readings that jump away and come back. It turns --outliers on.",
    ),
    click.option(
        "--outliers",
        is_flag=True,
        help="Treat spikes and heavy tails as noise, and write each row's probability of being one.",
    ),
    click.option(
        "--wavelet",
        default=Settings.wavelet,
        show_default=True,
        help="The signal model: an orthogonal PyWavelets name, cosine16 to cosine1024, or smooth.",
    ),
    click.option(
        "--boundary",
        default=Settings.boundary,
        metavar=_one_of(defaults.BOUNDARIES),
        help="How the ends are treated.",
    ),
    click.option(
        "--estimator",
        default=Settings.estimator,
        metavar=_one_of(defaults.ESTIMATORS),
        help="Of each coefficient.",
    ),
    click.option(
        "--approximation",
        metavar=_one_of(defaults.APPROXIMATIONS),
        help="Pin large coefficients as the paper does.",
    ),
    click.option(
        "--shifts", type=int, help=f"Circular shifts to average over.  [default: {defaults.SHIFTS}]"
    ),
    click.option("--draws", type=int, help=f"Exact draws in all.  [default: {defaults.DRAWS}]"),
    click.option("--lam", type=float, help="The prior's intensity.  [default: fitted]"),
    click.option("--gamma", type=float, help="The prior's interaction.  [default: fitted]"),
    click.option("--tau", type=float, help="The prior's scale, in the data's units.  [default: fitted]"),
    click.option(
        "--z", type=float, help=f"The prior's tail exponent.  [default: {defaults.AUTO_Z:g}; the paper has 1]"
    ),
    click.option("--neighbourhood", metavar="[full|small]", help="The prior's neighbourhood."),
    click.option(
        "--max-sweeps",
        type=int,
        default=Settings.max_sweeps,
        show_default=True,
        help="How far back a chain may start.",
    ),
]
