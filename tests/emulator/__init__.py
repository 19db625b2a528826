"""A `Device` that runs the product's .cu files on the host. It is test equipment, not a backend."""

import ctypes
import hashlib
import os
import subprocess
import weakref
from functools import cache
from pathlib import Path

import numpy as np

from aibt_gpu.backends.cuda.source import signatures, source

HERE = Path(__file__).parent
BUILD = HERE.parents[1] / "build" / "emulator"


def build(*flags, kernels=None):
    """Compile the kernels (or an altered copy of them) with g++, once for each text and set of flags."""
    table = ", ".join(f"from_pointers({name})" for name in signatures())
    parts = [(HERE / "cuda_on_host.h").read_text(), kernels or source()]
    parts += [
        f"const std::function<void(void**)> KERNELS[] = {{{table}}};",
        (HERE / "launch.cpp").read_text(),
    ]
    text = "\n".join(parts)
    target = BUILD / hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:16]
    if not target.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        partial = target.with_suffix(f".{os.getpid()}")
        command = [
            "g++",
            "-std=c++20",
            "-O1",
            "-g",
            "-pthread",
            "-ffp-contract=off",
            *flags,
            "-xc++",
            "-",
            "-o",
            partial,
        ]
        subprocess.run(command, input=text, text=True, check=True)
        partial.replace(target)
    return target


@cache
def library():
    return ctypes.CDLL(str(build("-shared", "-fPIC")))


class Memory:
    """Device memory: like CuPy's arrays, host code cannot read it without a download."""

    def __init__(self, array, whole=None):
        self._array, self.shape, self.dtype, self._whole = array, array.shape, array.dtype, whole

    def __getitem__(self, rows):
        assert isinstance(rows, slice) and rows.step is None  # Anything else is a kernel of CuPy's own.
        return Memory(self._array[rows], self)


class Emulator:
    """Allocation fails beyond `capacity` bytes, whatever `free_memory` has promised."""

    name = "emulator"

    def __init__(self, shared_memory=48 << 10, capacity=1 << 40, resident_blocks=4, record=False):
        self.shared_memory, self.capacity, self.resident_blocks = shared_memory, capacity, resident_blocks
        self.live = weakref.WeakValueDictionary()
        self.refusals, self.downloaded, self.launches = 0, 0, []
        self.recording = [] if record else None

    def free_memory(self):
        return 1 << 28

    def allocate(self, shape, dtype, zeroed):
        array = np.zeros(shape, dtype)
        if array.nbytes + sum(memory._array.nbytes for memory in self.live.values()) > self.capacity:
            self.refusals += 1
            raise MemoryError("the emulated device is full")
        if not zeroed:
            array.reshape(-1).view(np.uint8)[:] = 0xFF  # NaN as a float, so reading it shows.
        memory = self.live[array.ctypes.data] = Memory(array)
        return memory

    def upload(self, array):
        memory = self.allocate(array.shape, array.dtype, zeroed=True)
        memory._array[...] = array
        return memory

    def download(self, buffer):
        self.downloaded += buffer._array.nbytes
        return buffer._array.copy()

    def address(self, buffer):
        return buffer._array.ctypes.data

    def launch(self, kernel, blocks, threads, shared, arguments):
        assert blocks > 0 and 0 < threads <= 1024 and shared <= self.shared_memory
        assert all(argument.size == 1 for argument in arguments)
        self.launches.append((kernel, blocks, threads, shared))
        index = list(signatures()).index(kernel)
        if self.recording is not None:
            self.recording.append(
                np.array([index, blocks, threads, shared, len(arguments)], np.int64).tobytes()
            )
            for argument, parameter in zip(arguments, signatures()[kernel], strict=True):
                contents = None
                if parameter.is_array:
                    length = int(argument["shape"].prod()) * parameter.dtype.itemsize
                    contents = ctypes.string_at(int(argument["data"][0]), length)
                size = np.int64(-1 if contents is None else len(contents))
                self.recording += [size.tobytes(), argument.tobytes(), contents or b""]
        pointers = (ctypes.c_void_p * len(arguments))(*(argument.ctypes.data for argument in arguments))
        library().launch(index, blocks, threads, ctypes.c_size_t(shared), pointers)
