"""A backend is memory, and a way to run the kernels on it. Everything above it is written once."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.kernels import Kernel
from aibt_gpu.backends.records import Cuts


class Backend(Protocol):
    """Every backend's kernels give the same results."""

    name: str
    cut_bytes: int
    """Bytes that `new_cuts` takes for each entry."""

    def run(self, call: Kernel) -> None:
        """Run a kernel, or queue it behind those before it."""

    def prepare(self, kernels: Iterable[type], show: bool | None) -> None:
        """Compile together the kernels that will be needed, perhaps with a bar. It only saves time."""

    def check(self) -> None:
        """Raise `BackendError` if the backend can no longer work."""

    def teams(self, items: int, cost: int) -> Sequence["Backend"]:
        """Split into backends that work side by side, on items that each take `cost` bytes."""

    def budget(self) -> int:
        """Give the bytes that one batch of work should stay within."""

    def updates_per_call(self) -> int:
        """Give the site updates that one `Sweep` should stay within, so that it can be interrupted."""

    def updates_per_chain(self) -> int:
        """Give the site updates that any one chain of a `Sweep` should stay within."""

    def upload(self, array: np.ndarray) -> Buffer:
        """Give a buffer with the contents of `array`, whose memory it may share."""

    def resident(self, array: np.ndarray) -> Buffer:
        """Upload, only once, an array that is cached and never changes."""

    def download(self, buffer: Buffer) -> np.ndarray:
        """Give an array with the contents of `buffer`, whose memory it may share."""

    def download_all(self, *buffers: Buffer) -> list[np.ndarray]:
        """Download several buffers with one wait."""

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        """Make a buffer that a kernel will fill."""

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        """Make a buffer of zeros."""

    def new_cuts(self, models: int, entries: int) -> Cuts:
        """Make the buffers that `Tabulate` will fill."""
