"""The Ray Serve application: one light gateway in front of a sampler replica for each GPU."""

import asyncio
import importlib
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import ray
from ray import serve
from ray.exceptions import RayActorError

from aibt_gpu.backends.selection import select
from aibt_gpu.denoising import denoise as denoising
from aibt_gpu.errors import AibtError, BackendError, InputError
from aibt_gpu.sampler import sample as sampling
from aibt_gpu.service.api import make_api, token_digest
from aibt_gpu.service.batcher import MAX_BATCH, Batcher
from aibt_gpu.service.limits import Limits

TOKEN_VARIABLE = "AIBT_TOKEN"
_HEALTH_SECONDS = 5.0


def _listen_on_own_address() -> None:
    """Serve opens a port for calls between replicas on every interface, and has no setting for it.

    It does so after the replica's constructor, which can therefore narrow it to the node's own address.
    For `aibt serve` that is loopback.
    """
    replica: Any = importlib.import_module("ray.serve._private.replica")
    if bind := getattr(replica, "add_port_to_grpc_server", None):
        host = ray.util.get_node_ip_address()
        host = f"[{host}]" if ":" in host else host
        replica.add_port_to_grpc_server = lambda server, address: bind(server, address.replace("[::]", host))


class Sampler:
    """One backend and its batcher. Serve reports it ready only after compiling and a trial run."""

    def __init__(self, backend: str, threads: int, limits: Limits, max_batch: int) -> None:
        _listen_on_own_address()
        self._backend = select(backend, threads, denoising.probe)
        sampling.probe(self._backend)
        denoising.denoise(
            [0.0, 1, 0, 1, 9, 8, 9, 7], estimator="median", backend=self._backend, progress=False
        )
        self._batcher = Batcher(self._backend, limits.seconds, max_batch)

    async def check_health(self) -> None:
        """Serve replaces a replica when this raises. After most faults a process cannot use its GPU again."""
        await asyncio.to_thread(self._backend.check)

    async def backend(self) -> str | AibtError:
        try:
            await self.check_health()
        except AibtError as error:
            return error
        return self._backend.name

    async def submit(self, work: Any) -> Any:
        try:
            return *await self._batcher.submit(work), self._backend.name
        except AibtError as error:
            return error  # As a value, it arrives free of Ray's traceback.


class _Replicas:
    """The samplers, as the routes see them."""

    def __init__(self, limits: Limits) -> None:
        self._seconds = 3 * limits.seconds

    async def _call(self, method: str, seconds: float, *arguments: Any) -> Any:
        try:
            async with asyncio.timeout(seconds):
                value = await getattr(self._handle, method).remote(*arguments)
        except TimeoutError as error:
            raise BackendError("no replica answered in time") from error
        except RayActorError as error:
            raise BackendError("a replica was lost, and another is starting") from error
        if isinstance(value, AibtError):
            raise value
        return value

    @cached_property
    def _handle(self) -> Any:
        return serve.get_deployment_handle("Sampler")

    async def backend(self) -> str:
        return await self._call("backend", _HEALTH_SECONDS)

    async def submit(self, work: Any) -> Any:
        return await self._call("submit", self._seconds, work)


def application(
    *,
    replicas: int,
    gpu: bool,
    backend: str,
    threads: int,
    limits: Limits,
    token: str | None,
    max_batch: int = MAX_BATCH,
) -> Any:
    """The bound application. The gateway's own count bounds the queue, so Serve's limits lie above it."""
    digest, room = token_digest(token) if token else None, 2 * limits.queue + 64
    common: dict[str, Any] = {
        "max_ongoing_requests": room,
        "health_check_period_s": 2,
        "graceful_shutdown_wait_loop_s": 0.2,
        "logging_config": {"enable_access_log": False},
    }
    resources = {"num_cpus": threads, "num_gpus": int(gpu)}
    sampler = serve.deployment(Sampler, num_replicas=replicas, ray_actor_options=resources, **common)

    @serve.deployment(ray_actor_options={"num_cpus": 0}, max_queued_requests=room, **common)
    @serve.ingress(lambda: make_api(_Replicas(limits), limits, digest))
    class Gateway:
        def __init__(self, samplers: Any) -> None:
            """Taking the samplers makes them part of the application; the routes find them by name."""
            _listen_on_own_address()

    return Gateway.bind(sampler.bind(backend, threads, limits, max_batch))  # type: ignore[attr-defined]


def build(arguments: Mapping[str, Any]) -> Any:
    """The entry point of a KubeRay RayService. It listens beyond loopback, so it insists on a token."""
    if not (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
        raise InputError(f"set {TOKEN_VARIABLE} to the bearer token that clients must send")
    backend = arguments.get("backend", "cuda")
    return application(
        replicas=arguments.get("replicas", 1),
        gpu=backend != "cpu",
        backend=backend,
        threads=arguments.get("threads", 1),
        limits=Limits(**arguments.get("limits", {})),
        token=token,
    )
