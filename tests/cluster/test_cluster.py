"""On a real cluster of three nodes, one of which has a logical GPU."""

import os
import signal
import subprocess
import warnings
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import aibt_gpu as aibt
from aibt_gpu.cluster.connection import environment, private_settings
from aibt_gpu.cluster.worker import Worker
from tests.project.test_docs import blocks
from tests.studies.test_studies import SPEC
from tests.support import (
    AIBT,
    ROOT,
    assert_identical,
    has_ended,
    noise_mixtures,
    noisy_steps,
    result_arrays,
    wait_until,
)

pytestmark = [pytest.mark.ray, pytest.mark.slow]

X = np.random.default_rng(0).standard_t(2, (3, 63))
STUDY = SPEC | {"replicates": 30, "methods": ["aibt-auto", "sure"]}
SMALL = {"object_store_memory": 100 << 20}


@contextmanager
def local_nodes(head_cores, *workers):
    with private_settings() as variables, environment(variables):
        import ray
        from ray.cluster_utils import Cluster

        nodes = Cluster(
            initialize_head=True, head_node_args={"num_cpus": head_cores, "include_dashboard": False, **SMALL}
        )
        try:
            for resources in workers:
                nodes.add_node(**resources, **SMALL)
            ray.init(address=nodes.address)
            yield nodes
        finally:
            ray.shutdown()
            nodes.shutdown()


@pytest.fixture(scope="module")
def nodes():
    with local_nodes(1, {"num_cpus": 1, "num_gpus": 1}, {"num_cpus": 1}) as nodes:
        yield nodes


class Watched(aibt.Cluster):
    """Records each round's tasks, and calls `disturb` once, with work in flight on every worker."""

    disturb = during = None

    def __init__(self, **options):
        super().__init__(**options)
        self.rounds = []
        while len(self.workers) < self.size:
            list(self.map(lambda backend: None, iter([(None, ())] * 20)))
        self.rounds.clear()

    def map(self, function, tasks):
        self.rounds.append(seen := [])
        for finished in super().map(function, (seen.append(task) or task for task in tasks)):
            yield finished
            if self.disturb and self.during in (None, function.__name__):
                disturb, self.disturb = self.disturb, None
                disturb()


@pytest.fixture
def cluster(nodes):
    with Watched() as cluster:
        yield cluster


def assert_study_is_the_local_one(cluster, folder):
    aibt.run_study(STUDY, folder / "ray", cluster=cluster)
    aibt.run_study(STUDY, folder / "local")
    for name in ("summary.csv", "replicates.csv"):
        assert (folder / "ray" / name).read_text() == (folder / "local" / name).read_text()


def test_results_equal_the_local_ones(cluster, tmp_path):
    assert_identical(
        aibt.sample(X, sigma=1.0, draws=50, cluster=cluster), aibt.sample(X, sigma=1.0, draws=50)
    )
    y = noisy_steps(7, 100)
    assert_identical(result_arrays(aibt.denoise(y, cluster=cluster)), result_arrays(aibt.denoise(y)))
    y, options = noise_mixtures(), {"x": np.arange(300) ** 1.3, "outliers": True, "draws": 16}
    with warnings.catch_warnings(action="ignore", category=aibt.AibtWarning):
        there, here = aibt.denoise(y, cluster=cluster, **options), aibt.denoise(y, **options)
    assert_identical(result_arrays(there), result_arrays(here))
    assert_study_is_the_local_one(cluster, tmp_path)
    assert sorted((worker["gpu"], bool(worker["devices"])) for worker in cluster.workers) == [
        (False, False)
    ] * 2 + [(True, True)]


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize("arguments", [{"blank": (0, 20)}, {"repeats": True}, {"related": True}])
def test_so_do_those_of_a_blank_trials_and_channels(cluster, arguments):
    there, here = (aibt.denoise(noisy_steps(5, 100), cluster=where, **arguments) for where in (cluster, None))
    assert_identical([*result_arrays(there), there.area().upper], [*result_arrays(here), here.area().upper])


def test_a_hard_case_is_repacked_over_at_least_three_rounds(cluster):
    options = {"sigma": 1.0, "prior": aibt.Prior(1.5, 6.0, 0.1), "draws": 90}
    expected = aibt.sample(X, **options)
    assert_identical(aibt.sample(X, cluster=cluster, **options), expected)
    sent = [sum(len(chains) for chains, _ in tasks) for tasks in cluster.rounds]
    assert len(sent) >= 3 and sent[-1] < sent[0] and len(cluster.rounds[2]) == 3
    assert sent == [np.sum(expected.sweeps >= 2 * 8**number) for number in range(len(sent))]
    with pytest.raises(aibt.CoalescenceError):
        aibt.sample(X, cluster=cluster, max_sweeps=20, **options)
    with pytest.raises(aibt.InputError, match=r"^tau is far too small"):
        aibt.sample([1e14, 0, 0], sigma=1.0, cluster=cluster)


def test_a_killed_worker_changes_nothing(cluster, tmp_path):
    def kill():
        killed.append(cluster.workers[0]["pid"])
        os.kill(killed[-1], signal.SIGKILL)

    killed, cluster.disturb = [], kill
    assert_study_is_the_local_one(cluster, tmp_path)
    cluster.disturb = kill
    assert_identical(*(aibt.sample(X, sigma=1.0, draws=100_000, cluster=where) for where in (cluster, None)))
    assert len(killed) == 2 and not set(killed) & {worker["pid"] for worker in cluster.workers}


@pytest.mark.parametrize("recovers", [True, False])
def test_a_device_that_fails_in_mid_run_changes_nothing(nodes, tmp_path, monkeypatch, recovers):
    fault, refused = tmp_path / "fault", tmp_path / "refused"

    class Faulty(Worker):
        """The worker on the GPU fails at its second task. Its successor may be unable to start."""

        def start(self, backend, threads):
            self.doomed, self.tasks = backend != "cpu" and not fault.exists(), 0
            if backend != "cpu" and fault.exists() and not recovers:
                refused.touch()
                return aibt.BackendError("the GPU failed its self-check")
            return super().start("cpu", threads)

        def run(self, function, *arguments):
            self.tasks += function.__name__ == "run_task"
            if self.doomed and self.tasks >= 2:
                fault.touch()
                return aibt.BackendError("the GPU failed (an illegal memory access was encountered)")
            return super().run(function, *arguments)

    monkeypatch.setattr("aibt_gpu.cluster.executor.Worker", Faulty)
    with Watched() as cluster, warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        assert_study_is_the_local_one(cluster, tmp_path)
        assert fault.exists()

        def settled():
            list(cluster.map(lambda backend: None, iter([(None, ())] * 6)))
            return len(cluster.workers) == 3 or any("left idle" in str(each.message) for each in seen)

        wait_until(settled)
        assert len(cluster.workers) == 2 + recovers and refused.exists() != recovers


def test_work_in_flight_is_bounded_and_workers_live_long(cluster):
    pids = set()
    for done, (_, pid) in enumerate(
        cluster.map(lambda backend: os.getpid(), ((i, ()) for i in range(200))), 1
    ):
        assert len(cluster.rounds[0]) - done <= 2 * cluster.size
        pids.add(pid)
    assert done == 200 and pids <= {worker["pid"] for worker in cluster.workers} and len(cluster.workers) == 3


def test_cuda_is_scheduled_on_the_gpu_and_never_falls_back(nodes):
    with aibt.Cluster(backend="cuda") as cluster:
        assert cluster.size == 1
        try:
            aibt.sample(X, sigma=1.0, draws=4, cluster=cluster)
        except aibt.BackendError as error:
            assert "CUDA needs" in str(error)
        else:
            assert [worker["backend"] for worker in cluster.workers] == ["cuda"]


def test_a_cluster_with_no_room_is_an_error_not_a_hang(nodes):
    with (
        aibt.Cluster(threads=64, backend="cpu", patience=1) as cluster,
        pytest.raises(aibt.BackendError, match="64 free CPUs"),
    ):
        aibt.sample(X, sigma=1.0, cluster=cluster)


def test_the_command_joins_by_address_and_leaves_the_cluster_running(nodes, tmp_path):
    import ray

    (tmp_path / "s.toml").write_text('signals = "Blocks"\nlengths = 64\nrsnr = 3\nmethods = "fdr"')
    subprocess.run(
        [*AIBT, "study", "s.toml", "--out", "out", "--ray", nodes.address], cwd=tmp_path, check=True
    )
    assert aibt.run_study(tmp_path / "s.toml", tmp_path / "out").blocks_run == 0
    assert ray.get(ray.remote(lambda: 1).remote()) == 1


def test_the_example_in_the_docs_runs(nodes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = [code for code in blocks(ROOT / "docs/clusters.md", "python") if "Cluster" in code]
    exec(example, names := {})
    assert names["result"].diagnostics.backend == "ray"


def test_a_removed_node_changes_nothing(nodes, cluster, tmp_path):
    workers, lost = [psutil.Process(worker["pid"]) for worker in cluster.workers], set()

    def remove():
        # A worker outlives its node for a moment, which can be long enough to finish a small study.
        nodes.remove_node(next(iter(nodes.worker_nodes)), allow_graceful=False)
        lost.update(wait_until(lambda: [process.pid for process in workers if has_ended(process)]))

    cluster.disturb = remove
    assert_study_is_the_local_one(cluster, tmp_path)
    assert lost and not lost & {worker["pid"] for worker in cluster.workers}
