"""All that the CUDA backend asks of a GPU, and the only place where CuPy is called."""

from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.cuda import source
from aibt_gpu.backends.records import Buffer
from aibt_gpu.errors import BackendError

INSTALL = (
    'from the aibt-gpu checkout, run pip install ".[cuda13]", or ".[cuda12]" for a CUDA 12 driver or a V100'
)
_NO_DEVICE = 100  # cudaErrorNoDevice


class NoGpuError(BackendError):
    """There is no GPU to use, as opposed to one that has failed."""


class Device(Protocol):
    """Allocate, copy and launch. Allocation raises `MemoryError` when the device is full."""

    name: str
    shared_memory: int
    """The most that one block can have, in bytes."""
    resident_blocks: int
    """Enough blocks to keep the whole device busy."""

    def free_memory(self) -> int: ...
    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike, zeroed: bool) -> Buffer: ...
    def upload(self, array: np.ndarray) -> Buffer: ...
    def download(self, buffer: Buffer) -> np.ndarray: ...
    def address(self, buffer: Buffer) -> int: ...
    def launch(
        self, kernel: str, blocks: int, threads: int, shared: int, arguments: list[np.ndarray]
    ) -> None:
        """Each argument is an array of one element, whose bytes are passed by value."""


def _import_cupy() -> Any:
    """CuPy, once it is known to see a device."""
    try:
        import cupy
    except ImportError as error:
        broken = error.name != "cupy" and Path("/proc/driver/nvidia").exists()
        raise (BackendError if broken else NoGpuError)(f"CUDA needs CuPy ({error}); {INSTALL}") from error
    driver = None
    try:
        driver = cupy.cuda.runtime.driverGetVersion()
        if cupy.cuda.runtime.getDeviceCount():
            return cupy
    except RuntimeError as error:
        if not driver:
            raise NoGpuError(
                f"CUDA needs an NVIDIA GPU and its driver, and no driver is installed ({error})"
            ) from error
        if getattr(error, "status", None) != _NO_DEVICE:
            raise BackendError(
                f"the NVIDIA driver does not work with this CuPy ({error}); {INSTALL}"
            ) from error
    raise NoGpuError("the NVIDIA driver shows no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES")


class CupyDevice:
    """The current CUDA device, with the kernels compiled for it."""

    def __init__(self) -> None:
        self._cupy = cupy = _import_cupy()
        try:
            self._device = cupy.cuda.Device()
            self.name = f"GPU {self._device.id}, sm_{self._device.compute_capability}"
            self.resident_blocks = 32 * self._device.attributes["MultiProcessorCount"]
            module = cupy.RawModule(code=source.source(), options=source.OPTIONS)
            self._kernels = {name: module.get_function(name) for name in source.signatures()}
            sweep = self._kernels["sweep"]
            self.shared_memory = (
                self._device.attributes["MaxSharedMemoryPerBlockOptin"] - sweep.shared_size_bytes
            )
            sweep.max_dynamic_shared_size_bytes = self.shared_memory
        except Exception as error:  # CuPy's compile errors share no narrower base with its runtime errors.
            raise BackendError(
                f"the kernels could not be compiled and loaded ({error}); {INSTALL}"
            ) from error

    def free_memory(self) -> int:
        return self._device.mem_info[0] + self._cupy.get_default_memory_pool().free_bytes()

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike, zeroed: bool) -> Buffer:
        with self._device:
            return (self._cupy.zeros if zeroed else self._cupy.empty)(shape, dtype)

    def upload(self, array: np.ndarray) -> Buffer:
        with self._device:
            return self._cupy.array(array, order="C", blocking=True)

    def download(self, buffer: Buffer) -> np.ndarray:
        return buffer.get()

    def address(self, buffer: Buffer) -> int:
        return buffer.data.ptr

    def launch(
        self, kernel: str, blocks: int, threads: int, shared: int, arguments: list[np.ndarray]
    ) -> None:
        with self._device:
            self._kernels[kernel]((blocks,), (threads,), tuple(arguments), shared_mem=shared)
