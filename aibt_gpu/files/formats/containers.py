"""The named arrays in .npz, MATLAB and HDF5 files."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from aibt_gpu import limits
from aibt_gpu.extras import require
from aibt_gpu.files.formats.arrays import npy_header
from aibt_gpu.files.formats.datasets import Dataset, table_of
from aibt_gpu.files.formats.guard import Guarded
from aibt_gpu.files.table import ReadOptions, Table


def read_npz(stream: IO[bytes], options: ReadOptions) -> Table:
    """Arrays of objects are pickles, and are never loaded."""
    archive, datasets = zipfile.ZipFile(stream), []

    def load(member: str) -> np.ndarray:
        return np.lib.format.read_array(archive.open(member), allow_pickle=False)

    for member in archive.namelist():
        shape, _, dtype = npy_header(archive.open(member))
        if not dtype.hasobject:
            datasets.append(Dataset(member.removesuffix(".npy"), shape, dtype, partial(load, member)))
    return table_of(datasets, options)


def _matlab_arrays(name: str, value: Any) -> Iterator[Dataset]:
    """The numbers in a variable, through any structures and cells."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names or value.dtype.kind == "O":
        for number, item in enumerate(value.ravel(order="F"), 1):
            own = name if value.size == 1 else f"{name}/{number}"
            for field in value.dtype.names or ():
                yield from _matlab_arrays(f"{own}/{field}", item[field])
            if not value.dtype.names:
                yield from _matlab_arrays(own, item)
    else:
        yield Dataset(name, value.shape, value.dtype, partial(np.asarray, value))


@Guarded
def read_matlab(stream: IO[bytes], options: ReadOptions) -> Table:
    """Versions 4 to 7."""
    from scipy.io import loadmat, whosmat

    limits.require_bytes(stream.seek(0, 2))
    with warnings.catch_warnings(action="ignore"):
        limits.require_bytes(sum(math.prod(shape) for _, shape, _ in whosmat(stream)))
        variables = loadmat(stream)
    named = [(name, value) for name, value in variables.items() if not name.startswith("__")]
    return table_of([array for pair in named for array in _matlab_arrays(*pair)], options)


def _hdf5_dataset(name: str, node: Any) -> Dataset:
    """MATLAB stores its arrays transposed. netCDF declares its gaps, and may pack its values."""

    def numbers(*keys: str) -> list[float]:
        found = [np.ravel(node.attrs[key]) for key in keys if key in node.attrs]
        return [float(value) for values in found if values.dtype.kind in "iuf" for value in values]

    matlab = node.attrs.get("MATLAB_class")
    scale, offset = numbers("scale_factor")[:1], numbers("add_offset")[:1]

    def unpacked(values: Any) -> Any:
        return values * np.float64(*scale or [1]) + np.float64(*offset or [0]) if scale or offset else values

    def load() -> np.ndarray:
        values = node[()].astype(bool) if matlab == b"logical" else unpacked(node[()])
        return values.T if matlab else values

    codes = tuple(unpacked(code) for code in numbers("_FillValue", "missing_value"))
    dtype = np.dtype(complex) if node.dtype.names == ("real", "imag") else node.dtype
    return Dataset(name, node.shape[::-1] if matlab else node.shape, dtype, load, codes, node.is_scale)


def _is_data(name: str, node: Any) -> bool:
    """Data that lie in other files are not followed."""
    if not hasattr(node, "dtype") or node.shape is None or name.startswith("#"):
        return False
    bare_dimension = b"not a netCDF variable" in bytes(np.asarray(node.attrs.get("NAME", b"")))
    text = node.attrs.get("MATLAB_class") in (b"char", b"cell")
    return not (node.external or node.is_virtual or bare_dimension or text)


@Guarded
def read_hdf5(stream: IO[bytes], options: ReadOptions) -> Table:
    """MATLAB 7.3 and netCDF-4 files are HDF5 too."""
    nodes: dict[str, Any] = {}
    with require("h5py", "files", "an HDF5 or MATLAB 7.3 file").File(stream) as file:
        file.visititems(nodes.__setitem__)
        return table_of([_hdf5_dataset(*pair) for pair in nodes.items() if _is_data(*pair)], options)
