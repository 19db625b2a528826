"""Each thread has its own queue of work on a device.

A launch returns at once. Left alone, the host would queue a whole long run, and a deadline or Ctrl-C would
then have to wait for all of it. So the host stays only a little ahead.
"""

import threading
from collections import OrderedDict, deque
from typing import Any

import numpy as np

from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.cuda.device import Device

BRIEF = 1 / 64
"""The work of a launch that is not a sweep, where that of the longest sweep is 1."""
MOST_AHEAD = 2
"""The host may be ahead of the device by the work of so many of the longest sweeps."""

_RESIDENT = 64  # So many cached arrays stay on the device.


class Stream(threading.local):
    """Each thread that uses it has its own, so that one's quick work never waits behind another's slow."""

    def __init__(self, device: Device) -> None:
        self._device, self._handle = device, device.new_stream()
        self._marks: deque[Any] = deque()
        self._unmarked = 0.0
        self._resident: OrderedDict[int, tuple[np.ndarray, Buffer]] = OrderedDict()

    def allocate(self, shape: tuple[int, ...], dtype: Any, zeroed: bool) -> Buffer:
        return self._device.allocate(self._handle, shape, dtype, zeroed)

    def upload(self, array: np.ndarray) -> Buffer:
        return self._device.upload(self._handle, array)

    def resident(self, array: np.ndarray) -> Buffer:
        """Upload an array only once. It is kept with its buffer, so that no other can take its id."""
        if id(array) not in self._resident:
            self._resident[id(array)] = array, self.upload(array)
        self._resident.move_to_end(id(array))
        if len(self._resident) > _RESIDENT:
            self._resident.popitem(last=False)
        return self._resident[id(array)][1]

    def download(self, buffers: tuple[Buffer, ...]) -> list[np.ndarray]:
        """Wait for all that is queued, and copy the buffers to the host."""
        self._marks.clear()
        self._unmarked = 0.0
        return self._device.download(self._handle, buffers)

    def launch(
        self, kernel: str, shape: tuple[int, int, int], arguments: list[np.ndarray], work: float
    ) -> None:
        self._device.launch(self._handle, kernel, shape, arguments)
        self._unmarked += work
        if self._unmarked >= 1:
            self._marks.append(self._device.mark(self._handle))
            self._unmarked = 0.0
        if len(self._marks) > MOST_AHEAD:
            self._device.wait(self._marks.popleft())
