"""Types of the arrays that kernels take. The digit in a name is the number of dimensions.

Every array is C-contiguous and writable. The CPU's kernels are compiled for these annotations.
"""

from typing import Annotated, Any

import numpy as np

Buffer = Any
"""A buffer is an array in a backend's memory. Its `shape` and `dtype` may be read, and its rows sliced."""

Reals1 = Annotated[Buffer, np.float64, 1]
Reals2 = Annotated[Buffer, np.float64, 2]
Reals3 = Annotated[Buffer, np.float64, 3]
Reals4 = Annotated[Buffer, np.float64, 4]
Ints1 = Annotated[Buffer, np.int32, 1]
Ints2 = Annotated[Buffer, np.int32, 2]
Ints3 = Annotated[Buffer, np.int32, 3]
Ints4 = Annotated[Buffer, np.int32, 4]
Longs1 = Annotated[Buffer, np.int64, 1]
Longs3 = Annotated[Buffer, np.int64, 3]
Bytes1 = Annotated[Buffer, np.uint8, 1]
Bytes2 = Annotated[Buffer, np.uint8, 2]
Bytes3 = Annotated[Buffer, np.uint8, 3]
Shorts2 = Annotated[Buffer, np.uint16, 2]
Words2 = Annotated[Buffer, np.uint32, 2]

# An array that is left out has no rows. With None in its place, numba would compile the kernel again.
NO_REALS, NO_COUNTS, NO_BINS = (np.empty((0, 0), kind) for kind in (np.float64, np.int32, np.uint16))
