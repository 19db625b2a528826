"""The flags that say how to read a file and how to denoise it. The service takes them too."""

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
        help="Denoise this column, by name or by position from 1. May be repeated.  [default: all but time]",
    ),
    click.option(
        "--errors",
        multiple=True,
        metavar="COLUMN",
        help="Weigh the samples by the standard deviations in this column. Give one, or one for each signal.",
    ),
    click.option(
        "--missing",
        multiple=True,
        metavar="VALUE",
        help='Take this number or word as a gap. May be repeated. "none" keeps codes such as -999 as data.',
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
        help='Split the rows into series by this column, or "none". May be repeated.  [default: detected]',
    ),
    click.option(
        "--trial",
        metavar="COLUMN",
        help="The column that says which trial or channel each row belongs to.  [default: detected]",
    ),
    click.option(
        "--time", metavar="NAME", help='The column that holds the times, or "none".  [default: detected]'
    ),
    click.option("--even", is_flag=True, help="Ignore the times, and take the rows as evenly spaced."),
    click.option(
        "--delimiter", help='What parts the columns: one character, "tab" or "space".  [default: detected]'
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark in numbers.  [default: detected]"
    ),
    click.option("--encoding", help="The text's encoding, such as cp1250.  [default: detected]"),
    click.option(
        "--header/--no-header", default=None, help="Whether the first row holds names.  [default: detected]"
    ),
    click.option(
        "--skip",
        type=click.IntRange(0),
        default=0,
        metavar="N",
        help="Pass over so many lines at the top of the file.",
    ),
    click.option(
        "--sheet", help="The sheet to read from an Excel file, or the spectrum from a JCAMP-DX file."
    ),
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
        help="Also write the signal without wiggles shorter than SPAN: in the time's units, or as in 30d.",
    ),
    click.option(
        "--area",
        nargs=2,
        multiple=True,
        metavar="START STOP",
        help="Report each signal's integral between two times, with its interval. May be repeated.",
    ),
    click.option(
        "--prominence", type=float, help="List only peaks that rise by this much, in the data's units."
    ),
    click.option(
        "--period",
        multiple=True,
        metavar="LENGTH",
        help="Set apart a cycle of this length: in the time's units, or as in 7d. May be repeated.",
    ),
    click.option(
        "--seed",
        type=int,
        default=defaults.SEED,
        show_default=True,
        help="The seed of the random draws. The same seed gives the same result.",
    ),
    click.option(
        "--level",
        type=float,
        default=Settings.level,
        show_default=True,
        help="The probability with which a band holds the truth.",
    ),
    click.option(
        "--sigma",
        type=float,
        help="The noise's standard deviation, if it is steady and known.  [default: fitted]",
    ),
    click.option(
        "--noise",
        default=Settings.noise,
        metavar=_one_of(defaults.NOISES),
        help="The kind of noise: steady (white), correlated (coloured), of changing size, or that of counts.",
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
    click.option(
        "--related",
        is_flag=True,
        help="The signals are channels that share features; let each borrow from the others.",
    ),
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
        help="How the record is continued: mirrored at its ends, or with the two ends joined.",
    ),
    click.option(
        "--estimator",
        default=Settings.estimator,
        metavar=_one_of(defaults.ESTIMATORS),
        help="How each wavelet coefficient's posterior is summarised.",
    ),
    click.option(
        "--approximation",
        metavar=_one_of(defaults.APPROXIMATIONS),
        help="Take large coefficients as certainly signal, as the paper does. Draws are then not exact.",
    ),
    click.option(
        "--shifts",
        type=int,
        help=f"How many shifts of the wavelets to average over.  [default: {defaults.SHIFTS}]",
    ),
    click.option(
        "--draws",
        type=int,
        help=f"How many curves to draw; more steady the bands.  [default: {defaults.DRAWS}]",
    ),
    click.option(
        "--lam", type=float, help="How common non-zero coefficients are in the prior.  [default: fitted]"
    ),
    click.option(
        "--gamma",
        type=float,
        help="How strongly coefficients cluster in the prior; 1 is not at all.  [default: fitted]",
    ),
    click.option(
        "--tau",
        type=float,
        help="The size of a non-zero coefficient in the prior, in the data's units.  [default: fitted]",
    ),
    click.option(
        "--z",
        type=float,
        help=f"How heavy the prior's tails are.  [default: {defaults.AUTO_Z:g}; the paper has 1]",
    ),
    click.option(
        "--neighbourhood",
        metavar="[full|small]",
        help="How many coefficients the prior counts as neighbours: nine, or six.",
    ),
    click.option(
        "--max-sweeps",
        type=int,
        default=Settings.max_sweeps,
        show_default=True,
        help="Give up with an error if an exact draw needs more sweeps than this.",
    ),
]
