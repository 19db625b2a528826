"""Results keep the axes and labels of pandas and xarray objects."""

import warnings
from typing import Any

import numpy as np

from aibt_gpu import defaults
from aibt_gpu.denoising.options import MIN_LENGTH
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.plots.timeline import Timeline

_TIME_NAMES = ("time", "t", "date", "datetime", "timestamp")


def _is_time(y: Any, dimension: Any) -> bool:
    return str(dimension).lower() in _TIME_NAMES or y[dimension].dtype.kind in "Mm"


def axis_number(y: Any, axis: Any) -> Any:
    """Turn an axis's name into its number. By default, an xarray's signals do not run across its channels."""
    names = getattr(y, "dims", ("index", "columns")[: np.ndim(y)] if hasattr(y, "iloc") else ())
    if isinstance(axis, str):
        if axis not in names:
            known = f"y has {', '.join(map(repr, names))}" if names else "only pandas and xarray have names"
            raise InputError(f"there is no axis {axis!r}; {known}")
        return names.index(axis)
    if not hasattr(y, "dims") or axis != defaults.AXIS or not names or _is_time(y, names[-1]):
        return axis
    time = next((name for name in names if _is_time(y, name)), None)
    if time is None:
        return axis
    if y.shape[-1] < MIN_LENGTH or y[names[-1]].dtype.kind in "OUS":
        return names.index(time)
    advice = f"pass axis={time!r} for time, or axis={names[-1]!r} to confirm"
    warnings.warn(f"the signals are taken along {names[-1]!r}; {advice}", AibtWarning, stacklevel=3)
    return axis


def labelled(array: np.ndarray, like: Any) -> Any:
    """Give an array the labels of another of its shape, if that has any."""
    if hasattr(like, "iloc"):
        return type(like)(array, *like.axes, **({"name": like.name} if array.ndim == 1 else {}))
    return like.copy(data=array) if hasattr(like, "dims") else array


def as_numbers(array: np.ndarray, like: Any) -> Any:
    """Do the same, but give a single number as a float."""
    return labelled(array, like) if np.ndim(array) else float(array)


def axes_of(like: Any) -> list[Any]:
    """Give the labels along each axis of a pandas or xarray object, or none for a plain array."""
    if hasattr(like, "get_index"):
        return [like.get_index(dimension) for dimension in like.dims]
    return list(getattr(like, "axes", []))


def at_other_times(array: np.ndarray, like: Any, axis: int, times: Any) -> Any:
    """Do the same for an array that has these `times` along the axis."""
    if hasattr(like, "iloc"):
        blank = like.take(np.zeros(len(times), int), axis=axis % like.ndim)
        return labelled(array, blank.set_axis(times, axis=axis % like.ndim))
    if hasattr(like, "dims"):
        dimension = like.dims[axis]
        others = like.isel({dimension: 0}, drop=True).coords
        return type(like)(array, {**others, dimension: np.asarray(times)}, like.dims, like.name)
    return array


def by_signal(array: np.ndarray, like: Any, axis: int) -> Any:
    """Do the same for an array that has one number for each signal."""
    if array.ndim == 0:
        return array.item()
    if array.ndim != np.ndim(like) - 1:
        return array
    if hasattr(like, "iloc"):
        return labelled(array, like.iloc[:, 0].rename(None) if axis % 2 else like.iloc[0].rename(None))
    return labelled(array, like.isel({like.dims[axis]: 0}, drop=True)) if hasattr(like, "dims") else array


def of_one_signal(like: Any, axis: int) -> Any:
    """Give the labels that all the signals of a table share: those of its samples."""
    if hasattr(like, "iloc"):
        return (like.iloc[0] if axis % 2 else like.iloc[:, 0]).rename(None)
    return like.isel({like.dims[1 - axis % 2]: 0}, drop=True) if hasattr(like, "dims") else None


def at_some_rows(like: Any, axis: int, rows: np.ndarray) -> Any:
    """Keep some of the samples."""
    return (
        like.isel({like.dims[axis]: rows})
        if hasattr(like, "dims")
        else like.take(rows, axis=axis % like.ndim)
    )


def of_samples_and_signals(like: Any, axis: int, x: np.ndarray | None) -> tuple[Any, Any]:
    """Give the labels of the samples and of the flattened signals: the array's own, or `x`, or numbers."""
    n, axes = np.shape(like)[axis], axes_of(like)
    time = axes.pop(axis) if axes else np.arange(n) if x is None else x
    return time, axes[0] if len(axes) == 1 else np.arange(np.size(like) // n)


def timeline(own: Any, x: np.ndarray | None, time: Any, name: str | None) -> Timeline:
    """Give the horizontal axis of a figure: a `time` that the user gives, or `x`, or the `own` labels."""
    name = name or getattr(own if time is None else time, "name", None)
    if time is None:
        time = own if x is None else x
        if time.dtype.kind in "iuf" and not np.array_equal(time, np.arange(len(time))):
            name = name or "x"
    return Timeline.of(np.asarray(time), name, in_order=x is None)


def table(pandas: Any, curves: dict[str, np.ndarray], like: Any, axis: int, x: np.ndarray | None) -> Any:
    """Make a DataFrame of curves that are (signals, n). Times that are not its index get a column."""
    time, signals = of_samples_and_signals(like, axis, x)
    names = ["signal", getattr(time, "name", None) or "time"]
    index = time if np.ndim(like) == 1 else pandas.MultiIndex.from_product([signals, time], names=names)
    columns = {name: rows.ravel() for name, rows in curves.items()}
    is_indexed = (
        x is None or time is x or (time.dtype.kind == x.dtype.kind and np.array_equal(time.values, x))
    )
    frame = pandas.DataFrame(
        columns if is_indexed else columns | {"x": np.tile(np.asarray(x), len(signals))}, index=index
    )
    return frame.rename_axis("time") if time is x and np.ndim(like) == 1 else frame
