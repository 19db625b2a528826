"""On a cluster that begins with no worker node. The tests play the autoscaler."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

import aibt_gpu as aibt
from aibt_gpu.cluster.connection import private_settings
from tests.cluster.test_cluster import SMALL, Watched, local_nodes
from tests.processes import end, running
from tests.studies.test_own_question import tables, users_study
from tests.support import wait_until

pytestmark = [pytest.mark.ray, pytest.mark.slow]


@pytest.fixture(scope="module")
def nodes():
    with local_nodes(0) as nodes:
        yield nodes


def demand():
    """What has been requested, from where either of Ray's autoscalers would read it."""
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_status
    from ray.autoscaler.v2.utils import is_autoscaler_v2
    from ray.experimental.internal_kv import _internal_kv_get

    if not is_autoscaler_v2():
        return json.loads(_internal_kv_get(b"autoscaler_resource_request") or "[]")
    requests = get_cluster_status(
        ray.get_runtime_context().gcs_address
    ).resource_demands.cluster_constraint_demand
    return [
        each.bundle for request in requests for each in request.bundles_by_count for _ in range(each.count)
    ]


@contextmanager
def client_server(nodes):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags = [f"--address={nodes.address}", "--host=127.0.0.1", f"--port={port}", "--mode=legacy"]
    server = psutil.Popen([sys.executable, "-m", "ray.util.client.server", *flags])
    try:
        wait_until(lambda: any(c.laddr.port == port for c in server.net_connections()))
        yield f"ray://127.0.0.1:{port}"
    finally:
        end(*server.children(recursive=True), server)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_study_withdraws_its_demand(nodes, tmp_path, how):
    flags = "--ray", nodes.address, "--threads", 5, "--replicates", 2
    with running("study", users_study(tmp_path), "--out", tmp_path / "out", *flags) as driver:
        assert wait_until(demand) == [{"CPU": 5}] * 4  # Its four blocks can use no more.
        driver.send_signal(how)
        assert driver.wait(60) != 0
    assert demand() == []


def test_a_study_uses_the_nodes_that_it_asked_for_and_gives_them_back(nodes, tmp_path):
    import ray

    def marked(y):
        (tmp_path / f"{ray.get_runtime_context().get_node_id()}.node").touch()
        wait_until(lambda: len(list(tmp_path.glob("*.node"))) == 2)
        return y

    spec = {"signals": "Blocks", "lengths": 64, "rsnr": 3, "block_samples": 64, "methods": [marked]}
    with aibt.Cluster(max_workers=2) as cluster, ThreadPoolExecutor(1) as driver:
        study = driver.submit(aibt.run_study, spec, tmp_path / "out", cluster=cluster)
        asked = wait_until(demand)
        for bundle in asked:
            nodes.add_node(num_cpus=int(bundle["CPU"]), **SMALL)
        assert study.result().summary[0].replicates == 25 and asked == [{"CPU": 1}] * 2
        assert demand() == [] and wait_until(lambda: ray.available_resources().get("CPU") == 2)


@pytest.fixture
def two_nodes(nodes):
    while len(nodes.worker_nodes) < 2:
        nodes.add_node(num_cpus=1, **SMALL)
    return nodes


def test_a_users_study_is_the_same_on_two_nodes_with_a_killed_worker_and_after_growing(two_nodes, tmp_path):
    spec = users_study(tmp_path / "code")
    aibt.run_study(spec, tmp_path / "here")
    with Watched() as cluster:
        aibt.run_study(spec, tmp_path / "there", replicates=10, cluster=cluster)
        victim = cluster.workers[0]["pid"]
        cluster.disturb = lambda: os.kill(victim, signal.SIGKILL)
        aibt.run_study(spec, tmp_path / "there", cluster=cluster)
        assert cluster.disturb is None and victim not in [worker["pid"] for worker in cluster.workers]
    assert tables(tmp_path / "there") == tables(tmp_path / "here")


def test_a_study_runs_through_a_ray_address(two_nodes, tmp_path):
    spec, seen = users_study(tmp_path), []
    with (
        client_server(two_nodes) as address,
        running("study", spec, "--out", tmp_path / "there", "--ray", address) as driver,
    ):
        wait_until(lambda: seen.extend(demand()) or driver.poll() is not None)
    aibt.run_study(spec, tmp_path / "here")
    assert driver.returncode == 0 and tables(tmp_path / "there") == tables(tmp_path / "here")
    assert seen and demand() == []


def test_rays_processes_get_a_home_of_their_own_on_windows_too():
    with private_settings() as variables:
        code = "import ntpath; print(ntpath.expanduser('~'))"
        home = subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables, text=True)
        assert Path(home.strip(), "ray_bootstrap_config.yaml").exists()
