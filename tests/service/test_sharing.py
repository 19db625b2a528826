"""No client can stall a real server: neither `aibt serve`, nor the Ray Serve application of a cluster."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import pytest

import aibt_gpu as aibt
from tests.processes import healthy, serving
from tests.service.support import TOKEN, Y, npy, table
from tests.support import noisy_steps, wait_until

pytestmark = [pytest.mark.ray, pytest.mark.slow]

ON_A_CLUSTER = """
import signal, sys
from aibt_gpu.cluster.connection import connected

with connected("local", num_cpus=2):
    from ray import serve
    from aibt_gpu.service.app import build

    serve.start(http_options={"host": "127.0.0.1", "port": int(sys.argv[-1])})
    serve.run(build({"backend": "cpu", "threads": 2}), name="aibt")
    signal.pause()
"""


@pytest.fixture(scope="module", params=["one machine", "cluster"])
def shared(request):
    program = {"program": [sys.executable, "-c", ON_A_CLUSTER]} if request.param == "cluster" else {}
    with (
        serving(**program, env={**os.environ, "AIBT_TOKEN": TOKEN}, stdout=subprocess.DEVNULL) as (
            process,
            url,
        ),
        httpx.Client(
            base_url=url, headers={"authorization": f"Bearer {TOKEN}"}, timeout=120, trust_env=False
        ) as client,
    ):
        yield process, client


def busy(client):
    health = client.get("/healthz").json()
    return health["running"] + health["waiting"]


def send_a_long_request(client):
    """Its client leaves when the connection that is returned is closed."""
    body, connection = (
        npy(noisy_steps(131_072)),
        socket.create_connection(("127.0.0.1", client.base_url.port)),
    )
    head = f"POST /v1/denoise?draws=1000 HTTP/1.1\r\nHost: here\r\nAuthorization: Bearer {TOKEN}\r\n"
    connection.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
    return connection


def test_long_requests_hold_up_no_short_one_and_stop_when_abandoned(shared):
    process, client = shared

    def latency():
        replies = [client.post("/v1/denoise", json={"y": list(Y)}).raise_for_status() for _ in range(15)]
        return np.median([reply.elapsed.total_seconds() for reply in replies])

    def cpu_seconds():
        return sum(sampler.cpu_times()[:2])

    (sampler,) = [p for p in process.children(recursive=True) if "Sampler" in " ".join(p.cmdline())]
    usual, before = latency(), cpu_seconds()
    with ExitStack() as connections:
        for _ in range(4):
            connections.enter_context(send_a_long_request(client))
        wait_until(lambda: busy(client) == 4 and cpu_seconds() > before + 3)
        assert latency() < 5 * usual and busy(client) == 4
    wait_until(lambda: busy(client) == 0, 5)

    before = cpu_seconds()
    time.sleep(1)
    assert cpu_seconds() - before < 0.3
    assert 'aibt_requests_total{route="/v1/denoise",status="499"} 4' in client.get("/metrics").text


def test_the_page_and_the_file_route_are_there(shared):
    _, client = shared
    assert "Drop a file" in client.get("/").text
    assert client.post("/v1/denoise/file", files={"file": table()}).text.startswith("t,a,b,a_estimate")


def test_the_service_returns_by_itself_after_its_sampler_is_killed_under_load(shared):
    process, client = shared
    replies, expected = [], aibt.denoise(Y).estimate.tolist()

    def recovered():
        codes = [reply.status_code for reply in replies]
        return 503 in codes and codes[-20:] == [200] * 20

    def load(_):
        for _ in range(3000):
            if not recovered():
                replies.append(client.post("/v1/denoise", json={"y": list(Y)}))
                time.sleep(0.02 if replies[-1].status_code == 200 else 0.2)

    with ThreadPoolExecutor(8) as pool:
        clients = pool.map(load, range(8))
        wait_until(lambda: len(replies) > 20)
        (victim,) = [p for p in process.children(recursive=True) if "Sampler" in " ".join(p.cmdline())]
        victim.kill()
        wait_until(lambda: not healthy(client.base_url))
        list(clients)
    assert recovered() and healthy(client.base_url)
    assert all(
        r.json()["estimate"] == expected if r.status_code == 200 else r.status_code == 503 for r in replies
    )
