"""The objects of pandas and xarray as a kind with plain fields, and back."""

from typing import Any

import numpy as np

from aibt_gpu.denoising.saving import zones
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require

Parts = tuple[str, dict[str, Any]]


def _index_parts(index: Any) -> Parts:
    if index.nlevels > 1 or hasattr(index, "levels"):
        return "levels", {"levels": [index.get_level_values(level) for level in range(index.nlevels)]}
    name = {"name": index.name}
    if hasattr(index, "categories"):
        return "categories", name | {key: getattr(index, key) for key in ("codes", "categories", "ordered")}
    if hasattr(index, "closed"):
        return "intervals", name | {key: getattr(index, key) for key in ("left", "right", "closed")}
    if getattr(index, "tz", None) is not None:
        in_utc = np.asarray(index.tz_convert(None))
        return "index", name | {"values": in_utc, "dtype": None, "zone": zones.stored(index)}
    if hasattr(index, "to_timestamp"):
        return "periods", name | {"ordinals": index.asi8, "frequency": index.freqstr}
    is_nullable = getattr(index.dtype, "na_value", None) is _pandas().NA
    values = index.to_numpy(object, na_value=None) if is_nullable else np.asarray(index)
    return "index", name | {"values": values, "dtype": str(index.dtype), "zone": None}


def parts(value: Any) -> Parts:
    """Take a series, frame, data array or index apart."""
    if hasattr(value, "iloc"):
        name = value.name if value.ndim == 1 else None
        return "pandas", {"values": value.to_numpy(), "axes": list(value.axes), "name": name}
    if hasattr(value, "dims"):
        coordinates = {
            name: (each.dims, value.indexes[name] if name in value.dims else each.values, each.attrs)
            for name, each in value.coords.items()
        }
        others = {"dims": value.dims, "name": value.name, "attrs": value.attrs}
        return "xarray", {"values": value.values, "coordinates": coordinates, **others}
    if hasattr(value, "nlevels"):
        return _index_parts(value)
    raise InputError(
        f"cannot save a label or attribute of type {type(value).__name__}; make it text or a number"
    )


def _pandas() -> Any:
    return require("pandas", "frames", "a result with labels")


def _index(values: np.ndarray, dtype: str | None, zone: zones.Zone | None, name: Any) -> Any:
    index = _pandas().Index(values, dtype=dtype, name=name, tupleize_cols=False)
    return zones.restored(index, zone) if zone else index


def _categories(codes: np.ndarray, categories: Any, ordered: bool, name: Any) -> Any:
    pandas = _pandas()
    return pandas.CategoricalIndex(pandas.Categorical.from_codes(codes, categories, ordered), name=name)


def _frame_or_series(values: np.ndarray, axes: list[Any], name: Any) -> Any:
    pandas = _pandas()
    return pandas.DataFrame(values, *axes) if values.ndim > 1 else pandas.Series(values, *axes, name=name)


def _data_array(values: np.ndarray, coordinates: dict[Any, Any], **others: Any) -> Any:
    """Make a data array. A stacked dimension brings the coordinates of its own levels with it."""
    xarray = require("xarray", "frames", "a result with labels")
    stacked = {name: labels for name, (_, labels, _) in coordinates.items() if hasattr(labels, "levels")}
    brought = {each for name, labels in stacked.items() for each in (name, *labels.names)}
    plain = {name: each for name, each in coordinates.items() if name not in brought}
    array = xarray.DataArray(values, plain, **others)
    for name, labels in stacked.items():
        array = array.assign_coords(xarray.Coordinates.from_pandas_multiindex(labels, name))
    for name in brought & coordinates.keys():
        array.coords[name].attrs.update(coordinates[name][2])
    return array


BUILDERS = {
    "index": _index,
    "levels": lambda levels: _pandas().MultiIndex.from_arrays(levels),
    "categories": _categories,
    "intervals": lambda **fields: _pandas().IntervalIndex.from_arrays(**fields),
    "periods": lambda ordinals, frequency, name: _pandas().PeriodIndex.from_ordinals(
        ordinals, freq=frequency, name=name
    ),
    "pandas": _frame_or_series,
    "xarray": _data_array,
}
"""For each kind that `parts` gives, the function that puts its fields together again."""
