"""Reading the samples' times, as users give them."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.model import checks

_NEARLY_ALL = 0.8


class Index(NamedTuple):
    """What the labels of a pandas or xarray object say about time."""

    times: Any
    """The labels if they are times, or else None."""
    warning: str | None = None


def _as_dates(x: Any) -> np.ndarray | None:
    """Give `x` as datetime64 or timedelta64, if `x` holds dates or durations of any kind."""
    x = getattr(x, "dt", x) if "period" in str(getattr(x, "dtype", "")) else x
    if hasattr(x, "freq") and hasattr(x, "to_timestamp"):
        x = x.to_timestamp()
    if getattr(getattr(x, "dtype", None), "tz", None) is not None:
        return np.asarray(x, dtype=f"datetime64[{x.dtype.unit}]")
    values = np.asarray(x)
    if values.dtype.kind == "O" and values.size:
        if all(isinstance(value, datetime.date) for value in values.flat):
            naive = [
                v.astimezone(datetime.UTC).replace(tzinfo=None) if getattr(v, "tzinfo", None) else v
                for v in values.flat
            ]
            return np.array([np.datetime64("NaT") if v != v else v for v in naive], "datetime64[us]").reshape(
                values.shape
            )
        if all(isinstance(value, datetime.timedelta) for value in values.flat):
            return values.astype("timedelta64[us]")
    return values if values.dtype.kind in "Mm" else None


def as_times(x: Any, n: int) -> np.ndarray:
    """Give `x` as numbers or NumPy dates, with one for each of `n` samples."""
    try:
        times = _as_dates(x)
    except ValueError:  # It is ragged, as `real_array` will say.
        times = None
    if times is None:
        numbers = checks.real_array("x", x, gaps=True)
        times = np.asarray(x) if np.asarray(x).dtype.kind in "iu" and not np.isnan(numbers).any() else numbers
    if times.shape != (n,):
        raise InputError(
            f"x must have one time for each of the {n} samples of a signal; got shape {times.shape}"
        )
    if np.isnan(times).any():
        raise InputError(
            f"x[{np.isnan(times).argmax()}] is missing; every sample needs a time, or pass x=False to "
            "ignore them"
        )
    return times


def elapsed(times: np.ndarray) -> np.ndarray:
    """Give the time since the earliest. Whole numbers are subtracted first, so nanoseconds lose nothing."""
    if times.dtype.kind == "f":
        return times / 2 - times.min() / 2  # Halves cannot overflow, and the unit does not matter.
    whole = times.astype(np.int64) if times.dtype.kind in "Mm" else times
    return (whole.astype(np.uint64) - whole.min().astype(np.uint64)).astype(float)


def is_coarse_clock(times: np.ndarray) -> bool:
    """Say whether even times each come about equally often in a row, as seconds do at 10 Hz."""
    steps = np.diff(elapsed(times))
    ticks = np.flatnonzero(steps)
    if len(ticks) < 2:
        return len(ticks) < len(steps)
    repeats, lengths = np.diff(ticks), np.abs(steps[ticks])
    in_order = np.all(steps >= 0) or np.all(steps <= 0)
    return bool(
        in_order and np.ptp(repeats) <= 1 and repeats.mean() > 1.4 and np.ptp(lengths) < 0.15 * lengths.min()
    )


def _are_leftover_row_numbers(labels: Any) -> bool:
    """Say whether they are unnamed whole numbers at uneven steps, as a group's are.

    If nearly all are consecutive, a few rows were dropped from one record, and the numbers say where.
    """
    if labels.name is not None or np.asarray(labels).dtype.kind not in "iu":
        return False
    steps = np.diff(np.asarray(labels))
    return bool(steps.min() > 0 and np.ptp(steps) > 0 and np.mean(steps == 1) < _NEARLY_ALL)


def index_of(y: Any, axis: int) -> Index:
    """Dates are times in any order. Numbers may be row labels, so they are times only if in order."""
    if hasattr(y, "iloc"):
        labels = y.axes[axis]
    elif hasattr(y, "dims") and y.dims[axis] in y.indexes:
        labels = y.indexes[y.dims[axis]]
    else:
        return Index(None)
    if labels.nlevels > 1 or str(labels.dtype) == "category":
        return Index(None)
    dates = _as_dates(labels) is not None
    if not dates and np.asarray(labels).dtype.kind not in "iuf":
        return Index(None)
    if labels.hasnans or (not dates and np.isinf(labels).any()):
        return Index(
            None,
            "the index has missing labels, so it is ignored and the samples are taken as evenly spaced; "
            "x=False confirms that",
        )
    if is_coarse_clock(as_times(labels, len(labels))):
        return Index(
            None,
            "the index repeats each time like a clock that is too coarse, so the samples are taken as "
            "evenly spaced; x=False confirms that, and passing it as x takes the repeats as ties",
        )
    if labels.is_monotonic_increasing and _are_leftover_row_numbers(labels):
        warning = "the index looks like row numbers left from a larger table"
        if hasattr(y, "columns"):
            return Index(
                labels, f"{warning}; it is taken as times unless you pass x=False. Name it to confirm"
            )
        if y.name is not None:  # A column has a name, and a series made with its own times seldom has.
            return Index(None, f"{warning}, so it is ignored; name it if it holds times, or pass x=False")
    if labels.is_monotonic_increasing or labels.is_monotonic_decreasing:
        return Index(labels)
    if dates:
        return Index(
            labels, "the index is out of order; each sample is placed at its date, unless you pass x=False"
        )
    return Index(
        None,
        "the index is out of order, so it is ignored and the samples are taken as evenly spaced; pass it "
        "as x if it holds times, or x=False to confirm",
    )
