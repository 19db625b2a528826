"""Holding memory on any `Device`, and checking and making its launches."""

import copy
import math
from collections.abc import Callable, Iterable
from functools import cache
from operator import attrgetter
from typing import Any, Self, get_type_hints

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.cuda.device import Device
from aibt_gpu.backends.cuda.shapes import ITEM_BLOCK, WARP, LaunchShape
from aibt_gpu.backends.cuda.source import Parameter, signatures
from aibt_gpu.backends.cuda.stream import BRIEF, Stream
from aibt_gpu.backends.kernels import Kernel, name_of
from aibt_gpu.errors import BackendError

ARRAY = np.dtype([("data", np.uint64), ("shape", np.int64, 4)])
"""The layout of `Array` in common.cu."""

_MAX_BUDGET = 1 << 32  # More fills the device no better, and the host needs about as much.
_LEAST_BUDGET = 1 << 28  # Together the workers fill the card, if each has a batch of this size.
_CONTEXT = 1 << 29  # By estimate, a process takes so much of the card for its context and the kernels.
_UPDATES_PER_BLOCK = 1 << 26  # This takes tenths of a second by estimate. Windows allows two seconds.


@cache
def getters(record: type, path: str = "") -> dict[str, Callable[[Any], Any]]:
    """Give a getter for each field of a kind of record, and of the records inside it, by the field's name."""
    found: dict[str, Callable[[Any], Any]] = {}
    for name, inner in get_type_hints(record).items():
        found |= (
            getters(inner, f"{path}{name}.") if hasattr(inner, "_fields") else {name: attrgetter(path + name)}
        )
    return found


class Launcher:
    """What runs kernels on a `device`. `block` fixes the threads in a block, which changes no result."""

    def __init__(self, device: Device, block: int | None = None) -> None:
        self.device, self._block, self._stream, self._teams = device, block, Stream(device), 1
        self._most = _MAX_BUDGET

    def keep_to(self, share: float) -> int:
        """Leave all but this share of the card to other processes. Say how many such it has room for."""
        own = (share * self.device.memory - _CONTEXT) / 2
        self._most = int(max(min(own, share * _MAX_BUDGET), _LEAST_BUDGET))
        return max(1, self.device.memory // (_CONTEXT + 2 * _LEAST_BUDGET))

    def prepare(self, kernels: Iterable[type], show: bool | None) -> None:
        """Do nothing, since the device compiled every kernel as it was opened."""

    def check(self) -> None:
        sent = np.arange(4.0)
        if not np.array_equal(self.download(self.upload(sent)), sent):
            raise BackendError("the GPU no longer returns what it is sent")

    def teams(self, items: int, cost: int) -> list[Self]:
        """Give two teams if there are several batches, so that the host prepares one while the other runs."""
        if not 2 * cost <= self.budget() < items * cost:
            return [self]
        half = copy.copy(self)
        half._teams = 2
        return [half, half]

    def budget(self) -> int:
        return min(self.device.free_memory() // 2, self._most) // self._teams

    def updates_per_call(self) -> int:
        return self.device.resident_blocks << 18

    def updates_per_chain(self) -> int:
        return _UPDATES_PER_BLOCK

    def upload(self, array: np.ndarray) -> Buffer:
        return self._stream.upload(array)

    def resident(self, array: np.ndarray) -> Buffer:
        return self._stream.resident(array)

    def download(self, buffer: Buffer) -> np.ndarray:
        return self.download_all(buffer)[0]

    def download_all(self, *buffers: Buffer) -> list[np.ndarray]:
        return self._stream.download(buffers)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        return self._stream.allocate(shape, dtype, zeroed=False)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        return self._stream.allocate(shape, dtype, zeroed=True)

    def _over(self, *shape: int) -> LaunchShape:
        """Give a thread for each item, as far as the device has room. A few are spread in small blocks."""
        items, room = math.prod(shape), self.device.resident_blocks
        threads = self._block or (WARP if items <= WARP * room else ITEM_BLOCK)
        return LaunchShape(min(-(-items // threads), room), threads)

    def _blocks(self, count: int, shared_bytes: int = 0) -> LaunchShape:
        """Give a block for each piece of work."""
        return LaunchShape(count, self._block or ITEM_BLOCK, shared_bytes)

    def _launch(self, call: Kernel, grid: LaunchShape, work: float = BRIEF, **others: Any) -> None:
        """Each parameter is given its value in `others`, or else the field of its name."""
        record: type = type(call)
        kernel, fields = name_of(record), getters(record)
        parameters = signatures()[kernel]
        values = [others[name] if name in others else fields[name](call) for name, *_ in parameters]
        packed = [self._pack(kernel, *pair) for pair in zip(parameters, values, strict=True)]
        if grid.blocks:  # CuPy would turn an empty grid into one block.
            self._stream.launch(kernel, (int(grid.blocks), grid.threads, grid.shared_bytes), packed, work)

    def _pack(self, kernel: str, parameter: Parameter, value: Any) -> np.ndarray:
        """CuPy passes any bytes to any parameter, so the types are checked here."""
        if not parameter.is_array:
            if not isinstance(value, int | np.integer):
                raise TypeError(f"{kernel}: {parameter.name} must be an integer, not {type(value).__name__}")
            return np.array([value], parameter.dtype)
        if value is None:
            return np.zeros(1, ARRAY)
        if not hasattr(value, "dtype") or value.dtype != parameter.dtype or len(value.shape) > 4:
            raise TypeError(
                f"{kernel}: {parameter.name} must be a buffer of {parameter.dtype}, not {value!r:.60}"
            )
        address = 0 if 0 in value.shape else self.device.address(value)
        return np.array([(address, (*value.shape, 1, 1, 1)[:4])], ARRAY)
