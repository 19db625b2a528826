"""A sampler is a process with one backend. It reads requests, batches them and writes their replies."""

import asyncio
import sys
from collections.abc import Hashable
from typing import Any, NamedTuple, get_args

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.kernels import Kernel
from aibt_gpu.backends.selection import select
from aibt_gpu.denoising import denoise as denoising
from aibt_gpu.errors import AibtError
from aibt_gpu.sampler import sample as sampling
from aibt_gpu.service.batcher import MAX_BATCH, Batcher, Then, Work
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import ZIP, Message, Reply, State
from aibt_gpu.service.upload import Upload
from aibt_gpu.service.work import Denoising, Sampling

_SMALL_BYTES = 1 << 16
_COST_OF_A_BYTE = 16  # Reading a byte of text takes about as long as drawing so many values.
# After each kernel a short request waits for Python's lock, for so long if a long one is reading its file.
_TURN_SECONDS = 2e-4
_WORK: dict[str, Any] = {"denoise": Denoising, "sample": Sampling, "file": Upload}


class Reading(NamedTuple):
    """The first stage of a request whose body may be slow to read. It is timed and stopped like any work."""

    message: Message
    limits: Limits

    @property
    def cost(self) -> int:
        return _COST_OF_A_BYTE * len(self.message.body)

    @property
    def kind(self) -> Hashable:
        return id(self)

    def checked(self) -> Work:
        """Read the body, and hold it to the limits."""
        return _WORK[self.message.route].checked(self.message, self.limits)

    @staticmethod
    def run(backend: Backend, merged: list["Reading"]) -> list[Then]:
        return [Then(each.checked()) for each in merged]


class Sampler:
    """The actor that answers requests. It returns errors, to keep Ray's traceback off them."""

    def __init__(self, backend: str, threads: int, limits: Limits, max_batch: int = MAX_BATCH) -> None:
        self._backend, self._limits = select(backend, threads, denoising.self_check), limits
        self._backend.prepare(get_args(Kernel), False)
        sampling.self_check(self._backend)
        denoising.denoise([0.0, 1, 0, 1, 9, 8, 9, 7], backend=self._backend, progress=False)
        self._batcher = Batcher(self._backend, limits, max_batch)
        sys.setswitchinterval(_TURN_SECONDS)

    async def check_health(self) -> None:
        """Raise if the sampler must be replaced. After most faults a process cannot use its GPU again."""
        self._batcher.check()
        await asyncio.to_thread(self._backend.check)

    async def state(self) -> State | AibtError:
        """Say what it is doing."""
        try:
            await self.check_health()
        except AibtError as error:
            return error
        return State(self._backend.name, *self._batcher.counts())

    async def submit(self, message: Message) -> tuple[Reply, int] | AibtError:
        """Give the reply, and the size of its batch. This is cancelled when the client has gone."""
        reading = Reading(message, self._limits)
        is_small = len(message.body) < _SMALL_BYTES and message.route != "file" and message.body[:2] != ZIP
        try:
            return await self._batcher.submit(reading.checked() if is_small else reading)
        except AibtError as error:
            return error
