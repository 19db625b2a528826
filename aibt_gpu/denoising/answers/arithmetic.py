"""The operators that answers, curves and results share."""

from typing import Any

import numpy as np


class Arithmetic:
    """A subclass says how it is `_combined` with another operand, draw by draw."""

    # These make NumPy and pandas leave a mixed expression to the operators below.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def _combined(self, operation: np.ufunc, left: Any, right: Any) -> Any:
        """Give `operation(left, right)`, where one of the two is `self`; or `NotImplemented`."""
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        return self._combined(np.add, self, other)

    def __radd__(self, other: Any) -> Any:
        return self._combined(np.add, other, self)

    def __sub__(self, other: Any) -> Any:
        return self._combined(np.subtract, self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._combined(np.subtract, other, self)

    def __mul__(self, other: Any) -> Any:
        return self._combined(np.multiply, self, other)

    def __rmul__(self, other: Any) -> Any:
        return self._combined(np.multiply, other, self)

    def __truediv__(self, other: Any) -> Any:
        return self._combined(np.divide, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._combined(np.divide, other, self)

    def __neg__(self) -> Any:
        return self._combined(np.multiply, self, -1.0)
