"""The real server, over real HTTP."""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest

import aibt_gpu as aibt
from tests.processes import healthy, listening_addresses
from tests.service.support import TOKEN, Y
from tests.support import ROOT, has_ended, wait_until

pytestmark = [pytest.mark.ray, pytest.mark.slow]

SLOW = {
    "coefficients": [0.0] * 4095,
    "sigma": 1,
    "prior": {"lam": 3.0, "gamma": 40, "tau": 0.01},
    "draws": 1000,
}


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


def test_health_needs_no_token_and_nothing_listens_beyond_loopback(server):
    health = httpx.get(f"{server[1]}/healthz", trust_env=False).json()
    assert health["backend"] in ("cpu", "cuda") and health["needs_token"]
    assert listening_addresses(server[0]) <= {"127.0.0.1", "::1"}


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        ({"content": bytes(200_001)}, 413, "200,000 bytes"),
        ({"content": [bytes(50_000)] * 5}, 413, "200,000 bytes"),
        ({"json": {"y": list(Y)}, "headers": {"authorization": ""}}, 401, "token"),
        ({"json": {"y": list(Y)}, "headers": {"authorization": f"Bearer {TOKEN}x"}}, 401, "token"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("path", ["/v1/denoise", "/v1/denoise/file"])
def test_a_large_body_or_a_wrong_token_is_refused(client, path, request_, status, cause):
    reply = client.post(path, **request_)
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
    (file, curl), (python,) = (
        re.findall(r"```sh\n(curl.*?)```", page, re.S),
        re.findall(r"```python\n(.*?)```", page, re.S),
    )
    options = {"env": {**os.environ, "AIBT_TOKEN": TOKEN, "no_proxy": "*"}, "cwd": tmp_path}
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    subprocess.run(["sh", "-c", file], check=True, **options)
    assert "cycle" in (tmp_path / "denoised.csv").read_text()
    assert len(json.loads(subprocess.check_output(["sh", "-c", curl], **options))["estimate"]) == 8
    subprocess.run([sys.executable, "-c", python], check=True, **options)


def test_the_token_is_in_no_log(server):
    (logs,) = {
        arg.partition("=")[2]
        for p in server[0].children()
        for arg in p.cmdline()
        if arg.startswith("--log_dir=")
    }
    files = [server[2], *(path for path in Path(logs).rglob("*") if path.is_file())]
    assert len(files) > 5 and not [path for path in files if TOKEN.encode() in path.read_bytes()]


def test_a_stop_is_clean_and_the_log_has_only_requests(server):
    process, url, log = server
    family = process.children(recursive=True)
    assert healthy(url)
    process.terminate()
    assert process.wait(60) == 0
    wait_until(lambda: all(map(has_ended, family)))
    starting, started, *requests = log.read_text().splitlines()
    assert starting.startswith("Starting") and url in started
    assert requests and all(re.fullmatch(r"\S+Z 127.0.0.1 \w+ /\S+ \d{3} \d+ ms", line) for line in requests)
