"""All that the CUDA backend asks of a GPU. No other module calls CuPy."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.atomic import one_at_a_time
from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.cuda import source
from aibt_gpu.errors import BackendError
from aibt_gpu.extras import command_for

FORKED = (
    "CUDA cannot be used in a process that was forked after its parent had used it; start processes with "
    'multiprocessing.get_context("spawn")'
)
_NO_DEVICE, _NOT_INITIALISED = 100, 3  # These are cudaErrorNoDevice and cudaErrorInitializationError.
_QUIET_SECONDS = 2.0  # Loading the kernels from CuPy's cache takes less.


class NoGpuError(BackendError):
    """There is no GPU to use, as opposed to one that has failed."""


class Device(Protocol):
    """Allocate, copy and launch, each in the order of a stream. Only `download` and `wait` block.

    Allocation raises `MemoryError` when the device is full, and any other failure is a `BackendError`.
    """

    name: str
    memory: int
    """All that the card has, in bytes."""
    shared_memory: int
    """The most bytes that one block can have."""
    resident_blocks: int
    """So many blocks keep the whole device busy."""

    def free_memory(self) -> int: ...
    def new_stream(self) -> Any: ...
    def allocate(self, stream: Any, shape: tuple[int, ...], dtype: DTypeLike, zeroed: bool) -> Buffer: ...
    def upload(self, stream: Any, array: np.ndarray) -> Buffer: ...
    def download(self, stream: Any, buffers: tuple[Buffer, ...]) -> list[np.ndarray]: ...
    def address(self, buffer: Buffer) -> int: ...
    def launch(
        self, stream: Any, kernel: str, shape: tuple[int, int, int], arguments: list[np.ndarray]
    ) -> None:
        """`shape` is blocks, threads and shared bytes. Each argument is one element, passed by value."""

    def mark(self, stream: Any) -> Any:
        """Give the present end of a stream's queue."""

    def wait(self, mark: Any) -> None: ...


def _how_to_install() -> str:
    older = command_for("cuda12")
    return f"run {command_for('cuda13')}; or for a CUDA 12 driver or a Pascal or Volta card, {older}"


@cache
def has_nvidia_driver() -> bool:
    """Look for the driver's library, which Linux, WSL2 and Windows all have."""
    for name in ("libcuda.so.1", "nvcuda.dll"):
        try:
            ctypes.CDLL(name)
        except OSError:
            continue
        return True
    return False


def _import_cupy() -> Any:
    """Give CuPy, once it is known to see a device."""
    try:
        import cupy
    except (ImportError, OSError, RuntimeError) as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        kind = BackendError if not absent and has_nvidia_driver() else NoGpuError
        raise kind(f"CUDA needs CuPy ({error}); {_how_to_install()}") from error
    driver = None
    try:
        driver = cupy.cuda.runtime.driverGetVersion()
        if cupy.cuda.runtime.getDeviceCount():
            return cupy
    except RuntimeError as error:
        if getattr(error, "status", None) == _NOT_INITIALISED:
            raise BackendError(f"{error}; the usual cause is that {FORKED}") from error
        if not driver:
            raise NoGpuError(
                f"CUDA needs an NVIDIA GPU and its driver, and no driver is installed ({error})"
            ) from error
        if getattr(error, "status", None) != _NO_DEVICE:
            raise BackendError(
                f"the NVIDIA driver does not work with this CuPy ({error}); {_how_to_install()}"
            ) from error
    raise NoGpuError("the NVIDIA driver shows no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES")


def current_device() -> int:
    """Give the number of this thread's CUDA device."""
    runtime = _import_cupy().cuda.runtime
    try:
        return runtime.getDevice()
    except RuntimeError as error:
        raise BackendError(f"{error}; the usual cause is that {FORKED}") from error


@contextmanager
def _saying_if_slow() -> Iterator[None]:
    notice = "Compiling the GPU's kernels; later runs will load them from CuPy's cache (CUPY_CACHE_DIR).\n"
    timer = threading.Timer(_QUIET_SECONDS, lambda: sys.stderr and sys.stderr.write(notice))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


class CupyDevice:
    """A CUDA device, with the kernels compiled for it."""

    def __init__(self, number: int = 0) -> None:
        self._cupy = cupy = _import_cupy()
        self._is_unified = os.environ.get("CUPY_ENABLE_UMP", "0") != "0"
        try:
            self._device = cupy.cuda.Device(number)
            with self._device, _saying_if_slow():
                model = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
                self.name = f"GPU {number}, {model}, sm_{self._device.compute_capability}"
                self.resident_blocks = 32 * self._device.attributes["MultiProcessorCount"]
                self.memory = self._device.mem_info[1]
                with one_at_a_time(
                    os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache"
                ):
                    module = cupy.RawModule(code=source.source(), options=source.OPTIONS)
                    self._kernels = {name: module.get_function(name) for name in source.signatures()}
                chains = [self._kernels[name] for name in ("sweep", "finish_locally")]
                static = max(kernel.shared_size_bytes for kernel in chains)
                self.shared_memory = self._device.attributes["MaxSharedMemoryPerBlockOptin"] - static
                for kernel in chains:
                    kernel.max_dynamic_shared_size_bytes = self.shared_memory
        except Exception as error:  # CuPy's compile errors share no narrower base with its runtime errors.
            raise BackendError(
                f"the kernels could not be compiled and loaded ({error}); {_how_to_install()}"
            ) from error

    @contextmanager
    def _using(self, stream: Any = None) -> Iterator[None]:
        """Make the device current, and turn its faults into errors.

        Any later call may report a fault, and after most faults every later call fails.
        """
        try:
            with self._cupy.cuda.Device(self._device.id), nullcontext() if stream is None else stream:
                yield
        except RuntimeError as error:
            raise BackendError(f"the GPU failed ({error}); a new process may be able to use it") from error

    def free_memory(self) -> int:
        """Give the free bytes. CuPy's spare blocks suit only their own stream, so count once given back."""
        with self._using():
            pool = self._cupy.get_default_memory_pool()
            if pool.free_bytes() > self._device.mem_info[0]:
                pool.free_all_blocks()
            return self._device.mem_info[0]

    def new_stream(self) -> Any:
        with self._using():
            return self._cupy.cuda.Stream(non_blocking=True)

    def allocate(self, stream: Any, shape: tuple[int, ...], dtype: DTypeLike, zeroed: bool) -> Buffer:
        with self._using(stream):
            return (self._cupy.zeros if zeroed else self._cupy.empty)(shape, dtype)

    def upload(self, stream: Any, array: np.ndarray) -> Buffer:
        # The caller may change the array at once. CuPy copies it to pinned memory, unless memory is unified.
        array = array.copy() if self._is_unified else array
        with self._using(stream):
            return self._cupy.array(array, order="C", blocking=False)

    def download(self, stream: Any, buffers: tuple[Buffer, ...]) -> list[np.ndarray]:
        with self._using(stream):
            stream.synchronize()  # With unified memory, `get` reads at once and waits for nothing.
            return [buffer.get() for buffer in buffers]

    def address(self, buffer: Buffer) -> int:
        return buffer.data.ptr

    def launch(
        self, stream: Any, kernel: str, shape: tuple[int, int, int], arguments: list[np.ndarray]
    ) -> None:
        blocks, threads, shared = shape
        with self._using(stream):
            self._kernels[kernel]((blocks,), (threads,), tuple(arguments), shared_mem=shared)

    def mark(self, stream: Any) -> Any:
        with self._using(stream):
            return stream.record(self._cupy.cuda.Event(block=True, disable_timing=True))

    def wait(self, mark: Any) -> None:
        with self._using():
            mark.synchronize()
