"""On a cluster the service is a Ray Serve application: one gateway in front of a sampler for each GPU."""

import asyncio
import os
from collections.abc import Awaitable, Mapping
from functools import cached_property
from typing import Any

from ray import serve
from ray.exceptions import RayActorError
from ray.serve.exceptions import DeploymentUnavailableError

from aibt_gpu.errors import BackendError, InputError
from aibt_gpu.service.api import NOT_READY, make_api, token_digest
from aibt_gpu.service.batcher import MAX_BATCH
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import Message
from aibt_gpu.service.sampler import Sampler

TOKEN_VARIABLE = "AIBT_TOKEN"


class _Replicas:
    """Ray Serve's samplers, as the routes see them."""

    @cached_property
    def _handle(self) -> Any:
        return serve.get_deployment_handle("Sampler")

    async def _answer(self, asked: Awaitable[Any]) -> Any:
        try:
            return await asked
        except (RayActorError, DeploymentUnavailableError) as error:
            raise BackendError(NOT_READY) from error

    async def states(self) -> list[Any]:
        return await self._answer(self._handle.broadcast("state").results_async())

    async def submit(self, message: Message) -> Any:
        response = self._handle.submit.remote(message)
        try:
            return await self._answer(response)
        except asyncio.CancelledError:
            response.cancel()
            raise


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
    """Give the bound application."""
    digest = token_digest(token) if token else None
    common: dict[str, Any] = {
        "max_ongoing_requests": limits.calls,
        "health_check_period_s": 2,
        "graceful_shutdown_wait_loop_s": 0.2,
        "logging_config": {"enable_access_log": False},
    }
    resources = {"num_cpus": threads, "num_gpus": int(gpu)}
    sampler = serve.deployment(Sampler, num_replicas=replicas, ray_actor_options=resources, **common)

    @serve.deployment(ray_actor_options={"num_cpus": 0}, max_queued_requests=limits.calls, **common)
    @serve.ingress(lambda: make_api(_Replicas(), limits, digest))
    class Gateway:
        def __init__(self, samplers: Any) -> None:
            """Take the samplers, which makes them part of the application. The routes find them by name."""

    return Gateway.bind(sampler.bind(backend, threads, limits, max_batch))  # type: ignore[attr-defined]


def build(arguments: Mapping[str, Any]) -> Any:
    """Make the application for a KubeRay RayService. It listens beyond loopback, so it insists on a token."""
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
