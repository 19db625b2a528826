"""The command `aibt serve`."""

import ipaddress
import os
import signal
import socket
from contextlib import suppress
from typing import Any

import click

from aibt_gpu.cli.common import Grouped, backend_option
from aibt_gpu.errors import BackendError, InputError

_POSITIVE = click.IntRange(1)


def _check_address(host: str, port: int, token: str | None) -> None:
    try:
        local = host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = False
    if not local and not token:
        raise InputError(
            f"--host {host} is open to other machines; set AIBT_TOKEN to a bearer token for clients"
        )
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error.strerror}); choose another --port or --host"
        ) from error


@click.command(
    cls=Grouped,
    groups={
        "Where it runs": "host port backend replicas",
        "Limits": "body_bytes length draws work seconds queue max_batch",
    },
)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", type=click.IntRange(1, 65535), default=8000, show_default=True, help="The port to listen on."
)
@backend_option
@click.option(
    "--replicas",
    type=_POSITIVE,
    help="How many processes sample.  [default: one for each GPU, or one on all cores]",
)
@click.option(
    "--max-batch",
    type=_POSITIVE,
    default=64,
    show_default=True,
    help="The most short requests that are run as one batch.",
)
@click.option(
    "--queue", type=_POSITIVE, help="The most requests in hand; any more get the status 503.  [default: 128]"
)
@click.option(
    "--max-body", "body_bytes", type=_POSITIVE, help="The largest upload, in bytes.  [default: 16 MiB]"
)
@click.option(
    "--max-length", "length", type=_POSITIVE, help="The most samples in one signal.  [default: 131072]"
)
@click.option("--max-draws", "draws", type=_POSITIVE, help="The most draws for one signal.  [default: 10000]")
@click.option(
    "--max-work",
    "work",
    type=_POSITIVE,
    help="The most signals x samples x draws in one request.  [default: 2^27]",
)
@click.option(
    "--max-seconds", "seconds", type=_POSITIVE, help="The longest that one request may run.  [default: 120]"
)
def serve(host: str, port: int, backend: str, replicas: int | None, max_batch: int, **limits: Any) -> None:
    """Serve a web page that denoises files, and the same over HTTP for programs.

    \b
    Examples:
      aibt serve
      aibt serve --host 0.0.0.0 --port 8080

    The first is for you alone, at http://127.0.0.1:8000. The second is open to other machines, so it needs
    a secret in the environment variable AIBT_TOKEN, which each user must then give.
    """
    import asyncio

    from aibt_gpu import machine
    from aibt_gpu.backends.cuda.device import has_nvidia_driver
    from aibt_gpu.cluster.connection import connected
    from aibt_gpu.cluster.worker import nvidia_gpus
    from aibt_gpu.extras import require
    from aibt_gpu.service.limits import Limits

    token = os.environ.pop("AIBT_TOKEN", "").strip() or None  # Ray's processes have no need of it.
    _check_address(host, port, token)
    for module in ("fastapi", "plotly", "prometheus_client", "python_multipart", "uvicorn"):
        require(module, "serve", "the service")
    cores = machine.cores()
    with connected("local", num_cpus=max(cores, replicas or 1), log_to_driver=False) as ray:
        from aibt_gpu.service import local
        from aibt_gpu.service.api import token_digest

        gpus = nvidia_gpus(ray.cluster_resources()) if backend != "cpu" and has_nvidia_driver() else 0
        if backend == "cuda" and not gpus:
            raise BackendError("--backend cuda needs an NVIDIA GPU, and Ray sees none; check nvidia-smi")
        if gpus and (replicas or 0) > gpus:
            raise InputError(f"--replicas {replicas} is more than the {gpus} GPUs; each replica takes one")
        replicas = replicas or min(gpus, cores) or 1
        serving = local.serve(
            (host, port),
            token_digest(token) if token else None,
            Limits(**{name: value for name, value in limits.items() if value is not None}),
            replicas=replicas,
            backend=backend if gpus else "cpu",
            threads=max(1, cores // replicas),
            max_batch=max_batch,
        )
        click.echo("Starting; the first start on a machine compiles the kernels.", err=True)
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # Ray's own handler would dump a stack.
        with suppress(KeyboardInterrupt):
            asyncio.run(serving)
