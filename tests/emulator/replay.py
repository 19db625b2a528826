"""A device that takes no time, so that what is timed is the host's own work."""

import numpy as np

from tests.emulator import Emulator


class Remembering(Emulator):
    """It keeps what each download gave."""

    def __init__(self, **options):
        super().__init__(**options)
        self.answers = []

    def download(self, stream, buffers):
        self.answers.append(super().download(stream, buffers))
        return [array.copy() for array in self.answers[-1]]


class _Nothing:
    def __init__(self, shape, dtype):
        self.shape, self.dtype = shape, np.dtype(dtype)

    def __getitem__(self, rows):
        return _Nothing((len(range(self.shape[0])[rows]), *self.shape[1:]), self.dtype)


class Replay:
    """It runs no kernel, and answers the same call as a `Remembering` did. Copies each way are still made."""

    name = "replay"

    def __init__(self, original):
        self.shared_memory, self.resident_blocks = original.shared_memory, original.resident_blocks
        self.free_memory, self._answers = original.free_memory, iter(original.answers)

    def allocate(self, stream, shape, dtype, zeroed):
        return _Nothing(shape, dtype)

    def upload(self, stream, array):
        return _Nothing(array.copy().shape, array.dtype)

    def download(self, stream, buffers):
        answer = next(self._answers)
        assert [buffer.shape for buffer in buffers] == [array.shape for array in answer]
        return [array.copy() for array in answer]

    def address(self, buffer):
        return 0

    def _nothing(self, *_):
        pass

    new_stream = launch = mark = wait = _nothing
