"""The types of the kernels' arrays. A kernel is compiled for its annotations, so it need not be run first.

The digit is the number of dimensions. Every array is C-contiguous and writable.
"""

from typing import Annotated

import numpy as np
from numba import types

Reals1 = Annotated[np.ndarray, types.Array(types.float64, 1, "C")]
Reals2 = Annotated[np.ndarray, types.Array(types.float64, 2, "C")]
Reals3 = Annotated[np.ndarray, types.Array(types.float64, 3, "C")]
Reals4 = Annotated[np.ndarray, types.Array(types.float64, 4, "C")]
Ints1 = Annotated[np.ndarray, types.Array(types.int32, 1, "C")]
Ints2 = Annotated[np.ndarray, types.Array(types.int32, 2, "C")]
Ints3 = Annotated[np.ndarray, types.Array(types.int32, 3, "C")]
Ints4 = Annotated[np.ndarray, types.Array(types.int32, 4, "C")]
Longs1 = Annotated[np.ndarray, types.Array(types.int64, 1, "C")]
Bytes2 = Annotated[np.ndarray, types.Array(types.uint8, 2, "C")]
Bytes3 = Annotated[np.ndarray, types.Array(types.uint8, 3, "C")]
Shorts2 = Annotated[np.ndarray, types.Array(types.uint16, 2, "C")]
Words2 = Annotated[np.ndarray, types.Array(types.uint32, 2, "C")]


def numba_type(annotation: type) -> types.Type:
    """For one of the above, `int` or `bool`."""
    return {int: types.int64, bool: types.boolean}.get(annotation) or vars(annotation)["__metadata__"][0]
