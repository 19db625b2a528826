"""Reading the named arrays in .npz, MATLAB and HDF5 files."""

import math
import re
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
    """Give the numbers in a variable, through any structures and cells."""
    if hasattr(value, "toarray"):  # It is sparse.
        yield Dataset(name, value.shape, value.dtype, value.toarray)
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


def read_matlab(stream: IO[bytes], options: ReadOptions) -> Table:
    """Read a MATLAB file of version 4 to 7."""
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
    unsigned = node.dtype.kind == "i" and "true" in str(node.attrs.get("_Unsigned")).lower()
    valid = numbers("valid_range")[:2]
    least, most = numbers("valid_min")[:1] or valid[:1], numbers("valid_max")[:1] or valid[1:]

    def as_meant(values: Any) -> Any:
        return np.where(values < 0, values + 2.0 ** (8 * node.dtype.itemsize), values) if unsigned else values

    def unpacked(values: Any) -> Any:
        return values * np.float64(*scale or [1]) + np.float64(*offset or [0]) if scale or offset else values

    def load() -> np.ndarray:
        values = as_meant(node[()])
        for bounds, is_beyond in ((least, np.less), (most, np.greater)):
            if bounds and (invalid := is_beyond(values, as_meant(bounds[0]))).any():
                values = np.where(invalid, np.nan, values)
        values = values.astype(bool) if matlab == b"logical" else unpacked(values)
        return values.T if matlab else values

    codes = tuple(float(unpacked(as_meant(code))) for code in numbers("_FillValue", "missing_value"))
    dtype = np.dtype(complex) if node.dtype.names == ("real", "imag") else node.dtype
    return Dataset(name, node.shape[::-1] if matlab else node.shape, dtype, load, codes, node.is_scale)


def _sparse_dataset(name: str, group: Any) -> Dataset:
    """MATLAB keeps only the values that are not zero, with their rows and the start of each column."""
    from scipy.sparse import csc_array

    def load() -> np.ndarray:
        limits.require_bytes(sum(part.nbytes for part in group.values()))
        matrix = csc_array(tuple(group[part][()] for part in ("data", "ir", "jc")), shape=shape)
        matrix.check_format()
        return matrix.toarray()

    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    return Dataset(name, shape, group["data"].dtype, load)


def _is_data(name: str, node: Any) -> bool:
    """MATLAB and PyTables hide their own arrays by name. Data that lie in other files are not followed."""
    if getattr(node, "shape", None) is None or re.search(r"^#|(^|/)_[ip]_", name):
        return False
    bare_dimension = b"not a netCDF variable" in bytes(np.asarray(node.attrs.get("NAME", b"")))
    text = node.attrs.get("MATLAB_class") in (b"char", b"cell")
    return not (node.external or node.is_virtual or bare_dimension or text)


def read_hdf5(stream: IO[bytes], options: ReadOptions) -> Table:
    """MATLAB 7.3 and netCDF-4 files are HDF5 too."""
    nodes: dict[str, Any] = {}
    with require("h5py", "files", "an HDF5 or MATLAB 7.3 file").File(stream) as file:
        file.visititems(nodes.__setitem__)
        data = {name: node for name, node in nodes.items() if _is_data(name, node)}
        sparse = {
            name.rpartition("/")[0] for name, node in data.items() if "MATLAB_sparse" in node.parent.attrs
        }
        datasets = [_hdf5_dataset(*pair) for pair in data.items() if pair[0].rpartition("/")[0] not in sparse]
        whole = [
            name
            for name in sorted(sparse)
            if {f"{name}/{part}" for part in ("data", "ir", "jc")} <= set(data)
        ]
        return table_of(datasets + [_sparse_dataset(name, nodes[name]) for name in whole], options)
