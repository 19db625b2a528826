"""What the sampler and the denoiser ask of a backend."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

Buffer = Any
"""An array in a backend's memory. Only its `shape` and `dtype` may be read."""


class Backend(Protocol):
    """Memory, and a set of named kernels that give the same results on every backend."""

    name: str

    def budget(self) -> int:
        """The bytes that one batch of work should stay within."""

    def upload(self, array: np.ndarray) -> Buffer:
        """A buffer with the contents of `array`, which it may share."""

    def download(self, buffer: Buffer) -> np.ndarray:
        """An array with the contents of `buffer`, which it may share."""

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        """A buffer that a kernel will fill."""

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        """A buffer of zeros."""

    def run(self, kernel: str, *arguments: Buffer | int | float) -> None:
        """Run a kernel. Outputs come first. The CPU kernels' docstrings say what each does."""

    def sweep(self, *arguments: Buffer | int) -> None:
        """Advance the bounding chains; see `aibt_gpu.backends.cpu.sweep.sweep`."""

    def updates_per_call(self) -> int:
        """The site updates that one `sweep` should stay within, so that it can be interrupted."""
