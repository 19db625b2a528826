"""Results keep the axes and labels of pandas and xarray objects."""

import warnings
from typing import Any

import numpy as np

from aibt_gpu import defaults
from aibt_gpu.denoising.options import MIN_LENGTH
from aibt_gpu.errors import AibtWarning, InputError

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
