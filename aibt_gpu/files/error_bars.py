"""A column of error bars is no signal. Its name tells it, or else it matches the scatter beside it."""

import re

import numpy as np

from aibt_gpu.files.table import Column, Rows, Table
from aibt_gpu.noise.series import mad

_WORD = r"(err|errors?|erreur|fehler|sigma|\u03c3|e?sd|stdev|std(\W?(dev|err))?|sem?|unc(ert|ertainty)?)"
_ALONE = re.compile(rf"{_WORD}|dy|\u00b1.*|\+/?-.*", re.I)
_WITH_A_NAME = (
    re.compile(rf"(?P<name>.+?)([\W_]+|(?=err|sigma|std|unc)){_WORD}\W?", re.I),
    re.compile(rf"({_WORD}[\W_]+|err|sig(ma)?|\u03c3|e_|u_|u\()(?P<name>.+?)\)?", re.I),
)
_DIFFERENCE = re.compile(r"(d|\u03b4|delta[\W_]?)(?P<name>.+)")
"""Such a name may as well be that of a change, so the values must agree."""
_FEWEST_TO_JUDGE, _ABOUT = 30, 1.6  # So many samples give their scatter to well within this factor.


def _bare(name: str) -> str:
    """Give a name without its unit, in one letter case."""
    return re.sub(r"\s+[(\[][^()\[\]]*[)\]]$|\[[^\[\]]*\]$", "", name).strip().casefold()


def _is_unnamed(column: Column) -> bool:
    return re.fullmatch(r"column\d+|.?", column.name) is not None


def _could_be(column: Column) -> bool:
    return column.first_text is None and not np.any(column.numbers < 0)


def by_name(signals: list[Column]) -> dict[Column, Column]:
    """Give each of some columns that is named as the error bars of another, with that other."""
    named, found = {_bare(each.name): each for each in signals}, {}
    for before, column in zip([None, *signals], signals, strict=False):
        name = _bare(column.name)
        owners = [named.get(match["name"]) for pattern in _WITH_A_NAME if (match := pattern.fullmatch(name))]
        if (match := _DIFFERENCE.fullmatch(name)) and (other := named.get(match["name"])):
            owners += [other] * _matches_the_scatter(column.numbers, other.numbers)
        owners += [before] * bool(_ALONE.fullmatch(name) and before not in found)
        if (owner := next(filter(None, owners), None)) and owner is not column and _could_be(column):
            found[column] = owner
    return found


def _matches_the_scatter(errors: np.ndarray, signal: np.ndarray) -> bool:
    is_known = (errors > 0) & ~np.isnan(signal)
    if is_known.sum() < _FEWEST_TO_JUDGE or np.any(errors <= 0):
        return False
    errors, signal = errors[is_known], signal[is_known]
    scatter, own = (mad(np.diff(each, 2) / errors[1:-1]) / np.sqrt(6) for each in (signal, errors))
    return bool(1 / _ABOUT < scatter < _ABOUT and own < scatter / 4)


def advise(table: Table, found: dict[Column, Column], signals: list[Column], rows: Rows) -> None:
    """Name the flag that would use the error bars that were `found`, or a last signal that may be some.

    They are not used unasked: a column called sd may be the spread of many readings, and not their mean's.
    """
    of_signal = {owner: column for column, owner in found.items()}
    if having := [signal for signal in signals if signal in of_signal][:4]:
        flags = [f"--errors {table.flag_name(of_signal[signal])}" for signal in having]
        flags += [f"--column {table.flag_name(signal)}" for signal in having if len(having) < len(signals)]
        table.warnings.append(
            f"{of_signal[having[0]].name!r} looks like the error bars of {having[0].name!r}, so it was only "
            f"copied; {' '.join(flags)} weighs the readings by theirs"
        )
    elif (
        len(signals) == 2
        and _is_unnamed(signals[1])
        and _matches_the_scatter(signals[1].numbers[rows], signals[0].numbers[rows])
    ):
        table.warnings.append(
            f"{signals[1].name!r} is the size of the scatter in {signals[0].name!r}, but was taken as a "
            f"signal; if it holds error bars, give --errors {table.flag_name(signals[1])}"
        )
