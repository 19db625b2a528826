"""On one machine the gateway runs in this process, and the samplers are Ray actors.

Ray Serve is not used here, since passing on a request costs it more than it does to denoise a short signal.
"""

import asyncio
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ray
import uvicorn
from ray.exceptions import RayActorError, RayError

from aibt_gpu.errors import BackendError
from aibt_gpu.service.api import NOT_READY, make_api
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import Message
from aibt_gpu.service.sampler import Sampler

_CHECK_SECONDS, _SILENT_SECONDS = 1.0, 30.0
_DRAIN_SECONDS = 20  # After Ctrl-C, the requests in hand have so long to finish.
_IDLE_SECONDS = 90  # Clients drop an idle connection sooner, so that none is closed as they begin to use it.


class _Replica:
    """One sampler, and any that take its place."""

    def __init__(self, new_actor: Callable[[], Any]) -> None:
        self._new_actor, self.is_ready, self.load = new_actor, False, 0

    async def start(self) -> None:
        self.actor = self._new_actor()
        await self.actor.check_health.remote()
        self.is_ready = True

    async def keep_alive(self) -> None:
        while True:
            with suppress(RayError, TimeoutError):
                if not self.is_ready:
                    await self.start()
                while True:
                    await asyncio.wait_for(self.actor.check_health.remote(), _SILENT_SECONDS)
                    await asyncio.sleep(_CHECK_SECONDS)
            self.is_ready = False
            print("A sampler has failed, and another is starting.", file=sys.stderr)
            ray.kill(self.actor)
            await asyncio.sleep(_CHECK_SECONDS)

    async def ask(self, method: str, *arguments: Any) -> Any:
        self.load += 1
        answer = getattr(self.actor, method).remote(*arguments)
        try:
            return await answer
        except RayActorError as error:
            self.is_ready = False
            raise BackendError(NOT_READY) from error
        except asyncio.CancelledError:
            ray.cancel(answer)
            raise
        finally:
            self.load -= 1


class _Replicas:
    """The local samplers, as the routes see them."""

    def __init__(self, replicas: list[_Replica]) -> None:
        self._replicas = replicas

    def _ready(self) -> list[_Replica]:
        if ready := [replica for replica in self._replicas if replica.is_ready]:
            return ready
        raise BackendError(NOT_READY)

    async def states(self) -> list[Any]:
        return await asyncio.gather(*(replica.ask("state") for replica in self._ready()))

    async def submit(self, message: Message) -> Any:
        return await min(self._ready(), key=lambda replica: replica.load).ask("submit", message)


async def serve(
    address: tuple[str, int],
    digest: bytes | None,
    limits: Limits,
    *,
    replicas: int,
    backend: str,
    threads: int,
    max_batch: int,
) -> None:
    """Serve until a signal comes. Each sampler takes a GPU, unless the backend is the CPU."""
    needs = {"num_cpus": threads, "num_gpus": int(backend != "cpu"), "max_concurrency": limits.calls}
    actors: Any = ray.remote(Sampler).options(**needs)
    each = [_Replica(lambda: actors.remote(backend, threads, limits, max_batch)) for _ in range(replicas)]
    try:
        await asyncio.gather(*(replica.start() for replica in each))
    except RayError as error:
        raise BackendError(f"the samplers did not start: {str(error).strip().splitlines()[-1]}") from error
    keepers = [asyncio.create_task(replica.keep_alive()) for replica in each]
    host, port = address
    settings = uvicorn.Config(
        make_api(_Replicas(each), limits, digest),
        host,
        port,
        log_level="warning",
        timeout_keep_alive=_IDLE_SECONDS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    print(f"Serving on http://{f'[{host}]' if ':' in host else host}:{port}; Ctrl-C stops.", file=sys.stderr)
    try:
        await uvicorn.Server(settings).serve()
    finally:
        for keeper in keepers:
            keeper.cancel()
