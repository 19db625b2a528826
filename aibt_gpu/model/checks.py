"""Checks of arguments, with messages that name the argument and say what would work."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from aibt_gpu.errors import InputError

PerLevel = float | tuple[float, ...]


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Require an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}; got {value!r}")
    return int(value)


def horizon(name: str, value: Any) -> int:
    """Require a number of sweeps, which must fit one word of a random counter."""
    return whole(name, value, 1, 1 << 30)


def between(name: str, value: Any, low: float, high: float) -> float:
    """Require a real number strictly between `low` and `high`."""
    if type(value) is float and low < value < high:  # A batch's fitted priors come here by the thousand.
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < high:
        wanted = (
            "a positive, finite number" if high == np.inf else f"a number above {low:g} and below {high:g}"
        )
        raise InputError(f"{name} must be {wanted}; got {value!r}")
    return float(value)


def per_level(name: str, value: Any, high: float = np.inf) -> PerLevel:
    """Require a positive number, or a sequence of them."""
    if isinstance(value, list | tuple) or np.ndim(value) > 0:
        if len(value) == 0:
            raise InputError(f"{name} is empty; give a number, or one for each level")
        if all(type(item) is float and 0 < item < high for item in value):  # A batch's fitted priors are so.
            return tuple(value)
        return tuple(between(f"{name}[{level}]", item, 0, high) for level, item in enumerate(value))
    return between(name, value, 0, high)


def spread(name: str, value: PerLevel | None, levels: int, also: int | None = None) -> np.ndarray:
    """Give one value for each level. None gives NaN.

    There may `also` be that many values. They are then matched from the finest level up.
    """
    if isinstance(value, tuple) and len(value) == also:
        return np.pad(value, (levels, 0), "edge")[-levels:]
    if isinstance(value, tuple) and len(value) != levels:
        raise InputError(
            f"{name} has {len(value)} values, but the transform has {levels} levels; "
            f"give one number, or {levels} from coarse to fine"
        )
    return np.full(levels, value, dtype=np.float64)


def flag(name: str, value: Any) -> bool:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r:.60}")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str | None]) -> None:
    """Require one of a few words."""
    if not isinstance(value, str | None) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")


def real_array(name: str, values: Any, *, gaps: bool = False) -> np.ndarray:
    """Make a float64 copy of array-like input. With `gaps`, missing and masked values become NaN."""
    if hasattr(values, "isna") and hasattr(values, "to_numpy") and np.asarray(values.isna()).any():
        values = np.where(np.asarray(values.isna()), np.nan, np.asarray(values.astype(object)))
    try:
        given = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is ragged; give rows of one length, or one row at a time") from error
    if given.dtype.kind == "c":
        raise InputError(f"{name} is complex; pass its real and imaginary parts as two signals")
    if given.dtype.kind not in "biufO":
        raise InputError(f"{name} must hold numbers, not {given.dtype.name} values")
    try:
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from error
    if array.ndim == 0:
        raise InputError(f"{name} must be an array, not a single value")
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    bad = np.isinf(array) if gaps else ~np.isfinite(array)
    if bad.any():
        where = np.argwhere(bad)[0]
        advice = "use NaN to mark a missing value" if gaps else "every value must be finite"
        raise InputError(f"{name}[{', '.join(map(str, where))}] is {array[tuple(where)]}; {advice}")
    return array
