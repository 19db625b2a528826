"""A `Device` that runs the product's .cu files on the host. It is test equipment, not a backend."""

import ctypes
import hashlib
import os
import subprocess
import threading
import weakref
from collections import deque
from functools import cache, partial
from pathlib import Path

import numpy as np

from aibt_gpu.backends.cuda.source import signatures, source
from aibt_gpu.errors import BackendError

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
        unfinished = target.with_suffix(f".{os.getpid()}")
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
            unfinished,
        ]
        subprocess.run(command, input=text, text=True, check=True)
        unfinished.replace(target)
    return target


def rounded_otherwise():
    """The kernels, with functions whose last bit is not always the host's, as a device's is not."""
    names = "exp", "log", "log1p", "expm1"
    return "".join(f"#define {name}(x) last_bit_moved({name}(x))\n" for name in names) + source()


@cache
def library(kernels):
    return ctypes.CDLL(str(build("-shared", "-fPIC", kernels=kernels)))


class Memory:
    """Device memory: like CuPy's arrays, host code cannot read it without a download."""

    def __init__(self, array, whole=None):
        self._array, self.shape, self.dtype, self._whole = array, array.shape, array.dtype, whole

    def __getitem__(self, rows):
        assert isinstance(rows, slice) and rows.step is None  # Anything else is a kernel of CuPy's own.
        return Memory(self._array[rows], self)


def _spoil(array):
    array.reshape(-1).view(np.uint8)[:] = 0xFF  # NaN as a float, so reading it shows.


class Queue(deque):
    """A stream. Nothing in it is done until the host waits for it."""

    def drain(self, until=None):
        while self and (until is None or any(step is until for step in list(self))):
            self.popleft()()


class Emulator:
    """As late as a device may be: copies and launches run only when the host waits for their own stream.

    A buffer that the host drops is spoilt at that point of its stream, as CuPy's pool would hand it on.
    Allocation fails beyond `capacity` bytes, whatever `free_memory` has promised. Once `fault` is set, every
    call fails.
    """

    name, memory = "emulator", 16 << 30

    def __init__(
        self, shared_memory=48 << 10, capacity=1 << 40, resident_blocks=4, record=False, kernels=None
    ):
        self.shared_memory, self.capacity, self.resident_blocks = shared_memory, capacity, resident_blocks
        self.kernels, self.fault, self.free = kernels, None, 1 << 28
        self.live, self.lock = {}, threading.RLock()
        self.streams, self.launches, self.uploads = [], [], []
        self.refusals = self.downloaded = self.waits = self.longest_queue = 0
        self.recording = [] if record else None

    def _working(self):
        if self.fault:
            raise BackendError(f"the GPU failed ({self.fault})")

    def free_memory(self):
        return self.free

    def new_stream(self):
        self.streams.append(Queue())
        return self.streams[-1]

    def allocate(self, stream, shape, dtype, zeroed):
        self._working()
        array = np.empty(shape, dtype)
        with self.lock:
            if array.nbytes + sum(list(self.live.values())) > self.capacity:
                self.refusals += 1
                raise MemoryError("the emulated device is full")
            self.live[id(array)] = array.nbytes
        _spoil(array)
        if zeroed:
            stream.append(partial(array.fill, 0))
        memory = Memory(array)
        weakref.finalize(memory, self._release, stream, array).atexit = False
        return memory

    def _release(self, stream, array):
        del self.live[id(array)]
        stream.append(partial(_spoil, array))

    def upload(self, stream, array):
        memory = self.allocate(stream, array.shape, array.dtype, zeroed=False)
        self.uploads.append(array.nbytes)
        stream.append(partial(np.copyto, memory._array, array.copy()))
        return memory

    def download(self, stream, buffers):
        self._working()
        self.waits += 1
        stream.drain()
        self.downloaded += sum(buffer._array.nbytes for buffer in buffers)
        return [buffer._array.copy() for buffer in buffers]

    def address(self, buffer):
        return buffer._array.ctypes.data

    def mark(self, stream):
        stream.append(step := lambda: None)
        return stream, step

    def wait(self, mark):
        self.waits += 1
        mark[0].drain(until=mark[1])

    def launch(self, stream, kernel, shape, arguments):
        self._working()
        blocks, threads, shared = shape
        assert blocks > 0 and 0 < threads <= 1024 and shared <= max(self.shared_memory, 5 << 10)
        assert all(argument.size == 1 for argument in arguments)
        self.launches.append((kernel, *shape))
        stream.append(partial(self._run, kernel, shape, [argument.copy() for argument in arguments]))
        if kernel == "sweep":
            queued = sum(self._is_launch(step) and step.args[0] == "sweep" for step in list(stream))
            self.longest_queue = max(self.longest_queue, queued)

    def _is_launch(self, step):
        return getattr(step, "func", None) == self._run

    def _run(self, kernel, shape, arguments):
        index = list(signatures()).index(kernel)
        if self.recording is not None:
            self._record(kernel, np.array([index, *shape, len(arguments)], np.int64), arguments)
        pointers = (ctypes.c_void_p * len(arguments))(*(argument.ctypes.data for argument in arguments))
        library(self.kernels).launch(index, *shape[:2], ctypes.c_size_t(shape[2]), pointers)

    def _record(self, kernel, head, arguments):
        self.recording.append(head.tobytes())
        for argument, parameter in zip(arguments, signatures()[kernel], strict=True):
            contents = None
            if parameter.is_array:
                length = int(argument["shape"].prod()) * parameter.dtype.itemsize
                contents = ctypes.string_at(int(argument["data"][0]), length)
            size = np.int64(-1 if contents is None else len(contents))
            self.recording += [size.tobytes(), argument.tobytes(), contents or b""]
