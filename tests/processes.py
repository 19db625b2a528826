"""Starting `aibt` as users do, and ending all that it started."""

import socket
import subprocess
from contextlib import contextmanager, suppress

import httpx
import psutil

from tests.support import AIBT, wait_until


@contextmanager
def running(*arguments, program=AIBT, **options):
    process = psutil.Popen([*program, *map(str, arguments)], **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            family = process.children(recursive=True)
            process.terminate()
            psutil.wait_procs([process], 30)
            end(process, *family)


def end(*processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def listening_addresses(process):
    addresses = set()
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            addresses |= {c.laddr.ip for c in member.net_connections() if c.status == psutil.CONN_LISTEN}
    return {address.removeprefix("::ffff:") for address in addresses}


def healthy(url):
    try:
        return httpx.get(httpx.URL(url).join("/healthz"), trust_env=False, timeout=20).status_code == 200
    except httpx.TransportError:
        return False


@contextmanager
def serving(*flags, **options):
    """The process and the URL of a real server."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with running("serve", "--port", port, *flags, stderr=subprocess.STDOUT, **options) as process:
        url = f"http://127.0.0.1:{port}"
        wait_until(lambda: process.poll() is not None or healthy(url), 300)
        assert process.poll() is None
        yield process, url
