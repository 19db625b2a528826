"""The real server, over real HTTP."""

import io
import json
import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest

import aibt_gpu as aibt
from tests.processes import healthy, listening_addresses, serving
from tests.support import ROOT, noise_mixtures, noisy_steps, wait_until

pytestmark = [pytest.mark.ray, pytest.mark.slow]

TOKEN = "a-token-for-the-tests"
Y = noisy_steps(128)
NPY = {"content-type": "application/x-npy"}
SLOW = {
    "coefficients": [0.0] * 4095,
    "sigma": 1,
    "prior": {"lam": 3.0, "gamma": 40, "tau": 0.01},
    "draws": 1000,
}


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("service") / "log"
    flags = "--queue", 40, "--max-body", 200_000, "--max-seconds", 4, "--max-length", 4096
    with (
        open(log, "w") as stream,
        serving(*flags, env={**os.environ, "AIBT_TOKEN": TOKEN}, stdout=stream) as (process, url),
    ):
        yield process, url, log


@pytest.fixture
def client(server):
    limits = httpx.Limits(max_connections=200)
    with httpx.Client(
        base_url=server[1],
        headers={"authorization": f"Bearer {TOKEN}"},
        timeout=120,
        trust_env=False,
        limits=limits,
    ) as client:
        yield client
    assert healthy(server[1])


def at_once(call, count):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(call, range(count)))


def test_32_clients_share_batches_and_each_gets_the_librarys_result(client):
    replies = at_once(lambda seed: client.post("/v1/denoise", json={"y": list(Y + seed), "seed": seed}), 32)
    for seed, reply in enumerate(replies):
        expected, got = aibt.denoise(Y + seed, seed=seed), reply.json()
        assert [got[key] for key in ("estimate", "lower", "upper")] == np.array(
            [expected.estimate, expected.lower, expected.upper]
        ).tolist()
        assert (
            got["sigma"] == expected.sigma
            and got["diagnostics"]["sweeps"] == expected.diagnostics.sweeps.tolist()
        )
    assert max(int(reply.headers["x-batch-size"]) for reply in replies) > 1


def test_sample_requests_with_different_priors_are_merged_too(client):
    def arguments(seed):
        return {
            "sigma": 0.5 + seed / 30,
            "seed": seed,
            "draws": 1 + seed,
            "prior": {"lam": 1.2, "gamma": 0.9 + seed / 20},
        }

    x = np.linspace(-3, 3, 511)
    replies = at_once(
        lambda seed: client.post("/v1/sample", json={"coefficients": list(x), **arguments(seed)}), 32
    )
    for seed, reply in enumerate(replies):
        assert all(
            reply.json()[name] == array.tolist()
            for name, array in aibt.sample(x, **arguments(seed))._asdict().items()
        )
    assert max(int(reply.headers["x-batch-size"]) for reply in replies) > 1


def test_npy_in_npz_out_and_a_prior_passed_back(client):
    y = noisy_steps(3, 64).T
    reply = client.post(
        "/v1/denoise?axis=0&seed=4&wavelet=haar",
        content=npy(y),
        headers=NPY | {"accept": "application/x-npz"},
    )
    archive = np.load(io.BytesIO(reply.content))
    assert np.array_equal(archive["estimate"], aibt.denoise(y, axis=0, seed=4, wavelet="haar").estimate)
    fitted = {"prior": json.loads(archive["json"].item())["prior"], "sigma": list(archive["sigma"])}
    again = client.post(
        "/v1/denoise", json={"y": y.tolist(), "axis": 0, "seed": 4, "wavelet": "haar", **fitted}
    )
    assert again.json()["estimate"] == archive["estimate"].tolist()


def test_a_null_is_a_gap_and_the_reply_says_so(client):
    reply = client.post("/v1/denoise", json={"y": [*Y[:20], None, *Y[:20]]}).json()
    assert len(reply["estimate"]) == 41 and "approximate" in reply["diagnostics"]["notes"][0]


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_noise_models_and_times_give_the_librarys_result_and_the_noise_can_be_passed_back(client):
    y, days = noise_mixtures(), np.datetime64("2020-01-01") + (np.arange(300) ** 1.3).astype(int)
    body = {"y": np.where(np.isnan(y), None, y).tolist(), "x": list(map(str, days)), "draws": 16}
    for options in ({"outliers": True}, {"errors": list(np.linspace(0.1, 0.5, 300))}):
        reply, expected = (
            client.post("/v1/denoise", json=body | options).json(),
            aibt.denoise(y, x=days, draws=16, **options),
        )
        np.testing.assert_allclose(
            [reply["upper"], reply["noise"]["sd"]], [expected.upper, expected.noise.sd], atol=1e-6
        )
        assert reply["noise"]["kind"] == list(expected.noise.kind)
        again = client.post("/v1/denoise", json=body | {"noise": reply["noise"], "prior": reply["prior"]})
        np.testing.assert_allclose(again.json()["estimate"], reply["estimate"], atol=1e-8)


def test_health_and_openapi(client, server):
    assert httpx.get(f"{server[1]}/healthz", trust_env=False).json()["backend"] in ("cpu", "cuda")
    spec = client.get("/openapi.json").json()
    assert set(spec["paths"]) == {"/healthz", "/v1/denoise", "/v1/sample"}
    assert set(re.findall(r'#/components/schemas/(\w+)"', json.dumps(spec))) == set(
        spec["components"]["schemas"]
    )
    assert listening_addresses(server[0]) <= {"127.0.0.1", "::1"}


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        ({"content": b'{"y": [1, 2'}, 422, "Invalid JSON"),
        ({"content": b"[" * 100_000}, 422, "Invalid JSON"),
        ({"content": b'{"y": [1, 2, 3, 4, 5, 6, 7, Infinity]}'}, 422, "finite"),
        ({"content": b'{"y": [1, 2, 3, 4, 5, 6, 7, 1e999]}'}, 422, "finite"),
        ({"json": {"y": [[1] * 9, [1] * 8]}}, 422, "ragged"),
        ({"json": {"y": "/etc/hostname"}}, 422, "y: "),
        ({"json": {"y": list(Y), "file": "x"}}, 422, "file: "),
        ({"json": {"y": list(Y), "x": ["noon"] * 128}}, 422, "ISO 8601"),
        ({"json": {"y": list(Y), "wavelet": "morl"}}, 422, "wavelet"),
        ({"json": {"y": list(Y), "draws": 10**7}}, 422, "allows 10,000"),
        ({"json": {"y": [0] * 5000}}, 422, "allows 4,096"),
        ({"json": {"y": [[0] * 4000] * 4, "draws": 10_000}}, 422, "signals x samples x draws"),
        ({"content": npy(Y)[:-3], "headers": NPY}, 422, "truncated"),
        ({"content": npy(Y)[:20], "headers": NPY}, 422, "not a valid .npy"),
        ({"content": npy(np.array([{}] * 9)), "headers": NPY}, 422, "pickle"),
        ({"content": npy(Y * np.inf), "headers": NPY}, 422, "inf"),
        ({"content": bytes(200_001)}, 413, "200,000 bytes"),
        ({"content": [bytes(50_000)] * 5}, 413, "200,000 bytes"),
        ({"json": {"y": list(Y)}, "headers": {"authorization": ""}}, 401, "token"),
        ({"json": {"y": list(Y)}, "headers": {"authorization": f"Bearer {TOKEN}x"}}, 401, "token"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_with_its_cause(client, request_, status, cause):
    reply = client.post("/v1/denoise", **request_)
    assert reply.status_code == status and cause in reply.json()["detail"]


def test_bad_and_slow_requests_do_not_fail_those_batched_with_them(client):
    good = SLOW | {"prior": None, "draws": 2}
    bodies = [SLOW, good | {"coefficients": [1e14] * 4095}, *[good] * 10]
    slow, bad, *rest = at_once(lambda i: client.post("/v1/sample", json=bodies[i]), len(bodies))
    assert (slow.status_code, bad.status_code) == (422, 422) and "over 4 s" in slow.text and "tau" in bad.text
    expected = aibt.sample(good["coefficients"], sigma=1, draws=2).coefficients.tolist()
    assert all(reply.json()["coefficients"] == expected for reply in rest)


def test_a_full_queue_answers_503_with_retry_after(client):
    replies = at_once(lambda _: client.post("/v1/denoise", json={"y": list(Y), "draws": 4000}), 100)
    assert {reply.status_code for reply in replies} == {200, 503}
    assert all(reply.headers["retry-after"] for reply in replies if reply.status_code == 503)


def test_the_examples_in_the_docs_run(server, tmp_path):
    page = (ROOT / "docs" / "service.md").read_text().replace("http://127.0.0.1:8000", server[1])
    (curl,), (python,) = (
        re.findall(r"```sh\n(curl.*?)```", page, re.S),
        re.findall(r"```python\n(.*?)```", page, re.S),
    )
    options = {"env": {**os.environ, "AIBT_TOKEN": TOKEN, "no_proxy": "*"}, "cwd": tmp_path}
    assert len(json.loads(subprocess.check_output(["sh", "-c", curl], **options))["estimate"]) == 8
    subprocess.run([sys.executable, "-c", python], check=True, **options)


@pytest.mark.parametrize(("replica", "retryable"), [("Sampler", {503}), ("Gateway", {500, 503})])
def test_service_returns_by_itself_after_a_replica_is_killed_under_load(client, server, replica, retryable):
    replies, stop, expected = [], threading.Event(), aibt.denoise(Y).estimate.tolist()

    def load(_):
        for _ in range(2000):
            if not stop.wait(0.02):
                replies.append(client.post("/v1/denoise", json={"y": list(Y)}))

    with ThreadPoolExecutor(8) as pool:
        clients = pool.map(load, range(8))
        try:
            wait_until(lambda: len(replies) > 20)
            (victim,) = [
                p for p in server[0].children(recursive=True) if f"aibt:{replica}" in " ".join(p.cmdline())
            ]
            victim.kill()
            enough = len(replies) + 40
            wait_until(
                lambda: len(replies) > enough and all(reply.status_code == 200 for reply in replies[-20:])
            )
        finally:
            stop.set()
        list(clients)
    assert all(
        r.json()["estimate"] == expected if r.status_code == 200 else r.status_code in retryable
        for r in replies
    )


def test_the_token_is_in_no_log(server):
    (logs,) = {
        arg.partition("=")[2]
        for p in server[0].children()
        for arg in p.cmdline()
        if arg.startswith("--log_dir=")
    }
    files = [server[2], *(path for path in Path(logs).rglob("*") if path.is_file())]
    assert len(files) > 5 and not [path for path in files if TOKEN.encode() in path.read_bytes()]
