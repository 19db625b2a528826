"""Joining a Ray cluster, or starting one that listens on loopback and sends nothing out."""

import logging
import os
import secrets
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aibt_gpu import machine
from aibt_gpu.errors import BackendError, InputError
from aibt_gpu.extras import require

_QUIET = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Otherwise Ray finds its address by way of a public one.
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    """Set environment variables for a while."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _numba_cache() -> dict[str, str]:
    """Name the user's cache of kernels, if it is in use. Only on Linux does a variable already do so."""
    if (
        sys.platform == "linux"
        or "NUMBA_CACHE_DIR" in os.environ
        or os.access(Path(__file__).parent, os.W_OK)
    ):
        return {}
    from numba.misc.appdirs import AppDirs

    return {"NUMBA_CACHE_DIR": AppDirs(appname="numba", appauthor=False).user_cache_dir}


@contextmanager
def private_settings() -> Iterator[dict[str, str]]:
    """Keep Ray to this machine, and give the further variables that its processes must start with.

    Ray asks cloud metadata services about the machine unless ~/ray_bootstrap_config.yaml exists, so its
    processes get a home of their own. Compiled kernels stay in the user's caches.
    """
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or _process_token}
    with tempfile.TemporaryDirectory(prefix="aibt-") as home, environment(_QUIET | token):
        (Path(home) / "ray_bootstrap_config.yaml").write_text("{}\n")
        constants: Any = require("ray._private.ray_constants", "ray", "a cluster")
        caches = {"XDG_CACHE_HOME": ".cache", "CUPY_CACHE_DIR": ".cupy/kernel_cache"}
        # It is read once, on import.
        before, constants.ENABLE_RAY_CLUSTER = constants.ENABLE_RAY_CLUSTER, False
        try:
            kept = {name: os.environ.get(name, str(Path.home() / path)) for name, path in caches.items()}
            kept |= _numba_cache()
            homes = {"HOME": home, "USERPROFILE": home}  # Windows looks at the second.
            yield {**homes, "PYTHONUSERBASE": site.getuserbase(), **kept, **_ONE_THREAD}
        finally:
            constants.ENABLE_RAY_CLUSTER = before


_process_token = secrets.token_hex(32)  # Ray reads the token once in a process, so it must not change.


def _start(ray: Any, resources: dict[str, Any], tries: int = 2) -> None:
    """Start Ray. A first start from a cold disk can outlast Ray's own patience, where a second does not."""
    try:
        ray.init("local", include_dashboard=False, logging_level=logging.ERROR, **resources)
    except Exception as error:  # When a process of Ray's is slow to start, it raises a bare Exception.
        ray.shutdown()
        if tries > 1:
            return _start(ray, resources, tries - 1)
        cause = (str(error).strip() or repr(error)).splitlines()[0]
        raise BackendError(f"Ray did not start ({cause}); if the machine is busy, try again") from error


@contextmanager
def connected(address: str | None, **resources: Any) -> Iterator[Any]:
    """Give the `ray` module, connected. A cluster that this did not start is left running."""
    if address == "local":
        with private_settings() as variables:
            ray = require("ray", "ray", "a cluster")
            if ray.is_initialized():
                raise InputError('Ray is already running in this process; leave out "local" to use it')
            try:
                # Ray would size itself by the whole machine, whatever a Slurm job was given.
                store = int(min(max(machine.memory() / 10, 1 << 27), 1 << 31))
                resources = {"num_cpus": machine.cores(), "object_store_memory": store, **resources}
                with environment(variables):
                    _start(ray, resources)
                yield ray
            finally:
                ray.shutdown()
        return
    ray = require("ray", "ray", "a cluster")
    if ray.is_initialized():
        yield ray
        return
    if address and address.startswith("ray://"):
        require("grpc", "ray", "a ray:// address")
    try:
        ray.init(address or "auto", logging_level=logging.ERROR)
    except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        cause = str(error).strip().splitlines()[0]
        raise BackendError(
            f"cannot join Ray at {address or 'auto'!r} ({cause}); from outside a cluster give "
            'ray://HOST:10001, or "local" to start one here'
        ) from error
    try:
        yield ray
    finally:
        ray.shutdown()  # This disconnects; it stops only what this process started.
