"""On a cluster that begins with no worker node. The tests play the autoscaler."""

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
from tests.studies.test_failures import troubled_study
from tests.studies.test_own_question import edit, tables, users_study
from tests.support import wait_until

pytestmark = [pytest.mark.ray, pytest.mark.slow]


@pytest.fixture(scope="module")
def nodes():
    with local_nodes(0) as nodes:
        yield nodes


def demand():
    """The workers that wait for a node, from the report that Ray's autoscalers act on."""
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_resource_state

    state = get_cluster_resource_state(ray._private.worker.global_worker.gcs_client)
    pending = state.pending_resource_requests
    return [dict(each.request.resources_bundle) for each in pending for _ in range(each.count)]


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


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_demands_of_two_studies_add_up_and_each_ends_with_its_driver(nodes, tmp_path, how):
    flags = "study", users_study(tmp_path), "--ray", nodes.address, "--replicates", 2
    with (
        running(*flags, "--threads", 5, "--out", tmp_path / "first") as first,
        running(*flags, "--threads", 6, "--out", tmp_path / "second", "--max-workers", 2) as second,
    ):
        # The first has four blocks, which can use no more.
        wait_until(lambda: sorted(each["CPU"] for each in demand()) == [5] * 4 + [6] * 2)
        for driver, left in ((first, [{"CPU": 6}] * 2), (second, [])):
            driver.send_signal(how)
            assert driver.wait(60) != 0
            wait_until(lambda left=left: demand() == left)


def test_the_command_waits_for_a_node_only_as_long_as_it_is_told(nodes, tmp_path):
    flags = "--out", tmp_path / "out", "--ray", nodes.address, "--patience", 1
    with running("study", users_study(tmp_path), *flags, stderr=subprocess.PIPE, text=True) as driver:
        assert "no worker could start" in driver.communicate(timeout=120)[1] and driver.returncode == 1


def test_a_study_uses_the_nodes_that_it_asked_for_and_gives_them_back(nodes, tmp_path):
    import ray

    def marked(y):
        (tmp_path / f"{ray.get_runtime_context().get_node_id()}.node").touch()
        wait_until(lambda: len(list(tmp_path.glob("*.node"))) == 2)
        return y

    spec = {"signals": "Blocks", "lengths": 64, "rsnr": 3, "block_samples": 64, "methods": [marked]}
    with aibt.Cluster(max_workers=2) as cluster, ThreadPoolExecutor(1) as driver:
        study = driver.submit(aibt.run_study, spec, tmp_path / "out", cluster=cluster)
        wait_until(lambda: demand() == [{"CPU": 1}] * 2)
        for _ in range(2):
            nodes.add_node(num_cpus=1, **SMALL)
        assert study.result().summary[0].replicates == 25
        assert demand() == [] and wait_until(lambda: ray.available_resources().get("CPU") == 2)


@pytest.fixture
def two_nodes(nodes):
    while len(nodes.worker_nodes) < 2:
        nodes.add_node(num_cpus=1, **SMALL)
    return nodes


@pytest.mark.filterwarnings("ignore:.* failed on . of")
@pytest.mark.parametrize("study", [users_study, troubled_study])
def test_a_users_study_is_the_same_on_two_nodes_with_a_killed_worker_and_after_growing(
    two_nodes, tmp_path, study
):
    spec = study(tmp_path / "code")
    aibt.run_study(spec, tmp_path / "here")
    with Watched() as cluster:
        aibt.run_study(spec, tmp_path / "there", replicates=5, cluster=cluster)
        victim = cluster.workers[0]["pid"]
        cluster.disturb, cluster.during = lambda: os.kill(victim, signal.SIGKILL), "run_task"
        aibt.run_study(spec, tmp_path / "there", cluster=cluster)
        assert cluster.disturb is None and victim not in [worker["pid"] for worker in cluster.workers]
    assert tables(tmp_path / "there") == tables(tmp_path / "here")


GATE = """\
    import late, os, pathlib, time

    while "IS_THE_DRIVER" not in os.environ and not pathlib.Path({0!r}, "seen").exists():
        pathlib.Path({0!r}, "held").touch()
        time.sleep(0.05)
"""


def test_a_study_runs_through_a_ray_address(two_nodes, tmp_path):
    # Ray reports demand only now and then, so the workers wait until it has been seen.
    spec, env = users_study(tmp_path), os.environ | {"IS_THE_DRIVER": "1"}
    edit(tmp_path / "mine.py", "    import late\n", GATE.format(str(tmp_path)))
    with (
        client_server(two_nodes) as address,
        running("study", spec, "--out", tmp_path / "there", "--ray", address, env=env) as driver,
    ):
        wait_until((tmp_path / "held").exists)
        wait_until(demand)
        (tmp_path / "seen").touch()
        assert driver.wait(180) == 0
    aibt.run_study(spec, tmp_path / "here")
    assert tables(tmp_path / "there") == tables(tmp_path / "here")
    wait_until(lambda: demand() == [])


def test_rays_processes_get_a_home_of_their_own_on_windows_too():
    with private_settings() as variables:
        code = "import ntpath; print(ntpath.expanduser('~'))"
        home = subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables, text=True)
        assert Path(home.strip(), "ray_bootstrap_config.yaml").exists()
