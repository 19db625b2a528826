"""The CUDA backend: launch shapes and argument checks, on any `Device`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.base import Buffer
from aibt_gpu.backends.cuda.device import Device
from aibt_gpu.backends.cuda.source import GROUP_TEAMS, MAX_BLOCK, Parameter, signatures

BYTES_PER_SITE = 3
ARRAY = np.dtype([("data", np.uint64), ("shape", np.int64, 4)])
"""The `Array` of common.cu."""

_WARP = 32
_ITEM_BLOCK = 128  # Small enough for any kernel's registers.
_MAX_BUDGET = 1 << 32  # More fills the device no better, and the host needs about as much.

# The number of independent items, where that is not the size of the first argument.
_ITEMS: dict[str, Callable[..., int]] = {
    "cache_terms": lambda terms, *_: math.prod(terms.shape[:3]),
    "tabulate": lambda table, *_: math.prod(table.shape[:2]),
    "histogram": lambda _, states, *__: math.prod(states.shape),
    "maximise": lambda parameters, *_: parameters.shape[0],
    "accumulate": lambda _, moments, *__: min(moments.shape[0], GROUP_TEAMS) * moments.shape[2],
    "keep_extremes": lambda _, tails, *__: min(tails.shape[0], GROUP_TEAMS) * 2 * tails.shape[2],
    "score": lambda _, tails, *__: math.prod(tails.shape[:3]),
}


def sweep_block(length: int) -> int:
    """Threads for one chain. The largest colour has about an eighth of the sites."""
    return min(max(length // 8, _WARP), MAX_BLOCK)


class CudaBackend:
    """Runs the kernels on `device`. `block` fixes the threads in a block, which changes no result."""

    name = "cuda"

    def __init__(self, device: Device, block: int | None = None) -> None:
        self.device, self._block = device, block

    def budget(self) -> int:
        return min(self.device.free_memory() // 2, _MAX_BUDGET)

    def updates_per_call(self) -> int:
        return self.device.resident_blocks << 18

    def upload(self, array: np.ndarray) -> Buffer:
        return self.device.upload(array)

    def download(self, buffer: Buffer) -> np.ndarray:
        return self.device.download(buffer)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        return self.device.allocate(shape, dtype, zeroed=False)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        return self.device.allocate(shape, dtype, zeroed=True)

    def run(self, kernel: str, *arguments: Any) -> None:
        packed = self._pack_all(kernel, arguments)
        threads, shape = self._block or _ITEM_BLOCK, arguments[0].shape
        if kernel == "synthesise":
            blocks = shape[0]
        else:
            items = _ITEMS[kernel](*arguments) if kernel in _ITEMS else math.prod(shape)
            blocks = min(-(-items // threads), self.device.resident_blocks)
        if blocks:  # CuPy would turn an empty grid into one block.
            self.device.launch(kernel, int(blocks), threads, 0, packed)

    def sweep(self, *arguments: Any) -> None:
        length, chains = arguments[0].shape[1], arguments[2].shape[0]
        needed = BYTES_PER_SITE * length
        fits = needed <= self.device.shared_memory
        scratch = self.empty((0 if fits else chains, needed), np.uint8)
        packed = self._pack_all("sweep", (*arguments, scratch))
        self.device.launch("sweep", chains, self._block or sweep_block(length), needed * fits, packed)

    def _pack_all(self, kernel: str, arguments: tuple[Any, ...]) -> list[np.ndarray]:
        parameters = signatures()[kernel]
        if len(arguments) != len(parameters):
            raise TypeError(f"{kernel} takes {len(parameters)} arguments, not {len(arguments)}")
        return [self._pack(kernel, *pair) for pair in zip(parameters, arguments, strict=True)]

    def _pack(self, kernel: str, parameter: Parameter, value: Any) -> np.ndarray:
        """CuPy passes any bytes to any parameter, so the types are checked here."""
        if not parameter.is_array:
            if not isinstance(value, int | np.integer):
                raise TypeError(f"{kernel}: {parameter.name} must be an integer, not {type(value).__name__}")
            return np.array([value], parameter.dtype)
        if not hasattr(value, "dtype") or value.dtype != parameter.dtype or len(value.shape) > 4:
            raise TypeError(
                f"{kernel}: {parameter.name} must be a buffer of {parameter.dtype}, not {value!r:.60}"
            )
        return np.array([(self.device.address(value), (*value.shape, 1, 1, 1)[:4])], ARRAY)
