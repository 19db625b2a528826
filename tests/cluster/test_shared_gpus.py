"""On one node with four cores and two pretended GPUs, which are played by the emulator or by the CPU."""

import os
import warnings
from collections import Counter

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.cluster.worker import Worker
from tests.cluster.test_cluster import Watched, assert_study_is_the_local_one, local_nodes
from tests.support import wait_until

pytestmark = [pytest.mark.ray, pytest.mark.slow]


@pytest.fixture(scope="module")
def nodes():
    with local_nodes(0, {"num_cpus": 4, "num_gpus": 2}) as nodes:
        yield nodes


def by_card(cluster):
    return sorted(Counter(worker["devices"] for worker in cluster.workers if worker["gpu"]).values())


def play(monkeypatch, fails=lambda: False, room=64):
    class StandIn(Worker):
        def start(self, backend, threads):
            return super().start("cpu", threads) | {"room": room}

        def run(self, function, *arguments):
            if function.__name__ == "run_task" and os.environ["CUDA_VISIBLE_DEVICES"] == "1" and fails():
                return aibt.BackendError("the GPU failed (an illegal memory access was encountered)")
            return super().run(function, *arguments)

    monkeypatch.setattr("aibt_gpu.cluster.executor.Worker", StandIn)


def settled(cluster, condition):
    list(cluster.map(lambda backend: None, iter([(None, ())] * 8)))
    return condition()


def test_the_cores_share_the_cards_and_each_keeps_to_its_memory(nodes, monkeypatch, tmp_path):
    class Emulated(Worker):
        def start(self, backend, threads):
            from aibt_gpu.backends.cuda.backend import CudaBackend
            from tests.emulator import Emulator

            device = Emulator()
            device.free = device.memory
            return super().start(CudaBackend(device, 1), threads)

    monkeypatch.setattr("aibt_gpu.cluster.executor.Worker", Emulated)
    spec = {"signals": "Blocks", "lengths": 32, "rsnr": 3, "methods": "aibt-exact", "block_samples": 64}
    with Watched(backend="cuda") as cluster:
        assert by_card(cluster) == [2, 2] and {worker["backend"] for worker in cluster.workers} == {"cuda"}
        assert list(cluster.map(lambda backend: backend.budget(), iter([(0, ())]))) == [(0, 2 << 30)]
        (there,) = aibt.run_study(spec, tmp_path / "there", cluster=cluster).summary
    (here,) = aibt.run_study(spec, tmp_path / "here").summary
    np.testing.assert_allclose([there.amse, there.coverage], [here.amse, here.coverage], rtol=1e-9)


def test_one_fault_retires_all_the_workers_of_its_card_and_no_others(nodes, monkeypatch, tmp_path):
    def once():
        try:
            (tmp_path / "fault").touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    play(monkeypatch, once)
    with Watched(backend="cuda") as cluster:
        before = {worker["pid"]: worker["devices"] for worker in cluster.workers}
        assert_study_is_the_local_one(cluster, tmp_path)
        assert [before[each["pid"]] for each in cluster.workers if each["pid"] in before] == ["0", "0"]
        wait_until(lambda: settled(cluster, lambda: by_card(cluster) == [2, 2]))


def test_a_card_that_starts_well_and_always_fails_is_given_up(nodes, monkeypatch, tmp_path):
    play(monkeypatch, lambda: True)
    monkeypatch.setattr("aibt_gpu.cluster.executor._FAULTS", 1)
    with Watched(backend="cuda") as cluster, warnings.catch_warnings(record=True, action="always") as seen:
        assert_study_is_the_local_one(cluster, tmp_path)
        wait_until(lambda: settled(cluster, lambda: any("GPU 1 of its node" in str(w.message) for w in seen)))
        assert {worker["devices"] for worker in cluster.workers} == {"0"}


@pytest.mark.parametrize(("options", "room"), [({"workers_per_gpu": 1}, 64), ({}, 1)])
def test_the_user_or_a_small_card_can_ask_for_fewer_and_the_other_cores_still_work(
    nodes, monkeypatch, options, room
):
    play(monkeypatch, room=room)
    with aibt.Cluster(**options) as cluster:
        wait_until(lambda: settled(cluster, lambda: by_card(cluster) == [1, 1] and len(cluster.workers) == 4))
